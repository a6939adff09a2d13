//! A hint names what is close or means the same, and otherwise lists the choices.

use rowguard::policy::Policy;
use rowguard::{Error, Guard, inspect};

use super::on_sqlite;
use crate::support::run_script;

#[tokio::test]
async fn only_what_is_close_is_suggested() {
    on_sqlite(async |scratch| {
        let db = scratch.connect().await;
        let many: String =
            (0..60).map(|at| format!("CREATE TABLE ledger_{at} (id INTEGER);\n")).collect();
        let sale = "CREATE TABLE sale (id INTEGER PRIMARY KEY, order_id INTEGER, state TEXT);\n";
        run_script(&db, &format!("{many}{sale}CREATE TABLE category (id INTEGER);\n")).await;
        let builder = Guard::builder(db).discover();
        let methods =
            |it| format!("Group, identifier: g, access_rights: {{sale: {{methods: [{it}]}}}}");
        let access = |key| {
            format!(
                "ModelAccess, identifier: a, name: a, model: sale, group: core_admin, {key}: true"
            )
        };
        let rule = |text| format!("RecordRule, identifier: r, model: sale, rule: '{text}'");
        let model = |name| format!("Model, model: {name}");
        for (record, expected) in [
            (methods("UPDATE"), "did you mean `PATCH` or `PUT`?"),
            (methods("read"), "did you mean `GET`?"),
            (methods("DELET"), "did you mean `DELETE`?"),
            (methods("HEAD"), "the choices are `DELETE`, `GET`, `PATCH`, `POST` and `PUT`"),
            (access("update_perm"), "did you mean `write_perm`?"),
            (access("perm_unlink"), "did you mean `delete_perm`?"),
            (access("readPerm"), "did you mean `read_perm`?"),
            (access("delete"), "did you mean `delete_perm`?"),
            (rule("Q(oder_id=1)"), "did you mean `order_id`?"),
            (rule("Q(owner_id=1)"), "the choices are `id`, `order_id` and `state`"),
            (rule("Q(state__ne=1)"), "did you mean `neq`?"),
            (rule("Q(state=open)"), "text goes in quotes"),
            (
                "Access".to_owned(),
                "did you mean `AccessGroup`, `AccessGroupTemplate` or `ModelAccess`?",
            ),
            (model("categories"), "did you mean `category`?"),
            (model("Sales"), "did you mean `Sale`?"),
            (model("invoice"), "the 62 choices include `"),
        ] {
            let errors = match Policy::from_yaml(&format!("{{data_type: {record}}}")) {
                Err(errors) => errors,
                Ok(policy) => match inspect::check_policy(&builder, &policy).await {
                    Err(Error::Policy(errors)) => errors,
                    other => panic!("{record}: {other:?}"),
                },
            };
            let hint = errors.iter().next().unwrap().hint().unwrap();
            assert!(hint.starts_with(expected) && hint.len() < 200, "{record}: {hint}");
        }
    })
    .await;
}
