//! Fields that are hidden row by row, by a `FieldRule`.

use rowguard::inspect::{self, Reach};
use rowguard::policy::{FieldRule, Group, ModelAccess, Policy};
use rowguard::{Guard, GuardBuilder, Op, Principal, Repository, Trial, elevate};
use sea_orm::ActiveValue::{Set, Unchanged};
use sea_orm::{ActiveModelTrait, DbBackend, EntityTrait, TransactionTrait};
use serde_json::json;

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE team (id INTEGER PRIMARY KEY, lead_id INTEGER);
CREATE TABLE person (id INTEGER PRIMARY KEY, user_id INTEGER, team_id INTEGER, phone VARCHAR(9), pay INTEGER NOT NULL DEFAULT 1, note VARCHAR(9), FOREIGN KEY (team_id) REFERENCES team (id));
INSERT INTO team VALUES (1, 10), (2, 11), (3, NULL);
INSERT INTO person VALUES (1, 10, 2, 'mine', 100, NULL), (2, 11, 1, 'theirs', 200, NULL), (3, NULL, NULL, 'nobodys', 300, NULL);
";

const BASE: &str = "
- {data_type: Group, identifier: staff, access_rights: {'*': {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: User, identifier: ann, id: 10, groups: [staff]}
- {data_type: User, identifier: root, id: 99, level: superuser}
";

const OWN: &str = "
- {data_type: FieldRule, identifier: own, model: person, fields: [phone], rule: Q(user_id=uid)}
- {data_type: FieldRule, identifier: led, model: person, fields: [pay], rule: Q(team__lead_id=uid)}
";

const REVEALED: &str = "`phone` would be revealed to the caller";

mod person {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "person")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub user_id: Option<i32>,
        pub phone: Option<String>,
        pub pay: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

async fn own(scratch: &Scratch) -> World {
    World::new(scratch, SCHEMA, &format!("{BASE}{OWN}")).await
}

async fn stored(world: &World) -> Vec<String> {
    rows(&world.raw, "SELECT * FROM person").await
}

/// A write must be denied and change nothing. Gives the reason.
async fn refused(world: &World, sql: &str) -> String {
    let before = stored(world).await;
    let result = write(&world.user("ann"), sql).await;
    assert!(result.is_err(), "{sql}");
    assert_eq!(stored(world).await, before, "{sql}");
    denied(result).reason
}

/// A write must be allowed. It is rolled back.
async fn allowed(world: &World, sql: &str) {
    let db = world.user("ann").begin().await.unwrap();
    assert!(write(&db, sql).await.unwrap_or_else(|error| panic!("{sql}: {error}")) > 0, "{sql}");
    db.rollback().await.unwrap();
}

#[tokio::test]
async fn every_clause_sees_the_stand_in_where_the_rule_is_not_met() {
    on_each_database(async |scratch| {
        let world = own(scratch).await;
        let db = world.user("ann");
        for (sql, expected) in [
            ("SELECT id, phone, pay FROM person", &["1|mine|0", "2|NULL|200", "3|NULL|0"][..]),
            ("SELECT * FROM person WHERE id = 2", &["2|11|1|NULL|200|NULL"]),
            ("SELECT id FROM person WHERE phone = 'theirs'", &[]),
            ("SELECT id FROM person WHERE phone = 'mine'", &["1"]),
            ("SELECT id FROM person WHERE phone IS NULL", &["2", "3"]),
            ("SELECT id FROM person ORDER BY pay DESC LIMIT 1", &["2"]),
            ("SELECT MAX(phone), COUNT(phone), MAX(pay) FROM person", &["mine|1|200"]),
            ("SELECT phone, COUNT(*) FROM person GROUP BY phone", &["NULL|2", "mine|1"]),
            ("SELECT a.id FROM person a JOIN person b USING (phone)", &["1"]),
            (
                "SELECT t.id, p.phone, p.pay FROM team t LEFT JOIN person p ON p.team_id = t.id",
                &["1|NULL|200", "2|mine|0", "3|NULL|NULL"],
            ),
            (
                "SELECT id FROM team WHERE id IN (SELECT team_id FROM person WHERE phone > '')",
                &["2"],
            ),
        ] {
            for _ in 0..2 {
                assert_eq!(rows(&db, sql).await, expected, "{sql}");
            }
        }
        let all = "SELECT phone FROM person";
        assert_eq!(rows(&world.user("root"), all).await, ["mine", "nobodys", "theirs"]);
        assert_eq!(elevate(rows(&db, all)).await, ["mine", "nobodys", "theirs"]);

        let people = person::Entity::find().all(&db).await.unwrap();
        let json = Repository::<person::Entity>::new(&db).to_json_all(&people[..2]).await.unwrap();
        let expected = [
            json!({"id": 1, "user_id": 10, "phone": "mine"}),
            json!({"id": 2, "user_id": 11, "pay": 200}),
        ];
        assert_eq!(json, expected);
    })
    .await;
}

#[tokio::test]
async fn negations_nulls_and_missing_variables_are_as_in_any_rule() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        for (rule, shown) in [
            ("Q()", &["1", "2", "3"][..]),
            ("~Q()", &[]),
            ("~Q(user_id=uid)", &["2", "3"]),
            ("Q(user_id=None)", &["3"]),
            ("~Q(team__lead_id=uid)", &["1", "3"]),
            ("Q(user_id=contact_id)", &[]),
            ("~Q(user_id=contact_id)", &[]),
            ("~Q(team__lead_id=user.boss)", &[]),
            ("Q(user_id=contact_id) | Q(id=2)", &["2"]),
            ("Q(user.mfa=True)", &["1", "2", "3"]),
            ("~Q(user.locked=True)", &[]),
            ("Q(pay__gt=150)", &["2", "3"]),
            ("Q(phone__startswith='the')", &["2"]),
            ("Q(team__can='read')", &[]),
            ("Q(can='read')", &["1", "2", "3"]),
        ] {
            let policy = Policy::new()
                .with(Group::new("staff"))
                .with(ModelAccess::new("all", "person", "staff").allow(Op::ALL))
                .with(FieldRule::new("rule", "Person", ["phone"], rule));
            let guard =
                Guard::builder(raw.clone()).discover().policy(policy).build().await.unwrap();
            let db = guard
                .connect(Principal::builder(10).groups(["staff"]).attribute("mfa", true).build());
            assert_eq!(rows(&db, "SELECT id FROM person WHERE phone > ''").await, shown, "{rule}");
            let written = write(&db, "UPDATE person SET note = 'x' WHERE phone > ''").await;
            assert_eq!(written, Ok(shown.len() as u64), "{rule}");
        }
    })
    .await;
}

#[tokio::test]
async fn every_global_rule_holds_and_one_of_the_groups() {
    const POLICY: &str = "
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: self}
- {data_type: Group, identifier: hr}
- {data_type: Group, identifier: payroll}
- {data_type: Group, identifier: local, tenant: acme}
- {data_type: Group, identifier: blind, access_rights: {person: {methods: [GET], attribute_access: {phone: none}}}}
- {data_type: FieldRule, identifier: known, model: person, fields: [phone], rule: ~Q(user_id=None)}
- {data_type: FieldRule, identifier: own, model: person, groups: [self], fields: [phone], rule: Q(user_id=uid)}
- {data_type: FieldRule, identifier: all, model: person, groups: [hr], fields: [phone], rule: Q()}
- {data_type: FieldRule, identifier: pay, model: person, groups: [payroll], fields: [pay], rule: Q()}
- {data_type: FieldRule, identifier: near, model: person, groups: [local], fields: [phone], rule: Q(id=user.peer)}
";
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, &format!("{BASE}{POLICY}")).await;
        for (groups, shown) in [
            (&["staff"][..], &["1", "2"][..]),
            (&["staff", "self"], &["1"]),
            (&["staff", "self", "hr"], &["1", "2"]),
            (&["staff", "self", "payroll"], &["1"]),
            (&["staff", "local"], &["2"]),
            (&["blind", "hr"], &[]),
        ] {
            let caller = Principal::builder(10).tenant(1).groups(groups.iter().copied());
            let db = world.guard.connect(caller.attribute("peer", 2).build());
            assert_eq!(
                rows(&db, "SELECT id FROM person WHERE phone > ''").await,
                shown,
                "{groups:?}"
            );
        }
    })
    .await;
}

#[tokio::test]
async fn a_write_neither_reads_nor_sets_a_hidden_cell() {
    on_each_database(async |scratch| {
        let world = own(scratch).await;
        let db = world.user("ann");
        let hidden = "`phone` is hidden from the caller";
        let merge = |id: i32, set| {
            upsert(world.backend(), &format!("INSERT INTO person (id) VALUES ({id})"), set)
        };
        for value in ["'x'", "'theirs'", "NULL", "phone"] {
            let sql = format!("UPDATE person SET phone = {value} WHERE id");
            assert_eq!(refused(&world, &format!("{sql} < 3")).await, hidden);
            allowed(&world, &format!("{sql} = 1")).await;
        }
        assert_eq!(refused(&world, &merge(2, "phone = 'x'")).await, hidden);
        allowed(&world, &merge(1, "phone = 'x'")).await;

        assert_eq!(write(&db, "DELETE FROM person WHERE phone = 'theirs'").await, Ok(0));
        assert_eq!(write(&db, "UPDATE person SET note = phone").await, Ok(3));
        write(&db, &merge(2, "note = person.phone")).await.unwrap();
        let copy = "INSERT INTO person (id, user_id, note) SELECT id + 3, 10, phone FROM person";
        assert_eq!(write(&db, copy).await, Ok(3));
        let notes = rows(&world.raw, "SELECT id, note FROM person WHERE note IS NOT NULL").await;
        assert_eq!(notes, ["1|mine", "4|mine"]);

        let insert = "INSERT INTO person (id, user_id, phone) VALUES (7, 10, 'a'), (8, 11, 'b')";
        assert_eq!(rows(&db, &format!("{insert} RETURNING id, phone")).await, ["7|a", "8|NULL"]);
        let both = format!("{} RETURNING id, phone", merge(8, "note = 'x'"));
        assert_eq!(rows(&db, &both).await, ["8|NULL"]);
        let delete = "DELETE FROM person WHERE id > 6 RETURNING id, phone";
        assert_eq!(rows(&db, delete).await, ["7|a", "8|NULL"]);
        if world.backend() != DbBackend::MySql {
            let update = "UPDATE person SET user_id = 12 WHERE id < 3 RETURNING id, phone, pay";
            assert_eq!(rows(&db, update).await, ["1|NULL|0", "2|NULL|200"]);
        }
    })
    .await;
}

#[tokio::test]
async fn an_update_may_hide_a_field_and_never_reveal_one() {
    on_each_database(async |scratch| {
        let world = own(scratch).await;
        let joined = |lead: i32| match world.backend() {
            DbBackend::MySql => format!(
                "UPDATE person JOIN team ON team.id = {lead} SET user_id = lead_id WHERE person.id = 3"
            ),
            _ => format!(
                "UPDATE person SET user_id = lead_id FROM team WHERE team.id = {lead} AND person.id = 3"
            ),
        };
        for sql in [
            "UPDATE person SET user_id = 10 WHERE id = 2",
            "UPDATE person SET user_id = 10 WHERE id = 3",
            "UPDATE person SET user_id = '10' WHERE id = 2",
            "UPDATE person SET user_id = 10",
            "UPDATE person SET user_id = 21 - user_id",
            "UPDATE person SET user_id = (SELECT MIN(lead_id) FROM team) WHERE id = 2",
            "UPDATE person SET id = 9, user_id = 10 WHERE id = 2",
            // The row takes the key of one whose field shows.
            "UPDATE person SET id = id - 1, user_id = 10 WHERE id < 3",
            &joined(1),
        ] {
            assert_eq!(refused(&world, sql).await, REVEALED, "{sql}");
        }
        for sql in [
            "UPDATE person SET user_id = 10 WHERE id = 1",
            "UPDATE person SET user_id = 12",
            "UPDATE person SET user_id = NULL",
            "UPDATE person SET user_id = user_id",
            "UPDATE person SET user_id = (SELECT MAX(lead_id) FROM team)",
            "UPDATE person SET id = id + 10, user_id = user_id",
            "UPDATE person SET team_id = 3",
            "UPDATE person SET team_id = 1 WHERE id = 2",
            &joined(2),
        ] {
            allowed(&world, sql).await;
        }
        let pay = refused(&world, "UPDATE person SET team_id = 1 WHERE id = 3").await;
        assert_eq!(pay, "`pay` would be revealed to the caller");

        let db = world.user("ann");
        let give = |user| person::ActiveModel {
            id: Unchanged(2),
            user_id: Set(Some(user)),
            ..Default::default()
        };
        assert_eq!(denied(give(10).update(&db).await).reason, REVEALED);
        assert_eq!(give(12).update(&db).await.unwrap().phone, None);
        if world.backend() != DbBackend::MySql {
            let returning = "UPDATE person SET user_id = 10 RETURNING phone";
            assert_eq!(denied(try_rows(&db, returning).await).reason, REVEALED);
            let returning = format!("{} RETURNING phone", joined(1));
            assert_eq!(denied(try_rows(&db, &returning).await).reason, REVEALED);
        }
        assert_eq!(write(&world.user("root"), "UPDATE person SET user_id = 99").await, Ok(3));
    })
    .await;
}

#[tokio::test]
async fn rows_that_cannot_be_compared_keep_what_hides_their_fields() {
    on_each_database(async |scratch| {
        let world = own(scratch).await;
        let merge = |id: i32, set| {
            upsert(world.backend(), &format!("INSERT INTO person (id) VALUES ({id})"), set)
        };
        let could = "`phone` could be revealed to the caller";
        for set in ["user_id = 10", "user_id = 12", "note = 'x', user_id = (SELECT 10)"] {
            assert_eq!(refused(&world, &merge(2, set)).await, could);
            allowed(&world, &merge(1, set)).await;
            allowed(&world, &merge(9, set)).await;
        }
        allowed(&world, &merge(2, "note = 'x', user_id = 11")).await;
        if world.backend() == DbBackend::Postgres {
            let nested = |id: i32| {
                format!(
                    "WITH w AS (UPDATE person SET user_id = 10 WHERE id = {id} RETURNING phone) \
                     SELECT phone FROM w"
                )
            };
            assert_eq!(refused(&world, &nested(2)).await, could);
            assert_eq!(rows(&world.user("ann"), &nested(1)).await, ["mine"]);
            let rekeyed = "UPDATE person SET id = (SELECT 9), user_id = 10 WHERE id =";
            assert_eq!(refused(&world, &format!("{rekeyed} 2")).await, could);
            allowed(&world, &format!("{rekeyed} 1")).await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_trigger_or_a_generated_column_reveals_nothing() {
    const POLICY: &str = "
- {data_type: FieldRule, identifier: own, model: person, fields: [phone], rule: Q(user_id=uid)}
- {data_type: FieldRule, identifier: twice, model: card, fields: [phone], rule: Q(twice=uid)}
";
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let trigger = per_database(raw.get_database_backend(), [
            "CREATE TRIGGER claim AFTER UPDATE ON person WHEN NEW.note = 'claim' BEGIN UPDATE person SET user_id = 10 WHERE id = NEW.id; END",
            "CREATE FUNCTION claim() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN IF NEW.note = ''claim'' THEN NEW.user_id = 10; END IF; RETURN NEW; END';
             CREATE TRIGGER claim BEFORE UPDATE ON person FOR EACH ROW EXECUTE FUNCTION claim()",
            "CREATE TRIGGER claim BEFORE UPDATE ON person FOR EACH ROW SET NEW.user_id = IF(NEW.note = 'claim', 10, NEW.user_id)",
        ]);
        let schema = format!(
            "{SCHEMA}{trigger};
CREATE TABLE card (id INTEGER PRIMARY KEY, n INTEGER, phone VARCHAR(9), twice INTEGER GENERATED ALWAYS AS (n * 2) STORED);
INSERT INTO card (id, n, phone) VALUES (1, 1, 'secret')"
        );
        let world = World::with(raw, &schema, &format!("{BASE}{POLICY}"), |it| it).await;
        assert_eq!(refused(&world, "UPDATE person SET note = 'claim'").await, REVEALED);
        allowed(&world, "UPDATE person SET note = 'other'").await;
        assert_eq!(refused(&world, "UPDATE card SET n = 5").await, REVEALED);
        allowed(&world, "UPDATE card SET n = 6").await;
        let merge = |insert, set| upsert(world.backend(), insert, set);
        refused(&world, &merge("INSERT INTO person (id) VALUES (2)", "note = 'claim'")).await;
        allowed(&world, &merge("INSERT INTO person (id) VALUES (1)", "note = 'claim'")).await;
        refused(&world, &merge("INSERT INTO card (id) VALUES (1)", "n = 5")).await;
    })
    .await;
}

#[tokio::test]
async fn a_table_with_no_key_and_a_partition_reveal_nothing() {
    const POLICY: &str = "
- {data_type: FieldRule, identifier: own, model: card, fields: [phone], rule: Q(user_id=uid)}
- {data_type: ModelAccess, identifier: a, name: a, model: {used}, group: staff, read_perm: true, write_perm: true}
";
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let (rest, used) = match raw.get_database_backend() {
            DbBackend::Postgres => {
                ("PARTITION BY HASH (n);\nCREATE TABLE part PARTITION OF card FOR VALUES WITH (MODULUS 1, REMAINDER 0)", "part")
            }
            _ => ("", "card"),
        };
        let schema = format!(
            "{SCHEMA}CREATE TABLE card (n INTEGER, user_id INTEGER, phone VARCHAR(9)) {rest};
INSERT INTO card VALUES (1, 10, 'mine'), (2, 11, 'theirs')"
        );
        let policy = format!("{BASE}{}", POLICY.replace("{used}", used));
        let world = World::with(raw, &schema, &policy, |it| it).await;
        for table in ["card", used] {
            let seen = rows(&world.user("ann"), &format!("SELECT phone FROM {table}")).await;
            assert_eq!(seen, ["NULL", "mine"]);
            refused(&world, &format!("UPDATE {table} SET user_id = 10")).await;
            allowed(&world, &format!("UPDATE {table} SET user_id = 12 WHERE n = 1")).await;
            allowed(&world, &format!("UPDATE {table} SET user_id = user_id, n = n + 2")).await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_search_finds_nothing_by_a_hidden_cell() {
    const POLICY: &str =
        "- {data_type: FieldRule, identifier: own, model: doc, fields: [body], rule: Q(title='a')}";
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let Some((table, by_title, by_body)) = per_database(
            raw.get_database_backend(),
            [
                Some((
                    "CREATE VIRTUAL TABLE doc USING fts5(title, body)",
                    "doc MATCH 'other'",
                    "doc MATCH 'secret'",
                )),
                None,
                Some((
                    "CREATE TABLE doc (title TEXT, body TEXT, FULLTEXT (title), FULLTEXT (body))",
                    "MATCH (title) AGAINST ('other')",
                    "MATCH (body) AGAINST ('secret')",
                )),
            ],
        ) else {
            return;
        };
        let schema = format!("{table};\nINSERT INTO doc VALUES ('a', 'open'), ('other', 'secret')");
        let world = World::with(raw, &schema, &format!("{BASE}{POLICY}"), |it| it).await;
        let find = async |test| {
            try_rows(&world.user("ann"), &format!("SELECT title, body FROM doc WHERE {test}")).await
        };
        assert_eq!(find(by_title).await.unwrap(), ["other|NULL"]);
        match world.backend() {
            DbBackend::MySql => drop(unsupported(find(by_body).await)),
            _ => assert_eq!(find(by_body).await.unwrap(), [""; 0]),
        }
    })
    .await;
}

#[tokio::test]
async fn a_faulty_rule_does_not_load() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        let rule = |fields: &[&str], rule| FieldRule::new("r", "person", fields.to_vec(), rule);
        for (rule, words) in [
            (rule(&["id"], "Q()"), "`id` cannot be hidden"),
            (rule(&["phon"], "Q()"), "unknown column `phon`"),
            (rule(&[], "Q()"), "`fields` cannot be empty"),
            (rule(&["phone"], ""), "a rule cannot be empty"),
            (rule(&["phone"], "Q(user=uid, usr=1)"), "`usr`"),
            (rule(&["phone"], "Q()").groups(["nobody"]), "unknown group `nobody`"),
        ] {
            let builder = Guard::builder(raw.clone()).discover().policy(Policy::new().with(rule));
            let error = builder.build().await.map(drop).unwrap_err().to_string();
            assert!(error.contains(words), "{error}");
        }
    })
    .await;
    let keys = &rowguard::policy::json_schema()["definitions"]["FieldRule"]["required"];
    assert_eq!(*keys, json!(["data_type", "identifier", "model", "fields", "rule"]));
}

#[tokio::test]
async fn explain_and_diff_tell_of_it() {
    on_each_database(async |scratch| {
        let policy = format!("{BASE}{OWN}");
        let world =
            World::with(scratch.connect().await, SCHEMA, &policy, GuardBuilder::stored_policy)
                .await;
        let ann = world.guard.principal_named("ann").unwrap();
        let read = inspect::explain(&world.guard, &ann, "person").unwrap().read;
        assert_eq!(read.withheld_fields, ["phone", "pay"]);
        let read = inspect::explain_row(&world.guard, &ann, "person", [2]).await.unwrap().read;
        assert_eq!(read.withheld_fields, ["phone"]);
        assert_eq!(read.reasons.last().unwrap(), "`phone` is limited by field rule `own`");

        let changes = async |policy: &str| {
            let diff = inspect::diff(&world.guard, &Policy::from_yaml(policy).unwrap()).await;
            let reads = diff.unwrap().fields.into_iter().filter(|it| it.op == Op::Read);
            Vec::from_iter(reads.map(|it| (it.subject.to_string(), it.field, it.after)))
        };
        let both = |to| ["group staff", "user ann"].map(|who| (who.to_owned(), "phone".into(), to));
        assert_eq!(changes(&policy.replace("Q(user_id=uid)", "Q()")).await, both(Reach::All));
        let [group, user] = both(Reach::Some);
        let by_contact = changes(&policy.replace("Q(user_id=uid)", "Q(user_id=contact_id)")).await;
        assert_eq!(by_contact, [group, (user.0, user.1, Reach::None)]);
    })
    .await;
}

#[tokio::test]
async fn a_trial_notes_what_it_would_hide_and_deny() {
    on_each_database(async |scratch| {
        let (raw, policy) = (scratch.connect().await, format!("{BASE}{OWN}"));
        let world = World::with(raw, SCHEMA, &policy, |it| it.trial(Trial::all())).await;
        let db = world.user("ann");
        assert_eq!(rows(&db, "SELECT phone FROM person WHERE id = 2").await, ["theirs"]);
        assert_eq!(write(&db, "UPDATE person SET user_id = 10").await, Ok(3));
        let report = inspect::report(&world.guard).await.unwrap().to_string();
        for words in ["field hidden", REVEALED, "widen field rule `own`"] {
            assert!(report.contains(words), "{report}");
        }
    })
    .await;
}
