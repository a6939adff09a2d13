//! Large inputs that must work, each of a size that can be chosen. `benches/limits` times them.

use rowguard::policy::{Group, Policy, RecordRule, Tag};
use rowguard::{Guard, GuardedConnection, Principal};
use sea_orm::{
    ActiveValue::Set, ColumnTrait, ConnectionTrait, DatabaseConnection, DbErr, EntityTrait,
    PaginatorTrait, QueryFilter, Statement,
};

macro_rules! entity {
    ($module:ident, $table:literal) => {
        mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
            #[sea_orm(table_name = $table)]
            pub struct Model {
                #[sea_orm(primary_key, auto_increment = false)]
                pub id: i32,
                pub tenant_id: i32,
                pub n: i32,
            }

            #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}
entity!(item, "item");
entity!(doc, "doc");

const POLICY: &str = r#"
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: team, tag_scopes: [t0], access_rights: {"*": {methods: [GET, POST]}}}
- {data_type: Model, model: item, tenant_field: tenant_id}
- {data_type: Model, model: doc, tenant_field: tenant_id, taggable: true}
- {data_type: RecordRule, identifier: items, model: item, rule: Q(n__gte=0)}
- {data_type: RecordRule, identifier: docs, model: doc, rule: Q(n__gte=0)}
- {data_type: Tag, identifier: t0}
"#;

#[derive(Clone, Copy, Debug)]
pub enum Work {
    /// Rows in one `insert_many`, whose tenant is filled in.
    Insert,
    /// The same, with a tag for each row.
    InsertTagged,
    /// Terms of an `OR` in a statement.
    OrInStatement,
    /// Terms of an `|` in a rule.
    OrInRule,
    /// Tags in the caller's scopes.
    Tags,
    /// Levels of brackets in a statement.
    Brackets,
    /// Levels of subqueries, each over a filtered table.
    Subqueries,
    /// Levels of subqueries in `FROM`, each beside a filtered table.
    DerivedTables,
    /// Levels of brackets in a rule.
    BracketsInRule,
}

pub async fn create_tables(raw: &DatabaseConnection) {
    for table in ["item", "doc"] {
        let columns = "id INTEGER PRIMARY KEY, tenant_id INTEGER NOT NULL, n INTEGER NOT NULL";
        raw.execute_unprepared(&format!("CREATE TABLE {table} ({columns})")).await.unwrap();
    }
    Guard::builder(raw.clone()).discover().migrate().policy(Policy::new()).build().await.unwrap();
}

/// Empties the tables, but for a few rows of which the caller sees those with `id` -1 and -2.
pub async fn reset(raw: &DatabaseConnection) {
    for statement in [
        "DELETE FROM item",
        "DELETE FROM doc",
        "DELETE FROM rowguard_row_tag",
        "INSERT INTO item VALUES (-1, 1, 1), (-2, 1, 1000000), (-3, 2, 1), (-4, 1, -1)",
    ] {
        raw.execute_unprepared(statement).await.unwrap();
    }
}

async fn connect(raw: &DatabaseConnection, more: Policy, group: &str) -> GuardedConnection {
    let policy = Policy::from_yaml(POLICY).unwrap().merge(more);
    let guard = Guard::builder(raw.clone()).discover().policy(policy).build().await.unwrap();
    guard.connect(Principal::builder(1).groups(["team", group]).tenant(1).build())
}

async fn ids(db: &impl ConnectionTrait, sql: &str) -> Result<Vec<i32>, DbErr> {
    let rows = db.query_all_raw(Statement::from_string(db.get_database_backend(), sql)).await?;
    rows.iter().map(|row| row.try_get_by_index(0)).collect()
}

/// A statement that selects `id` from the items, through `levels` subqueries.
pub fn subqueries(levels: i32) -> String {
    let open = "SELECT id FROM item WHERE id = (".repeat(levels as usize);
    let close = ")".repeat(levels as usize);
    format!("{open}SELECT id FROM item WHERE n < 2 ORDER BY id LIMIT 1{close}")
}

/// The same through subqueries in `FROM`.
pub fn derived_tables(levels: i32) -> String {
    let open = "SELECT id FROM item WHERE n < 2 UNION SELECT id FROM (".repeat(levels as usize);
    format!("{open}SELECT id FROM item WHERE n < 2{}", ") s".repeat(levels as usize))
}

/// Alternates two operators, so that no level can be flattened away.
fn nested(levels: i32, core: &str, [narrow, widen]: [&str; 2]) -> String {
    let wrap = |inner, level| format!("({} {inner})", if level % 2 == 0 { narrow } else { widen });
    (0..levels).fold(core.to_owned(), wrap)
}

impl Work {
    /// Does the work after a [`reset`], from loading the policy on, and checks its result.
    pub async fn run(self, raw: &DatabaseConnection, size: i32) {
        let rule = |text: String| Policy::new().with(RecordRule::new("large", "item", text));
        let more = match self {
            Work::OrInRule => {
                let terms: Vec<_> = (1..=size).map(|n| format!("Q(n={n}, id__lt={n})")).collect();
                rule(terms.join(" | "))
            }
            Work::BracketsInRule => rule(nested(size, "Q(n=1)", ["Q(id__lt=0) &", "Q(n=7) |"])),
            Work::Tags => {
                let tags = || (1..=size).map(|n| format!("t{n}"));
                let outside = Tag::new("outside");
                let policy: Policy = tags().map(Tag::new).chain([outside]).collect();
                policy.with(Group::new("wide").tag_scopes(tags()))
            }
            _ => Policy::new(),
        };
        let db = connect(raw, more, if let Work::Tags = self { "wide" } else { "team" }).await;

        macro_rules! insert {
            ($table:ident) => {{
                let row =
                    |id, n| $table::ActiveModel { id: Set(id), n: Set(n), ..Default::default() };
                let rows =
                    |last| (1..=size).map(move |id| row(id, if id == size { last } else { 0 }));
                let refused = $table::Entity::insert_many(rows(-1)).exec(&db).await;
                assert!(matches!(refused, Err(DbErr::AccessDenied { .. })), "{refused:?}");
                $table::Entity::insert_many(rows(0)).exec(&db).await.unwrap();
                let seen = $table::Entity::find().filter($table::Column::Id.gt(0)).count(&db);
                assert_eq!(seen.await, Ok(size as u64));
            }};
        }
        let select = match self {
            Work::Insert => return insert!(item),
            Work::InsertTagged => return insert!(doc),
            // As text: unoptimised, sea-query's own printer overflows a 2 MiB stack on such a chain.
            Work::OrInStatement => {
                let terms: Vec<_> = (1..=size).map(|n| format!("n = {n}")).collect();
                format!("SELECT id FROM item WHERE {}", terms.join(" OR "))
            }
            Work::Tags => {
                let insert = |id| format!("INSERT INTO doc (id, tenant_id, n) VALUES ({id}, 1, 0)");
                let (inside, outside) = (insert(-1), insert(-2));
                let tagged =
                    rowguard::with_tags([format!("t{size}")], db.execute_unprepared(&inside));
                tagged.await.unwrap();
                let tagged = rowguard::with_tags(["outside"], db.execute_unprepared(&outside));
                assert!(matches!(tagged.await, Err(DbErr::AccessDenied { .. })));
                raw.execute_unprepared(&outside).await.unwrap();
                "SELECT id FROM doc".to_owned()
            }
            Work::Brackets => {
                format!(
                    "SELECT id FROM item WHERE {}",
                    nested(size, "n < 2", ["id < 0 AND", "n = 7 OR"])
                )
            }
            Work::Subqueries => subqueries(size),
            Work::DerivedTables => derived_tables(size),
            Work::OrInRule | Work::BracketsInRule => "SELECT id FROM item".to_owned(),
        };
        assert_eq!(ids(&db, &select).await, Ok(vec![-1]));
    }
}
