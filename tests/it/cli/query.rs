//! `rowguard query`.

use sea_orm::{DbBackend, TransactionTrait};
use serde_json::{Value as Json, json};

use super::Project;
use crate::inspect::on_sqlite;
use crate::sql_cases::{POLICY, SCHEMA, TABLES, as_text, dump, reads, writes};
use crate::support::{on_each_database, rows, run_script, write};

#[tokio::test]
async fn reads_give_their_stated_rows() {
    on_each_database(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        for case in reads(project.raw.get_database_backend()) {
            let run = project.query("staff_user", &case.sql);
            let Some(expected) = case.rows else {
                assert!(
                    matches!(run.status, 3 | 4) && run.out.is_empty(),
                    "{}: {run:?}",
                    case.name
                );
                continue;
            };
            let found: Vec<Vec<Json>> = serde_json::from_value(run.json()["rows"].take()).unwrap();
            assert_eq!(as_text(&found), as_text(&expected), "{}", case.name);
            assert!(expected.iter().all(|row| found.contains(row)), "{}: {found:?}", case.name);
        }
    })
    .await;
}

#[tokio::test]
async fn writes_leave_their_stated_data() {
    on_each_database(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        let fresh = dump(&project.raw).await;
        for case in writes(project.raw.get_database_backend()) {
            let reference = project.raw.begin().await.unwrap();
            if !case.same_as.is_empty() {
                write(&reference, &case.same_as).await.unwrap();
            }
            let expected = dump(&reference).await;
            reference.rollback().await.unwrap();

            let run = project.query("staff_user", &case.sql);
            match case.rows_affected {
                Some(count) => assert_eq!(run.json()["rows_affected"], count, "{}", case.name),
                None => assert!(matches!(run.status, 3 | 4), "{}: {run:?}", case.name),
            }
            assert_eq!(dump(&project.raw).await, expected, "{}", case.name);

            if expected != fresh {
                let empty = TABLES.iter().rev().map(|table| format!("DELETE FROM {table};\n"));
                let fill = SCHEMA.split_inclusive('\n').filter(|line| line.starts_with("INSERT"));
                run_script(&project.raw, &empty.chain(fill.map(Into::into)).collect::<String>())
                    .await;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn results_keep_their_columns_and_a_write_runs_once() {
    on_each_database(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        let query = |sql| project.query("staff_user", sql).json();
        assert_eq!(
            query(
                "SELECT t.id, p.id FROM task t JOIN project p ON p.id = t.project_id WHERE t.id = 2"
            ),
            json!({"columns": ["id", "id"], "rows": [[2, 1]], "rows_affected": 0})
        );
        assert_eq!(
            query("SELECT id, hours AS h FROM task WHERE id = 3"),
            json!({"columns": ["id", "h"], "rows": [], "rows_affected": 0})
        );
        assert_eq!(query("SELECT SUM(hours) FROM task")["rows"], json!([[18]]));
        assert_eq!(
            query("UPDATE task SET hours = hours + 1 WHERE id = 1"),
            json!({"columns": [], "rows": [], "rows_affected": 1})
        );
        assert_eq!(
            query("UPDATE task SET hours = hours + 1 WHERE id = 1 RETURNING id, hours"),
            json!({"columns": ["id", "hours"], "rows": [[1, 4]], "rows_affected": 1})
        );
        assert_eq!(
            query("UPDATE task SET hours = 0 WHERE id = 3 RETURNING hours"),
            json!({"columns": ["hours"], "rows": [], "rows_affected": 0})
        );
        assert_eq!(rows(&project.raw, "SELECT hours FROM task WHERE id = 1").await, ["4"]);

        let elevated = |sql| project.run(&["query", "--elevate", "--format", "json", sql]).json();
        assert_eq!(elevated("INSERT INTO vault SELECT id + 1, 7 FROM vault")["rows_affected"], 1);
        assert_eq!(
            elevated("INSERT INTO vault VALUES (3, 8) RETURNING amount"),
            json!({"columns": ["amount"], "rows": [[8]], "rows_affected": 1})
        );
        assert_eq!(elevated("DELETE FROM vault")["rows_affected"], 3);
    })
    .await;
}

#[tokio::test]
async fn each_column_type_is_shown() {
    on_each_database(async |scratch| {
        let backend = scratch.connect().await.get_database_backend();
        let uuid = "00000000-0000-4000-8000-0000000000ab";
        let quoted_uuid = format!("'{uuid}'");
        // The declared type, a literal, and the JSON that it prints as.
        let mut cases = vec![
            ("SMALLINT", "-3", "-3"),
            ("BIGINT", "9007199254740993", "9007199254740993"),
            ("DOUBLE PRECISION", "0.1", "0.1"),
            ("DECIMAL(10, 2)", "-12.25", "-12.25"),
            ("TEXT", "'é\"'", r#""é\"""#),
            ("CHAR(2)", "'12'", r#""12""#),
            ("DATE", "'2030-01-31'", r#""2030-01-31""#),
            ("TIME", "'09:05:00'", r#""09:05:00""#),
            ("TIMESTAMP", "'2030-01-31 09:05:00'", r#""2030-01-31 09:05:00""#),
            ("INTEGER", "NULL", "null"),
        ];
        let shown_uuid = format!("\"{uuid}\"");
        cases.push(("UUID", &quoted_uuid, &shown_uuid));
        let long = "123456789012345678901234567890123.00050";
        cases.extend(match backend {
            DbBackend::Postgres => vec![
                ("BOOLEAN", "TRUE", "true"),
                ("REAL", "0.1", "0.1"),
                ("REAL", "'NaN'", r#""NaN""#),
                ("NUMERIC", long, long),
                ("NUMERIC", "0.000012", "0.000012"),
                ("NUMERIC", "100000000", "100000000"),
                ("BYTEA", r"'\x00ff'", r#""\\x00ff""#),
                ("JSONB", r#"'{"a": [1]}'"#, r#"{"a":[1]}"#),
                ("TIMESTAMPTZ", "'2030-01-31 09:00+01'", r#""2030-01-31 08:00:00+00:00""#),
                ("DATE", "'infinity'", r#""infinity""#),
                ("INTERVAL", "'3 days 25 hours'", r#""3 days 25:00:00""#),
                ("INTEGER[]", "'{{1,2},{3,NULL}}'", "[[1,2],[3,null]]"),
                ("TEXT[]", "'{}'", "[]"),
                ("INET", "'10.0.0.0/8'", r#""10.0.0.0/8""#),
                ("INT4RANGE", "'[1,5)'", r#""[1,5)""#),
                ("BIT(3)", "'101'", r#""101""#),
                ("MONEY", "1.5", "1.50"),
                ("mood", "'calm'", r#""calm""#),
            ],
            DbBackend::MySql => vec![
                ("BOOLEAN", "TRUE", "1"),
                ("FLOAT", "0.1", "0.1"),
                ("BIGINT UNSIGNED", "18446744073709551615", "18446744073709551615"),
                ("DECIMAL(40, 5)", long, long),
                ("BLOB", "x'00ff'", r#""\\x00ff""#),
                ("VARCHAR(9) COLLATE utf8mb4_bin", "'Ann'", r#""Ann""#),
                ("ENUM('calm')", "'calm'", r#""calm""#),
                ("TIME", "'-30:00:00'", r#""-30:00:00""#),
                ("YEAR", "2030", "2030"),
                ("BIT(9)", "b'100000001'", "257"),
                ("DATETIME", "'0000-00-00'", "null"),
            ],
            _ => vec![
                ("BOOLEAN", "TRUE", "1"),
                ("BLOB", "x'00ff'", r#""\\x00ff""#),
                ("INTEGER", "'x'", r#""x""#),
            ],
        });
        let list = |parts: Vec<String>| parts.join(",");
        let schema = format!(
            "{}CREATE TABLE sample ({});\nINSERT INTO sample VALUES ({});\n",
            if backend == DbBackend::Postgres {
                "CREATE TYPE mood AS ENUM ('calm');\n"
            } else {
                ""
            },
            list(cases.iter().enumerate().map(|(at, case)| format!("c{at} {}", case.0)).collect()),
            list(cases.iter().map(|case| case.1.into()).collect()),
        );
        let project = Project::synced(scratch, &schema, "").await;
        let out =
            project.run(&["query", "--elevate", "--format", "json", "SELECT * FROM sample"]).ok();
        let expected = format!(
            "[[{}]],\"rows_affected\":0}}\n",
            list(cases.iter().map(|case| case.2.into()).collect())
        );
        assert_eq!(out.split_once("\"rows\":").unwrap().1, expected);
    })
    .await;
}

#[tokio::test]
async fn the_exit_status_says_what_went_wrong() {
    on_each_database(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        assert!(project.query("nobody", "SELECT 1").fails(1).contains("`nobody`"));
        assert!(project.query("staff_user", "SELECT abs(1, 2) FROM task").fails(1).contains("abs"));
        assert!(
            project.query("staff_user", "SELECT task.nope FROM task").fails(4).contains("nope")
        );
        project.run(&["query", "SELECT 1"]).fails(2);
        project.run(&["query", "--anonymous", "--elevate", "SELECT 1"]).fails(2);
        assert!(project.query("staff_user", "SELECT * FROM vault").fails(3).contains("`vault`"));
        project.run(&["query", "--anonymous", "SELECT * FROM task"]).fails(3);
        assert!(project.query("staff_user", "DROP TABLE task").fails(4).contains("`DROP`"));
    })
    .await;
}

#[tokio::test]
async fn stored_text_stays_text() {
    on_sqlite(async |scratch| {
        let schema = "CREATE TABLE memo (n INTEGER, body TEXT);\n\
            INSERT INTO memo VALUES (-1, '=1+1'), (2, ' @x;-2'), (NULL, 'a' || char(27) || '[2J' || char(10) || '日本');\n";
        let project = Project::synced(scratch, schema, "").await;
        let show = |format| {
            let sql = "SELECT body AS \"+b\", n FROM memo";
            project.run(&["query", "--elevate", "--format", format, sql]).ok()
        };
        assert_eq!(show("csv"), "'+b,n\n'=1+1,-1\n' @x;'-2,2\n\"a\x1b[2J\n日本\",\n");
        assert_eq!(
            show("table").lines().collect::<Vec<_>>(),
            [
                "+b                n",
                "----------------  ----",
                "=1+1              -1",
                " @x;-2            2",
                r"a\u{1b}[2J\n日本  NULL",
                "(3 rows)",
            ]
        );
    })
    .await;
}

#[tokio::test]
async fn a_dry_run_prints_the_sql_and_writes_nothing() {
    on_each_database(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        let before = dump(&project.raw).await;
        let dry = |sql| project.run(&["query", "--as", "staff_user", "--dry-run", sql]);
        let out = dry("DELETE FROM task").ok();
        assert!(
            out.contains("DELETE FROM") && out.contains("owner_id") && out.contains("10"),
            "{out}"
        );
        dry("DELETE FROM vault").fails(3);
        assert_eq!(dump(&project.raw).await, before);
    })
    .await;
}

#[tokio::test]
async fn licences_functions_tags_and_scopes_are_passed_on() {
    on_sqlite(async |scratch| {
        let policy = format!(
            "{POLICY}- {{data_type: Model, model: vault, license: gold}}\n\
             - {{data_type: Model, model: note, scope_field: project_id}}\n\
             - {{data_type: ModelAccess, identifier: new, name: New, model: report, group: staff, create_perm: true}}\n"
        );
        let project = Project::synced(scratch, SCHEMA, &policy).await;
        let run = |arguments: &[&str]| project.run(&[&["query", "--format", "csv"], arguments].concat());
        run(&["--elevate", "SELECT amount FROM vault"]).fails(3);
        assert_eq!(run(&["--elevate", "--license", "gold", "SELECT amount FROM vault"]).ok(), "amount\n42\n");

        let sql = "SELECT sqlite_compileoption_used('x') AS v";
        run(&["--anonymous", sql]).fails(4);
        assert_eq!(run(&["--anonymous", "--function", "sqlite_compileoption_used", sql]).ok(), "v\n0\n");

        let sql = "INSERT INTO report (id) VALUES (9)";
        run(&["--as", "staff_user", sql]).fails(3);
        run(&["--as", "staff_user", "--tag", "east", sql]).fails(3);
        run(&["--as", "staff_user", "--tag", "north", sql]).ok();
        assert_eq!(rows(&project.raw, "SELECT tag FROM rowguard_row_tag WHERE row_int = 9").await, [":north"]);

        assert_eq!(run(&["--as", "staff_user", "--scope", "1", "SELECT id FROM note"]).ok(), "id\n1\n");
        assert_eq!(run(&["--as", "staff_user", "--scope", "2", "SELECT id FROM note"]).ok(), "id\n");
    })
    .await;
}
