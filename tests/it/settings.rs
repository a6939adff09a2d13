//! Server settings that change what a statement means. Each works, or the guard is not built.

use rowguard::policy::Policy;
use rowguard::{Error, Guard};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend};

use crate::support::{Scratch, World, denied, on_each_database, on_server, rows, write};

const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner INTEGER, title VARCHAR(9));
INSERT INTO doc VALUES (1, 1, 'é'), (2, 2, 'b');
";
const POLICY: &str = "
- {data_type: Group, identifier: staff, access_rights: {'*': {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: User, identifier: ann, id: 1, groups: [staff]}
- {data_type: RecordRule, identifier: own, model: doc, rule: Q(owner=uid)}
";

async fn build(db: &DatabaseConnection) -> Result<Guard, Error> {
    Guard::builder(db.clone()).discover().policy(Policy::new()).build().await
}

#[tokio::test]
async fn a_setting_that_cannot_be_honoured_is_named() {
    on_each_database(async |scratch| {
        let settings: &[_] = match scratch.connect().await.get_database_backend() {
            DbBackend::MySql => &[
                ("SET sql_mode = 'ORACLE'", "ORACLE"),
                ("SET sql_mode = 'ANSI_QUOTES,EMPTY_STRING_IS_NULL'", "EMPTY_STRING_IS_NULL"),
                ("SET sql_select_limit = 1000", "sql_select_limit"),
                ("SET sql_select_limit = 0", "sql_select_limit"),
                ("SET NAMES gbk", "character_set_client"),
            ],
            DbBackend::Postgres => {
                &[("SET standard_conforming_strings = off", "standard_conforming_strings")]
            }
            _ => &[("PRAGMA encoding = 'UTF-16le'", "UTF-16le")],
        };
        for (set, name) in settings {
            let db = scratch.connect().await;
            db.execute_unprepared(set).await.unwrap();
            let refusal = build(&db).await.unwrap_err();
            assert!(matches!(&refusal, Error::Invalid(text) if text.contains(name)), "{refusal}");
        }
        build(&scratch.connect().await).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn the_other_modes_work() {
    let modes = "ANSI TRADITIONAL MSSQL DB2 POSTGRESQL HIGH_NOT_PRECEDENCE NO_BACKSLASH_ESCAPES \
        PAD_CHAR_TO_FULL_LENGTH SIMULTANEOUS_ASSIGNMENT NO_UNSIGNED_SUBTRACTION ONLY_FULL_GROUP_BY";
    for mode in modes.split(' ').chain([""]) {
        on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
            let raw = scratch.connect().await;
            raw.execute_unprepared(&format!("SET sql_mode = '{mode}'")).await.unwrap();
            let db = World::with(raw, SCHEMA, POLICY, |it| it.stored_policy()).await.user("ann");
            assert_eq!(rows(&db, "SELECT title FROM doc").await, ["é"], "{mode}");
            denied(write(&db, "UPDATE doc SET owner = 2").await);
            denied(write(&db, "INSERT INTO doc VALUES (3, 2, '')").await);
            let upsert = |id| {
                format!("INSERT INTO doc VALUES ({id}, 1, '') ON DUPLICATE KEY UPDATE title = ''")
            };
            denied(write(&db, &upsert(2)).await);
            assert_eq!(write(&db, &upsert(1)).await, Ok(2), "{mode}");
            assert_eq!(write(&db, "UPDATE doc SET owner = 1").await, Ok(1), "{mode}");
        })
        .await;
    }
}

#[tokio::test]
async fn text_is_compared_as_unicode_in_another_encoding() {
    for encoding in ["WIN1252", "SQL_ASCII"] {
        on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
            let server =
                Scratch { url: std::env::var("ROWGUARD_TEST_POSTGRES").unwrap() }.connect().await;
            let name = scratch.url.split('?').next().unwrap().rsplit('/').next().unwrap();
            let create = format!(
                "CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C'"
            );
            for sql in [format!("DROP DATABASE {name}"), create] {
                server.execute_unprepared(&sql).await.unwrap();
            }
            // In WIN1252 the euro sign comes first.
            let policy = POLICY.replace("Q(owner=uid)", r#"'Q(title__lte="é")'"#);
            let db = World::new(scratch, SCHEMA, &policy).await.user("ann");
            assert_eq!(rows(&db, "SELECT title FROM doc").await, ["b", "é"]);
            denied(write(&db, "INSERT INTO doc VALUES (3, 1, '€')").await);
            assert_eq!(write(&db, "INSERT INTO doc VALUES (3, 1, 'à')").await, Ok(1));
        })
        .await;
    }
}

#[cfg(all(target_os = "linux", feature = "postgres", feature = "mysql"))]
#[tokio::test]
async fn a_table_has_any_case_where_the_server_folds_it() {
    if std::env::var_os("ROWGUARD_TEST_MYSQL").is_none() {
        return;
    }
    let server = crate::faults::server::Server::mariadb_with(" --lower-case-table-names=1").await;
    let db = World::new(&server.scratch(), &SCHEMA.replace("doc", "Doc"), POLICY).await.user("ann");
    for sql in ["SELECT id FROM Doc", "SELECT DOC.id FROM TEST.doc", "SELECT d.id FROM `DOC` AS D"]
    {
        assert_eq!(rows(&db, sql).await, ["1"]);
    }
    denied(write(&db, "UPDATE Doc SET owner = 2").await);
    assert_eq!(write(&db, "UPDATE DOC SET Doc.title = 'x'").await, Ok(1));
    assert_eq!(write(&db, "DELETE D FROM DOC d JOIN Doc e ON e.id = d.id").await, Ok(1));
}
