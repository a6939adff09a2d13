//! Names whose meaning depends on the schema or the server, and a schema that changes.

use sea_orm::DbBackend;

use crate::support::{
    Scratch, World, denied, on_each_database, on_server, postgres_version, rows, run_script,
    try_rows, unsupported, write,
};

const HIDING: &str = r#"
- {data_type: Group, identifier: staff, access_rights: {"*": {methods: [GET, POST, PATCH, DELETE], attribute_access: {secret: none}}}}
- {data_type: User, identifier: ann, id: 7, groups: [staff]}
"#;

#[tokio::test]
async fn a_column_that_is_dropped_or_added_changes_no_other_name() {
    const SCHEMA: &str = "
CREATE TABLE log (id INT PRIMARY KEY, spare INT, secret INT);
CREATE TABLE other (id INT, gone INT);
CREATE TABLE hiding (id INT, secret INT);
INSERT INTO hiding VALUES (1, 1);
INSERT INTO log VALUES (1, 1, 42), (2, 2, 42);
INSERT INTO other VALUES (1, 1);
";
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, HIDING).await;
        let db = world.user("ann");
        let changes = "ALTER TABLE log DROP COLUMN spare;\nALTER TABLE other DROP COLUMN gone;\nALTER TABLE hiding DROP COLUMN secret;\nALTER TABLE log ADD COLUMN fresh INT";
        run_script(&world.raw, changes).await;
        assert_eq!(rows(&db, "SELECT id, secret FROM log").await, ["1|NULL", "2|NULL"]);
        // On a bare connection the name would now be the outer row's, whose value is hidden.
        let by_secret = write(&db, "DELETE FROM log WHERE EXISTS (SELECT 1 FROM hiding WHERE secret = 42)");
        assert_eq!(by_secret.await.unwrap_or(0), 0);
        assert_eq!(write(&db, "DELETE FROM log WHERE EXISTS (SELECT 1 FROM other WHERE secret = 42)").await, Ok(0));
        assert_eq!(write(&db, "DELETE FROM log WHERE fresh IS NOT NULL").await, Ok(0));
        assert_eq!(write(&db, "DELETE FROM log WHERE id IN (SELECT id FROM other)").await, Ok(1));
    })
    .await;
}

#[tokio::test]
async fn a_bare_table_is_the_first_of_its_name_on_the_search_path() {
    const SCHEMA: &str = "
CREATE SCHEMA acme;
CREATE SCHEMA beta;
SET search_path = acme, public;
CREATE TABLE acme.note (id INT PRIMARY KEY);
CREATE TABLE public.note (id INT PRIMARY KEY);
CREATE TABLE beta.note (id INT PRIMARY KEY);
CREATE TABLE beta.aside (id INT PRIMARY KEY);
CREATE TABLE public.plan (id INT PRIMARY KEY, secret INT);
INSERT INTO acme.note VALUES (1);
INSERT INTO public.note VALUES (2);
INSERT INTO beta.note VALUES (3);
INSERT INTO plan VALUES (1, 42), (2, 42);
";
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        for model in ["plan", "Plan", "public.plan"] {
            let policy = format!("{HIDING}- {{data_type: RecordRule, identifier: low, model: {model}, rule: Q(id=1)}}");
            let schema = if model == "plan" { SCHEMA } else { "SET search_path = acme, public" };
            let db = World::new(scratch, schema, &policy).await.user("ann");
            assert_eq!(rows(&db, "SELECT plan.id, public.plan.secret FROM plan").await, ["1|NULL"]);
            assert_eq!(rows(&db, "SELECT id FROM note").await, ["1"]);
            let all = "SELECT acme.note.id, public.note.id, beta.note.id FROM note, public.note, beta.note";
            assert_eq!(rows(&db, all).await, ["1|2|3"]);
            denied(try_rows(&db, "SELECT id FROM aside").await);
            denied(write(&db, "UPDATE plan SET id = 5").await);
        }
    })
    .await;
}

#[tokio::test]
async fn an_invisible_column_is_reached_by_its_name_alone() {
    const SCHEMA: &str = "
CREATE TABLE log (id INT PRIMARY KEY, batch INT INVISIBLE, secret INT, pin INT INVISIBLE) WITH SYSTEM VERSIONING;
INSERT INTO log (id, batch, secret, pin) VALUES (1, 1, 42, 42), (2, 2, 42, 42);
";
    on_server("ROWGUARD_TEST_MYSQL", async |scratch: &Scratch| {
        let world = World::new(scratch, SCHEMA, &HIDING.replace("secret: none", "secret: none, pin: none")).await;
        let db = world.user("ann");
        assert_eq!(rows(&db, "SELECT *, batch, pin, row_end > row_start FROM log").await, ["1|NULL|1|NULL|1", "2|NULL|2|NULL|1"]);
        assert_eq!(rows(&db, "SELECT pin FROM log JOIN (SELECT 1 AS id) s USING (id)").await, ["NULL"]);
        assert_eq!(rows(&db, "INSERT INTO log VALUES (3, DEFAULT) RETURNING *").await, ["3|NULL"]);
        denied(write(&db, "UPDATE log SET pin = 1").await);
        assert_eq!(write(&db, "UPDATE log SET batch = COALESCE(pin, 9) WHERE id = 3").await, Ok(1));
        let batch = "DELETE FROM log WHERE batch IN (SELECT batch FROM log WHERE id = 1 AND secret IS NULL)";
        assert_eq!(write(&db, batch).await, Ok(1));
        assert_eq!(rows(&world.raw, "SELECT id, batch FROM log").await, ["2|2", "3|9"]);
    })
    .await;
}

#[tokio::test]
async fn double_quotes_hold_a_name_only_under_ansi_quotes() {
    const SCHEMA: &str =
        "CREATE TABLE log (id INT PRIMARY KEY, secret INT);\nINSERT INTO log VALUES (1, 42);\n";
    on_server("ROWGUARD_TEST_MYSQL", async |scratch: &Scratch| {
        let select = r#"SELECT "id", "secret" FROM log"#;
        assert_eq!(
            rows(&World::new(scratch, SCHEMA, HIDING).await.user("ann"), select).await,
            ["id|secret"]
        );
        let db = World::new(scratch, "SET sql_mode = 'ANSI'", HIDING).await.user("ann");
        assert_eq!(rows(&db, select).await, ["1|NULL"]);
        assert_eq!(rows(&db, r#"SELECT "a""b"."id" FROM "log" AS "a""b""#).await, ["1"]);
        unsupported(try_rows(&db, r#"SELECT 1 AS "a\", secret AS "b" FROM log -- ""#).await);
    })
    .await;
}

const STAGED: &str = "
CREATE TABLE team (id INT PRIMARY KEY, boss INT);
CREATE TABLE task (id INT PRIMARY KEY, team_id INT, hours INT, secret INT NOT NULL DEFAULT 42, FOREIGN KEY (team_id) REFERENCES team (id));
INSERT INTO team VALUES (1, 7), (2, 8);
INSERT INTO task (id, team_id, hours) VALUES (1, 1, 5), (2, 2, 5), (3, 1, 500);
";

#[tokio::test]
async fn old_and_new_are_checked_and_hidden_like_any_returned_row() {
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        if postgres_version(&scratch.connect().await).await < Some(18) {
            return;
        }
        let rule = |rule| format!("{HIDING}- {{data_type: RecordRule, identifier: r, model: task, rule: {rule}}}");
        let db = World::new(scratch, STAGED, &rule("Q(team__boss=uid)")).await.user("ann");
        let returning = "RETURNING old.hours, old.secret, new.hours, new.secret";
        for (sql, expected) in [
            ("UPDATE task SET hours = 6 WHERE id < 3", "5|0|6|0"),
            ("INSERT INTO task (id, team_id, hours) VALUES (4, 1, 1)", "NULL|NULL|1|0"),
            ("DELETE FROM task WHERE id = 4", "1|0|NULL|NULL"),
        ] {
            assert_eq!(rows(&db, &format!("{sql} {returning}")).await, [expected], "{sql}");
        }
        denied(try_rows(&db, &format!("UPDATE task SET team_id = 2 {returning}")).await);
        let upsert = |row, team| {
            format!("INSERT INTO task (id, team_id) VALUES {row} ON CONFLICT (id) DO UPDATE SET team_id = {team} {returning}")
        };
        assert!(unsupported(try_rows(&db, &upsert("(1, 1)", 1)).await).contains("`old`"));

        let db = World::new(scratch, "", &rule("Q(team_id=1)")).await.user("ann");
        for (row, team) in [("(1, 1)", 2), ("(2, 1)", 1), ("(5, 2)", 1)] {
            denied(try_rows(&db, &upsert(row, team)).await);
        }
        assert_eq!(rows(&db, &upsert("(1, 2), (5, 1)", 1)).await, ["6|0|6|0", "NULL|NULL|NULL|0"]);
    })
    .await;
}

#[tokio::test]
async fn a_joined_delete_is_checked_like_any_other() {
    on_each_database(async |scratch| {
        let rules = "
- {data_type: RecordRule, identifier: own, model: task, rule: Q(team__boss=uid)}
- {data_type: RecordRule, identifier: small, model: task, rule: Q(hours__lt=100), read_perm: false}";
        let world = World::new(scratch, STAGED, &format!("{HIDING}{rules}")).await;
        let head = match world.backend() {
            DbBackend::MySql => "DELETE t FROM team LEFT JOIN task t ON team.id = t.team_id WHERE",
            DbBackend::Postgres => "DELETE FROM task t USING team WHERE team.id = t.team_id AND",
            _ => return,
        };
        let db = world.user("ann");
        denied(write(&db, &format!("{head} boss > 0")).await);
        assert_eq!(write(&db, &format!("{head} secret = 42")).await, Ok(0));
        assert_eq!(write(&db, &format!("{head} COALESCE(hours, 0) < 9")).await, Ok(1));
        assert_eq!(rows(&world.raw, "SELECT id FROM task").await, ["2", "3"]);
    })
    .await;
}
