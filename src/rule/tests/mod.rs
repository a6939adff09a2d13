//! An in-memory schema, and a short notation for the conditions that rules lower to.

mod builder;
mod errors;
mod lowering;

use std::sync::Arc;

use super::{Condition, Operand, Predicate, Relations, RuleError, World, compile};
use crate::schema::{
    Column, ColumnType, Dialect, ForeignKey, OnChange, Schema, Table, TableId, TableKind, Traits,
};

/// A table, its columns (integers unless a type follows `:`), and its foreign keys.
const TABLES: &[(&str, &str, &str)] = &[
    ("org", "id parent_id merged_id name:text", "parent_id>org.id merged_id>org.id"),
    ("project", "id org_id name:text contains:text gt", "org_id>org.id"),
    ("member", "id project_id user_id role:text", "project_id>project.id"),
    (
        "task",
        "id project_id owner_id title:text state:enum done:bool price:decimal due:date token:uuid \
         data:json in a__b kind:text kind_id region code",
        "project_id>project.id kind_id>folder.id region,code>site.region,code",
    ),
    ("link", "id source_id target_id", "source_id>task.id target_id>task.id"),
    ("folder", "id parent_id", ""),
    ("site", "region code name:text", ""),
];

fn column(spec: &str) -> Arc<Column> {
    let (name, native) = spec.split_once(':').unwrap_or((spec, "integer"));
    let ty = match native {
        "text" => ColumnType::Text,
        "enum" => ColumnType::Enum(["open".to_owned(), "closed".to_owned()].into()),
        "bool" => ColumnType::Boolean,
        "decimal" => ColumnType::Decimal,
        "date" => ColumnType::Date,
        "uuid" => ColumnType::Uuid,
        "json" => ColumnType::Json,
        _ => ColumnType::Integer,
    };
    Arc::new(Column { nullable: true, ..Column::new(name, ty, native) })
}

fn foreign_key(spec: &str) -> ForeignKey {
    let (own, target) = spec.split_once('>').unwrap();
    let (parent, theirs) = target.split_once('.').unwrap();
    ForeignKey {
        parent: TableId(TABLES.iter().position(|table| table.0 == parent).unwrap()),
        columns: own.split(',').map(column).zip(theirs.split(',').map(column)).collect(),
        on_delete: OnChange::Nothing,
        on_update: OnChange::Nothing,
        in_database: true,
    }
}

fn schema() -> Schema {
    let tables = TABLES.iter().enumerate().map(|(id, (name, columns, keys))| {
        let columns: Vec<_> = columns.split_whitespace().map(column).collect();
        Arc::new(Table {
            id: TableId(id),
            namespace: None,
            name: (*name).to_owned(),
            kind: TableKind::Table,
            key: columns.iter().filter(|column| column.name == "id").cloned().collect(),
            columns,
            foreign_keys: keys.split_whitespace().map(foreign_key).collect(),
            indexes: Vec::new(),
            traits: Traits::default(),
        })
    });
    Schema::new(Dialect::Sqlite, "main".to_owned(), Default::default(), tables.collect())
}

fn compiled(table: &str, rule: &str) -> Result<Condition, Vec<RuleError>> {
    let schema = Arc::new(schema());
    let world = (Relations::new(&schema), schema);
    compile(rule, world.table(table).unwrap(), &world)
}

impl World for (Relations, Arc<Schema>) {
    fn relations(&self) -> &Relations {
        &self.0
    }

    fn table(&self, name: &str) -> Result<&Arc<Table>, (String, Option<String>)> {
        self.1.find(None, name).ok_or((format!("unknown table `{name}`"), None))
    }
}

#[track_caller]
fn lowers(table: &str, rule: &str, expected: &str) {
    assert_eq!(show(&compiled(table, rule).unwrap()), expected, "{rule}");
}

fn show(condition: &Condition) -> String {
    let list = |parts: &[Condition], by| parts.iter().map(show).collect::<Vec<_>>().join(by);
    match condition {
        Condition::Constant(value) => value.to_string(),
        Condition::All(parts) => format!("({})", list(parts, " & ")),
        Condition::Any(parts) => format!("({})", list(parts, " | ")),
        Condition::Not(inner) => format!("!{}", show(inner)),
        Condition::Can(op) => format!("can {op}"),
        Condition::From(_, inner) => show(inner),
        Condition::Back(steps, inner) => format!("back {steps}[{}]", show(inner)),
        Condition::Caller(question) => format!("{question:?}"),
        Condition::Related(related) => {
            let on =
                related.way.on.iter().map(|(own, theirs)| format!("{}={}", own.name, theirs.name));
            let on = on.collect::<Vec<_>>().join(",");
            format!("{}[{on}: {}]", related.way.table.name, show(&related.condition))
        }
        Condition::Test(column, predicate) => {
            let how = match predicate {
                Predicate::IsNull => return format!("{} null", column.name),
                Predicate::Equals(_) => "=".to_owned(),
                Predicate::In(_) => "in".to_owned(),
                Predicate::Compare(how, _) => format!("{how:?}"),
                Predicate::Matches(how, _) => format!("{how:?}"),
                Predicate::Within(tree, _) => format!("{}.{}", tree.table.name, tree.parent.name),
                Predicate::Holds(_) | Predicate::HoldsAny(_) => "holds".to_owned(),
                Predicate::Inside(..) => return format!("{} {predicate:?}", column.name),
            };
            let operand = match predicate.operand().unwrap() {
                Operand::Fixed(values) => {
                    values.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
                }
                Operand::Caller(variable) => format!("{variable:?}"),
                Operand::Clock(moment) => format!("{moment:?}"),
                slot => format!("{slot:?}"),
            };
            format!("{} {how} {operand}", column.name)
        }
    }
}
