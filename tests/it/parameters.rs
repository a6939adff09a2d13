//! What rowguard binds does not push a statement over the database's limit on parameters.

use sea_orm::sea_query::{Expr, ExprTrait, Query};
use sea_orm::{ConnectionTrait, DbBackend, Value};

use crate::support::{World, denied, on_each_database, rows};

const SCHEMA: &str = "CREATE TABLE doc (id INTEGER PRIMARY KEY, org VARCHAR(20), owner INTEGER);\n";
const POLICY: &str = r#"
- {data_type: Group, identifier: staff, access_rights: {doc: {methods: [GET, POST]}}}
- {data_type: Tenant, identifier: acme, id: "a'\\é?"}
- {data_type: User, identifier: ann, id: 1, groups: [staff], tenant: acme}
- {data_type: Model, model: doc, tenant_field: org, owner_field: owner}
- {data_type: RecordRule, identifier: positive, model: doc, rule: Q(id__gte=0)}
"#;

#[tokio::test]
async fn a_statement_can_have_as_many_as_on_a_bare_connection() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("ann");
        let most = if world.backend() == DbBackend::Sqlite { 32_766 } else { 65_535 };
        let insert = |columns: &[&'static str], ids: std::ops::Range<i32>| {
            let mut insert = Query::insert();
            insert.into_table("doc").columns(columns.iter().copied());
            for id in ids {
                insert.values_panic(
                    [Expr::val(id), Expr::val(Value::Int(None))].into_iter().take(columns.len()),
                );
            }
            insert
        };
        denied(db.execute(&insert(&["id"], -1..most - 1)).await);
        assert_eq!(
            db.execute(&insert(&["id"], 0..most)).await.unwrap().rows_affected(),
            most as u64
        );
        db.execute(&insert(&["id", "owner"], most..most + most / 2)).await.unwrap();
        let stored =
            rows(&world.raw, "SELECT org, owner, COUNT(*) FROM doc GROUP BY org, owner").await;
        assert_eq!(stored, [format!("a'\\é?|1|{}", most + most / 2)]);

        world.raw.execute_unprepared("UPDATE doc SET org = 'other' WHERE id > 1").await.unwrap();
        let listed = Query::select()
            .column("id")
            .from("doc")
            .and_where(Expr::col("id").is_in(0..most))
            .take();
        assert_eq!(db.query_all(&listed).await.unwrap().len(), 2);
    })
    .await;
}
