//! Hidden, read-only, locked and licensed fields.

use rowguard::policy::FieldAccess;
use rowguard::{Repository, elevate};
use sea_orm::ActiveValue::{Set, Unchanged};
use sea_orm::{
    ActiveModelTrait, ColumnTrait, DbBackend, DbErr, EntityTrait, IntoActiveModel, QueryFilter,
};
use serde_json::json;

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE ticket (id {serial}, status VARCHAR(9) NOT NULL DEFAULT 'open', title VARCHAR(20) NOT NULL, internal_notes VARCHAR(20), sla_credit INTEGER NOT NULL DEFAULT 7);
CREATE TABLE invoice (id INTEGER PRIMARY KEY, state VARCHAR(9), amount INTEGER, memo VARCHAR(9), risk INTEGER);
CREATE TABLE forecast (id INTEGER PRIMARY KEY);
INSERT INTO ticket VALUES (1, 'open', 'one', 'note', 30), (2, 'pending', 'two', NULL, 10), (3, 'closed', 'three', 'old', 20);
INSERT INTO invoice VALUES (1, 'draft', 10, 'a', 1), (2, 'posted', 20, 'b', 2), (3, NULL, 30, 'c', 3);
INSERT INTO forecast VALUES (1);
";

const POLICY: &str = r#"
- data_type: AccessGroup
  name: support
  access_rights:
    ticket:
      methods: [GET, PATCH]
      filters: {status: [open, pending]}
      attribute_access: {internal_notes: read, sla_credit: none}
- {data_type: Group, identifier: intake, access_rights: {ticket: {methods: [POST], attribute_access: {title: write, internal_notes: read, sla_credit: none}}}}
- {data_type: Group, identifier: clerk, access_rights: {invoice: {methods: [GET, POST, PATCH]}, forecast: {methods: [GET]}}}
- {data_type: FieldLock, identifier: posted, model: invoice, fields: [amount], when: "Q(state='posted')"}
- {data_type: FieldLock, identifier: others, model: invoice, fields: [memo], when: "~Q(id=contact_id)"}
- {data_type: Model, model: invoice, field_licenses: {risk: pro}}
- {data_type: Model, model: forecast, license: pro}
- {data_type: User, identifier: agent, groups: [support]}
- {data_type: User, identifier: both, groups: [support, intake]}
- {data_type: User, identifier: form, groups: [intake]}
- {data_type: User, identifier: clerk, groups: [clerk], contact_id: 1}
- {data_type: User, identifier: stranger, groups: [clerk]}
- {data_type: User, identifier: root, level: superuser}
"#;

const TICKETS: [&str; 3] = ["1|open|one|note|30", "2|pending|two|NULL|10", "3|closed|three|old|20"];

mod ticket {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "ticket")]
    #[serde(rename_all = "camelCase")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub status: String,
        pub title: String,
        pub internal_notes: Option<String>,
        #[serde(rename(serialize = "refund"))]
        pub sla_credit: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

async fn stored(world: &World) -> Vec<String> {
    rows(&world.raw, "SELECT * FROM ticket").await
}

#[tokio::test]
async fn a_support_agent_works_through_plain_models() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("agent");
        assert_eq!(ids(&db, "ticket").await, [1, 2]);
        let one = ticket::Entity::find_by_id(1).one(&db).await.unwrap().unwrap();
        assert_eq!((one.internal_notes.as_deref(), one.sla_credit), (Some("note"), 0));
        let guess = ticket::Entity::find().filter(ticket::Column::SlaCredit.eq(30));
        assert_eq!(guess.all(&db).await.unwrap(), []);

        let edit = || one.clone().into_active_model();
        let notes = ticket::ActiveModel { internal_notes: Set(None), ..edit() };
        assert_eq!(denied(notes.update(&db).await).reason, "`internal_notes` is read-only");
        // Neither the real value, which would confirm a guess, nor the stand-in.
        for credit in [30, 0, 5] {
            denied(ticket::ActiveModel { sla_credit: Set(credit), ..edit() }.update(&db).await);
        }
        denied(edit().reset_all().update(&db).await);
        denied(ticket::Entity::delete_by_id(1).exec(&db).await);
        let new = ticket::ActiveModel { title: Set("new".into()), ..Default::default() };
        denied(new.insert(&db).await);
        assert_eq!(stored(&world).await, TICKETS);

        let close = ticket::ActiveModel {
            status: Set("closed".into()),
            internal_notes: Set(Some("note".into())),
            ..edit()
        };
        let closed = close.update(&db).await.unwrap();
        assert_eq!((&*closed.status, closed.sla_credit), ("closed", 0));
        assert_eq!(ids(&db, "ticket").await, [2]);
        let reopen = ticket::ActiveModel {
            id: Unchanged(1),
            status: Set("open".into()),
            ..Default::default()
        };
        assert_eq!(reopen.update(&db).await, Err(DbErr::RecordNotUpdated));
        assert_eq!(stored(&world).await, ["1|closed|one|note|30", TICKETS[1], TICKETS[2]]);
    })
    .await;
}

#[tokio::test]
async fn every_clause_sees_the_stand_in() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("both");
        for (sql, expected) in [
            ("SELECT * FROM ticket", &["1|open|one|note|0", "2|pending|two|NULL|0"][..]),
            ("SELECT id FROM ticket WHERE sla_credit > 0", &[]),
            ("SELECT id FROM ticket WHERE sla_credit = 0", &["1", "2"]),
            ("SELECT id FROM ticket ORDER BY sla_credit, id LIMIT 1", &["1"]),
            ("SELECT id FROM ticket ORDER BY sla_credit DESC, id DESC LIMIT 1", &["2"]),
            (
                "SELECT SUM(sla_credit), MAX(sla_credit), COUNT(DISTINCT sla_credit) FROM ticket",
                &["0|0|1"],
            ),
            ("SELECT sla_credit, COUNT(*) FROM ticket GROUP BY sla_credit", &["0|2"]),
            ("SELECT a.id FROM ticket a JOIN ticket b ON a.sla_credit > b.sla_credit", &[]),
        ] {
            assert_eq!(rows(&db, sql).await, expected, "{sql}");
        }
        assert_eq!(write(&db, "UPDATE ticket SET title = 'x' WHERE sla_credit = 30").await, Ok(0));
        let copy = "UPDATE ticket SET title = CAST(sla_credit + 1 AS CHAR(9)) WHERE id = 1";
        assert_eq!(write(&db, copy).await, Ok(1));

        let insert = "INSERT INTO ticket (id, title) VALUES (2, 'x')";
        let merge = |assignment| upsert(world.backend(), insert, assignment);
        denied(write(&db, &merge("sla_credit = 10")).await);
        denied(write(&db, &merge("internal_notes = 'x'")).await);
        write(&db, &merge("title = CAST(ticket.sla_credit AS CHAR(9))")).await.unwrap();
        assert_eq!(stored(&world).await, ["1|open|1|note|30", "2|pending|0|NULL|10", TICKETS[2]]);

        let insert = "INSERT INTO ticket (id, title) VALUES (9, 'x') RETURNING title, sla_credit";
        assert_eq!(rows(&db, insert).await, ["x|0"]);
        if world.backend() != DbBackend::MySql {
            let update = "UPDATE ticket SET title = 'y' WHERE id = 9 RETURNING *";
            assert_eq!(rows(&db, update).await, ["9|open|y|NULL|0"]);
        }
        assert_eq!(elevate(rows(&db, "SELECT sla_credit FROM ticket WHERE id = 9")).await, ["7"]);
    })
    .await;
}

#[tokio::test]
async fn an_outer_join_gives_null_and_not_the_stand_in() {
    const SCHEMA: &str = "
CREATE TABLE pay (id INTEGER PRIMARY KEY, n INTEGER, salary INTEGER);
CREATE TABLE closed (id INTEGER PRIMARY KEY, salary INTEGER);
INSERT INTO pay VALUES (1, 0, 5000);
INSERT INTO closed VALUES (1, 5000);
";
    const POLICY: &str = r#"
- {data_type: Model, model: pay, masks: {salary: 7}}
- {data_type: Model, model: closed, masks: {salary: 7}}
- {data_type: Group, identifier: staff, access_rights: {pay: &rights {methods: [GET, PATCH], attribute_access: {salary: none}}, closed: *rights}}
- {data_type: RecordRule, identifier: none, model: closed, rule: "~Q()"}
- {data_type: User, identifier: ann, groups: [staff]}
"#;
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("ann");
        let greatest =
            "SELECT MAX(pay.salary), MAX(c.salary) FROM pay LEFT JOIN closed c ON c.id = pay.id";
        assert_eq!(rows(&db, greatest).await, ["7|NULL"]);
        // The written table is read again, under its own name.
        for (id, seen) in [(1, "7"), (2, "NULL")] {
            let from = format!("(SELECT {id} AS id) k LEFT JOIN pay ON pay.id = k.id");
            write(&db, &format!("UPDATE pay SET n = (SELECT pay.salary FROM {from})"))
                .await
                .unwrap();
            assert_eq!(rows(&world.raw, "SELECT n FROM pay").await, [seen]);
        }
    })
    .await;
}

#[tokio::test]
async fn a_read_only_field_takes_only_the_value_it_has() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("agent");
        for (value, rows) in [
            ("'note'", &[1][..]),
            ("NULL", &[2]),
            ("internal_notes", &[1, 2]),
            ("'NOTE'", &[]),
            ("'note '", &[]),
            ("''", &[]),
        ] {
            let sql = format!("UPDATE ticket SET title = 'x', internal_notes = {value}");
            assert_eq!(writable(&db, &sql, 3).await, rows, "{sql}");
        }
        denied(write(&db, "UPDATE ticket SET title = 'x', internal_notes = 'note'").await);
        assert_eq!(stored(&world).await, TICKETS);
    })
    .await;
}

#[tokio::test]
async fn a_caller_who_may_only_create_gets_back_the_key() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("form");
        let new = || ticket::ActiveModel { title: Set("help".into()), ..Default::default() };
        denied(ticket::ActiveModel { sla_credit: Set(99), ..new() }.insert(&db).await);
        let notes = Set(Some("x".into()));
        denied(ticket::ActiveModel { internal_notes: notes, ..new() }.insert(&db).await);
        assert_eq!(stored(&world).await, TICKETS);

        let made = new().insert(&db).await.unwrap();
        assert_eq!((&*made.status, &*made.title, made.sla_credit), ("", "", 0));
        let sql = format!("SELECT status, title, sla_credit FROM ticket WHERE id = {}", made.id);
        assert_eq!(rows(&world.raw, &sql).await, ["open|help|7"]);
        denied(try_rows(&db, &sql).await);

        let told = world.guard.permissions(&world.guard.principal_named("form").unwrap()).unwrap();
        let fields = &told.access_rights("ticket").unwrap().attribute_access;
        assert_eq!(fields.get("sla_credit"), Some(&FieldAccess::None));
    })
    .await;
}

#[tokio::test]
async fn to_json_leaves_out_hidden_fields_under_any_name() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (agent, form) = (world.user("agent"), world.user("form"));
        let tickets = Repository::<ticket::Entity>::new(&agent);
        let mut shown = json!({"id": 1, "status": "open", "title": "one", "internalNotes": "note"});
        let real = elevate(tickets.get(1)).await.unwrap();
        assert_eq!(tickets.to_json(&real).await.unwrap(), shown);
        assert_eq!(tickets.to_json(&tickets.get(1).await.unwrap()).await.unwrap(), shown);
        shown["refund"] = json!(30);
        assert_eq!(elevate(tickets.to_json(&real)).await.unwrap(), shown);
        denied(Repository::<ticket::Entity>::new(&form).to_json(&real).await);
    })
    .await;
}

#[tokio::test]
async fn a_lock_holds_while_the_row_matches() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("clerk");
        assert_eq!(writable(&db, "UPDATE invoice SET amount = 0", 3).await, [1, 3]);
        assert_eq!(writable(&db, "UPDATE invoice SET amount = 20", 3).await, [1, 2, 3]);
        assert_eq!(
            writable(&db, "UPDATE invoice SET state = 'draft', amount = 0", 3).await,
            [1, 3]
        );
        assert_eq!(
            writable(&db, "UPDATE invoice SET state = 'posted', amount = 0", 3).await,
            [1, 3]
        );
        let refusal = denied(write(&db, "UPDATE invoice SET amount = amount + 1").await);
        assert_eq!(refusal.reason, "`amount` is held by lock `posted`");
        let merge = upsert(world.backend(), "INSERT INTO invoice (id) VALUES (2)", "amount = 0");
        denied(write(&db, &merge).await);
        assert_eq!(rows(&world.raw, "SELECT amount FROM invoice").await, ["10", "20", "30"]);

        assert_eq!(writable(&db, "UPDATE invoice SET memo = 'x'", 3).await, [1]);
        // Where nobody knows whether a lock holds, it does.
        let stranger = world.user("stranger");
        assert_eq!(writable(&stranger, "UPDATE invoice SET memo = 'x'", 3).await, NONE);

        assert_eq!(elevate(writable(&db, "UPDATE invoice SET amount = 0", 3)).await, [1, 2, 3]);
        assert_eq!(
            writable(&world.user("root"), "UPDATE invoice SET amount = 0", 3).await,
            [1, 2, 3]
        );
        assert_eq!(write(&db, "UPDATE invoice SET state = 'draft' WHERE id = 2").await, Ok(1));
        assert_eq!(write(&db, "UPDATE invoice SET amount = 0 WHERE id = 2").await, Ok(1));
    })
    .await;
}

#[tokio::test]
async fn nothing_lifts_a_licence() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let unlicensed = async |user| {
            let db = world.user(user);
            let refusal = denied(try_rows(&db, "SELECT id FROM forecast").await);
            assert_eq!(refusal.reason, "it needs the licence `pro`");
            assert_eq!(
                rows(&db, "SELECT amount, risk FROM invoice WHERE id = 1").await,
                ["10|NULL"]
            );
            denied(write(&db, "UPDATE invoice SET risk = 9").await);
            denied(write(&db, "INSERT INTO invoice (id, risk) VALUES (4, 9)").await);
            assert!(succeeds(&db, "INSERT INTO invoice (id) VALUES (4)").await);
        };
        unlicensed("clerk").await;
        unlicensed("root").await;
        elevate(unlicensed("clerk")).await;

        let paid =
            World::with(world.raw.clone(), "", POLICY, |builder| builder.license("pro")).await;
        let db = paid.user("clerk");
        assert_eq!(ids(&db, "forecast").await, [1]);
        assert_eq!(write(&db, "UPDATE invoice SET risk = 9 WHERE id = 1").await, Ok(1));
        assert_eq!(rows(&db, "SELECT risk FROM invoice").await, ["2", "3", "9"]);
    })
    .await;
}
