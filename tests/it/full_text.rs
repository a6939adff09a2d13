//! Full-text search beside a hidden field: it keeps its index, and does not find hidden words.

use sea_orm::{ConnectionTrait, DbBackend, Statement};

use crate::support::{Scratch, World, on_server, rows, try_rows, unsupported, write};

#[tokio::test]
async fn mariadb_searches_through_the_index_beside_a_field_that_is_hidden_row_by_row() {
    const SCHEMA: &str = "
CREATE TABLE article (id INT PRIMARY KEY, project_id INT, body TEXT, phone VARCHAR(9), FULLTEXT (body), FULLTEXT (phone));
INSERT INTO article VALUES (1, 1, 'green apples', 'one'), (2, 2, 'green apples', 'two'), (3, 3, 'red apples', 'three'), (4, 1, 'pears', 'four');
";
    const POLICY: &str = "
- {data_type: User, identifier: ann, id: 10, role: staff}
- {data_type: Model, model: article, access: [projects], project_field: project_id, personal_info: [phone]}
- {data_type: ProjectMember, user: ann, project_id: 1}
- {data_type: ProjectMember, user: ann, project_id: 3, can_read_personal_info: true}
";
    on_server("ROWGUARD_TEST_MYSQL", async |scratch: &Scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("ann");
        let search = "MATCH (body) AGAINST ('apples')";
        for (sql, expected) in [
            (format!("SELECT id FROM article WHERE {search}"), ["1", "3"]),
            (
                format!("SELECT id, phone FROM article WHERE {search} AND id > 0"),
                ["1|NULL", "3|three"],
            ),
            (
                format!("SELECT * FROM article WHERE {search} > 0 ORDER BY {search}"),
                ["1|1|green apples|NULL", "3|3|red apples|three"],
            ),
        ] {
            assert_eq!(rows(&db, &sql).await, expected, "{sql}");
            let sent =
                db.rewrite(&Statement::from_string(DbBackend::MySql, &sql)).unwrap().remove(0);
            let explain =
                Statement { sql: sent.sql.replacen("SELECT ", "EXPLAIN SELECT ", 1), ..sent };
            let steps = world.raw.query_all_raw(explain).await.unwrap();
            let mut kinds = steps.iter().filter_map(|step| step.try_get::<String>("", "type").ok());
            assert!(kinds.any(|kind| kind == "fulltext"), "{sql}");
        }
        let either = format!("SELECT id, phone FROM article WHERE {search} OR id = 4");
        assert_eq!(rows(&db, &either).await, ["1|NULL", "3|three", "4|NULL"]);
        let absent = format!(
            "SELECT x, phone FROM (SELECT 2 AS x) s LEFT JOIN article ON id = x WHERE NOT {search}"
        );
        assert_eq!(rows(&db, &absent).await, ["2|NULL"]);

        let hidden = "WHERE MATCH (phone) AGAINST ('four')";
        assert!(
            unsupported(try_rows(&db, &format!("SELECT id FROM article {hidden}")).await)
                .contains("`phone`")
        );
        unsupported(write(&db, &format!("UPDATE article SET body = '' {hidden}")).await);
        assert_eq!(
            write(&db, &format!("UPDATE article SET body = '' WHERE {search}")).await,
            Ok(2)
        );
    })
    .await;
}

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn sqlite_searches_only_the_columns_that_the_caller_sees() {
    const SCHEMA: &str = "
CREATE VIRTUAL TABLE doc USING fts5 (title, body, secret);
CREATE VIRTUAL TABLE old USING fts4 (title, secret);
CREATE VIEW older AS SELECT title, secret FROM old;
CREATE VIRTUAL TABLE terms USING fts5vocab (doc, row);
INSERT INTO doc VALUES ('green', 'apples', 'swordfish'), ('red', 'apples', 'green');
INSERT INTO old VALUES ('green', 'swordfish');
";
    const POLICY: &str = r#"
- {data_type: Group, identifier: staff, access_rights: {"*": {methods: [GET, POST, PATCH], attribute_access: {secret: none}}}}
- {data_type: User, identifier: ann, id: 1, groups: [staff]}
"#;
    let world = World::new(&Scratch { url: "sqlite::memory:".into() }, SCHEMA, POLICY).await;
    let db = world.user("ann");
    for (words, expected) in [
        ("green apples", &["1"][..]),
        ("apples NOT swordfish", &["1", "2"]),
        ("swordfish", &[]),
        ("secret: sword*", &[]),
        ("{title secret}: green", &["1"]),
    ] {
        for list in ["rowid", "rowid + COALESCE(secret, 0)"] {
            for subject in ["doc", "d.doc"] {
                let sql = format!(
                    "SELECT {list} FROM doc d WHERE {subject} MATCH '{words}' ORDER BY rank"
                );
                assert_eq!(rows(&db, &sql).await, expected, "{sql}");
            }
        }
    }
    assert_eq!(rows(&db, "SELECT * FROM doc WHERE title MATCH 'red'").await, ["red|apples|NULL"]);
    assert!(rows(&db, "SELECT * FROM doc WHERE title MATCH 'secret: swordfish'").await.is_empty());
    let escape = "SELECT title FROM doc WHERE doc MATCH 'none) OR (secret: swordfish'";
    assert!(try_rows(&db, escape).await.unwrap_err().to_string().contains("syntax error"));
    for sql in [
        "SELECT title FROM doc WHERE secret MATCH 'swordfish'",
        "SELECT title FROM doc WHERE doc = 'swordfish'",
        "SELECT 1 FROM (SELECT doc AS d FROM doc) WHERE d MATCH 'swordfish'",
        "SELECT rank FROM doc WHERE doc MATCH 'apples' AND rank MATCH 'highlight(2, '''', '''')'",
        "SELECT rank AS r FROM doc WHERE doc MATCH 'apples' AND r = 'highlight(2, '''', '''')'",
        "SELECT title FROM old WHERE title MATCH 'secret:swordfish'",
        "SELECT title FROM older WHERE title MATCH 'secret:swordfish'",
    ] {
        unsupported(try_rows(&db, sql).await);
    }
    assert_eq!(rows(&db, "SELECT * FROM old").await, ["green|NULL"]);
    assert_eq!(write(&db, "INSERT INTO doc (rowid, title) VALUES (9, 'nine')").await, Ok(1));
    assert_eq!(rows(&db, "SELECT rowid FROM doc WHERE doc MATCH 'nine'").await, ["9"]);
    unsupported(write(&db, "INSERT INTO doc (doc) VALUES ('delete-all')").await);
    unsupported(write(&db, "UPDATE doc SET rowid = 5").await);
    assert_eq!(rows(&db, "SELECT * FROM older").await, ["green|NULL"]);
    assert_eq!(
        write(&db, "UPDATE doc SET title = 'x' WHERE doc MATCH 'secret: sword*'").await,
        Ok(0)
    );
    assert_eq!(write(&db, "UPDATE doc SET title = secret WHERE doc MATCH 'red'").await, Ok(1));
    assert_eq!(
        rows(&world.raw, "SELECT title, secret FROM doc").await,
        ["NULL|green", "green|swordfish", "nine|NULL"]
    );

    for table in ["doc_content", "doc_data", "old_content", "terms"] {
        let sql = format!("SELECT COUNT(*) > 0 FROM {table}");
        crate::support::denied(try_rows(&db, &sql).await);
        assert_eq!(rowguard::elevate(rows(&db, &sql)).await, ["1"]);
    }
}
