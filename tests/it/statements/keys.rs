//! A row is never taken for another: not by its key, and not by text that only looks the same.

use sea_orm::DbBackend;

use super::writes::{TEAM_POLICY, TEAMS};
use super::{M, MS, POLICY, S};
use crate::support::{World, denied, on_each_database, rows, try_rows, write};

#[tokio::test]
async fn a_key_never_finds_another_row() {
    const SCHEMA: &str = "
CREATE TABLE team (id BIGINT PRIMARY KEY, org INTEGER);
CREATE TABLE doc (id VARCHAR(9) PRIMARY KEY, org INTEGER);
CREATE TABLE person (org INTEGER, salary INTEGER);
CREATE TABLE flag (team_id INTEGER);
INSERT INTO team VALUES (1, 1), (2, 1), (3, 2);
INSERT INTO doc VALUES ('bob', 2);
";
    #[rustfmt::skip]
    let cases: &[(&[DbBackend], &str, &str)] = &[
        (S,  "INSERT INTO team VALUES ('3x', 1)", "DELETE FROM team WHERE id = '3x' RETURNING * LIMIT 1"),
        (S,  "INSERT INTO doc VALUES (X'626f62', 1)", "UPDATE doc SET org = 1 RETURNING * LIMIT 1"),
        (S,  "SELECT 1", "UPDATE team SET id = 3.5 WHERE id = 1 RETURNING * LIMIT 1"),
        (M,  "SELECT 1", "UPDATE team SET id = 0x33 WHERE id = 1 RETURNING *"),
        (M,  "SELECT 1", "UPDATE team SET id = 0x32, org = 2 WHERE id = 1"),
        (MS, "SELECT 1", "UPDATE team SET id = 3 WHERE id = 1 RETURNING * LIMIT 1"),
    ];
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("user");
        for (_, setup, sql) in cases.iter().filter(|(on, ..)| on.contains(&world.backend())) {
            write(&db, setup).await.unwrap();
            assert!(try_rows(&db, sql).await.is_err(), "{sql}");
            assert_eq!(
                rows(&world.raw, "SELECT * FROM team WHERE id < 99").await,
                ["1|1", "2|1", "3|2"]
            );
            assert_eq!(rows(&world.raw, "SELECT org FROM doc WHERE id = 'bob'").await, ["2"]);
        }
        assert_eq!(
            rows(&db, "UPDATE team SET id = 4 WHERE id = 1 RETURNING * LIMIT 1").await,
            ["4|1"]
        );
    })
    .await;
}

#[tokio::test]
async fn an_upsert_cannot_pass_a_row_through_a_state_that_is_never_checked() {
    on_each_database(async |scratch| {
        let schema = TEAMS.replace(
            "note VARCHAR(9), PRIMARY KEY (team_id, user_id)",
            "note VARCHAR(9) PRIMARY KEY",
        );
        let schema = schema.replace(
            "(1, 1, NULL), (1, 5, NULL), (2, 2, NULL)",
            "(1, 1, 'a'), (1, 5, 'b'), (2, 2, 'c')",
        );
        let world = World::new(scratch, &schema, TEAM_POLICY).await;
        let (db, mysql) = (world.user("user"), world.backend() == DbBackend::MySql);
        let set =
            if mysql { "ON DUPLICATE KEY UPDATE" } else { "ON CONFLICT (note) DO UPDATE SET" };
        let spy = "user_id = (SELECT MAX(id) FROM team), team_id = 1";
        assert!(
            write(&db, &format!("INSERT INTO member VALUES (2, 1, 'd'), (1, 1, 'd') {set} {spy}"))
                .await
                .is_err()
        );
        if world.backend() != DbBackend::Postgres {
            let moved = denied(
                write(&db, &format!("INSERT INTO member VALUES (1, 5, 'b') {set} note = 'e'"))
                    .await,
            );
            assert_eq!(moved.reason, "this upsert cannot change the key `note`");
        }
        write(&db, &format!("INSERT INTO member VALUES (1, 5, 'b') {set} {spy}")).await.unwrap();
        assert_eq!(rows(&world.raw, "SELECT * FROM member").await, ["1|1|a", "1|2|b", "2|2|c"]);
    })
    .await;
}

#[tokio::test]
async fn text_that_a_collation_or_a_nul_hides_still_differs() {
    const POLICY: &str = r#"
- {data_type: Group, identifier: staff, name: Staff, access_rights: {"*": {methods: [GET]}}}
- {data_type: RecordRule, identifier: names, name: Names, model: name, rule: 'Q(text="ann") | Q(text__startswith="b") | Q(text__endswith="z")'}
- {data_type: User, identifier: user, id: 1, groups: [staff]}
"#;
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let icu = "SELECT 1 FROM pg_collation WHERE collprovider = 'i' AND collname = 'und-x-icu'";
        let (table, last) = match sea_orm::ConnectionTrait::get_database_backend(&raw) {
            // A build without ICU has only this way to ignore case.
            DbBackend::Postgres if rows(&raw, icu).await.is_empty() => {
                ("CREATE EXTENSION citext;\nCREATE TABLE name (text CITEXT)", "'Z'")
            }
            DbBackend::Postgres => (
                "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);\n\
                 CREATE TABLE name (text TEXT COLLATE loose)",
                "'Z'",
            ),
            DbBackend::MySql => ("CREATE TABLE name (text VARCHAR(9))", "CONCAT('z', CHAR(0), 'a')"),
            _ => ("CREATE TABLE name (text TEXT COLLATE NOCASE)", "'z' || char(0) || 'a'"),
        };
        let schema = format!("{table};\nINSERT INTO name VALUES ('ann'), ('Ann'), ('bo'), ('Bo'), ('oz'), ({last});\n");
        let world = World::with(raw, &schema, POLICY, |builder| builder).await;
        assert_eq!(rows(&world.user("user"), "SELECT * FROM name").await, ["ann", "bo", "oz"]);
    })
    .await;
}
