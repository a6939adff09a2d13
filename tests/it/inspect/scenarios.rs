//! Scenario files.

use rowguard::inspect::{self, TestReport};
use rowguard::policy::Policy;
use rowguard::{Error, Guard};
use sea_orm::DbBackend;

use super::{SCOPES_POLICY, SCOPES_SCHEMA, on_sqlite, stored};
use crate::sql_cases::{POLICY, SCHEMA, dump};
use crate::support::{on_each_database, on_server, rows};

/// Runs `text` as a file, and gives what is printed with the file's name as `file.yaml`.
async fn run(
    guard: &Guard,
    policy: Option<&str>,
    text: &str,
) -> (Result<TestReport, Error>, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file.yaml");
    std::fs::write(&path, text).unwrap();
    let result = match policy {
        None => inspect::test(guard, &path).await,
        Some(policy) => {
            inspect::test_policy(guard, &Policy::from_yaml(policy).unwrap(), &path).await
        }
    };
    let printed = result.as_ref().map_or_else(Error::to_string, TestReport::to_string);
    (result, printed.replace(path.to_str().unwrap(), "file.yaml"))
}

#[tokio::test]
async fn a_file_runs_in_one_line_and_leaves_nothing() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let state = async || {
            (dump(&world.raw).await, rows(&world.raw, "SELECT row_int FROM rowguard_row_tag").await)
        };
        let before = state().await;
        inspect::test(&world.guard, "tests/cases/scenarios/staff.yaml")
            .await
            .unwrap()
            .ensure_passed()
            .unwrap();
        assert_eq!(state().await, before);
        assert!(world.guard.principal_named("tess").is_err());
    })
    .await;
}

#[tokio::test]
async fn each_kind_of_expectation_can_fail() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let text = "cases:
- {as: staff_user, table: task, read: [1, 2, 3], update: denied}
- {as: staff_user, table: vault, read: [1]}
- {as: staff_user, sql: SELECT id FROM project, rows: [[1], [1]]}
- {as: staff_user, sql: SELECT salary FROM employee WHERE id = 10, rows: [['NULL']]}
- {as: staff_user, sql: DELETE FROM task WHERE id = 3, rows_affected: 1}
- {as: staff_user, sql: DELETE FROM task WHERE id = 1, denied: true}
- {as: staff_user, sql: DELETE FROM task WHERE id = 2, rows_affected: 1}
- {as: staff_user, sql: DELEET FROM vault, denied: true}
- {name: the rows are back, as: staff_user, table: task, read: [1, 2, 4, 6]}";
        let (report, printed) = run(&world.guard, None, text).await;
        assert!(report.unwrap().ensure_passed().is_err());
        insta::allow_duplicates!(insta::assert_snapshot!("failures", printed));

        let text = "cases:\n- {as: staff_user, sql: SELECT task.nope FROM task, denied: true}\n- {as: staff_user, sql: SELECT 1, rows: [[1]]}";
        assert!(run(&world.guard, None, text).await.1.ends_with("1 passed, 1 failed"));
    })
    .await;
}

#[tokio::test]
async fn files_are_tested_before_they_are_synced() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCOPES_SCHEMA, SCOPES_POLICY).await;
        let moved = SCOPES_POLICY.replace("row: 1, user: simpleuser", "row: 3, user: simpleuser");
        let text = "cases:\n- {as: simpleuser, table: item, read: [2, 3]}\n- {as: simpleuser, scope: 2, table: item, read: [2]}";
        run(&world.guard, Some(&moved), text).await.0.unwrap().ensure_passed().unwrap();
        assert!(run(&world.guard, None, text).await.1.contains("read: missing 3; unexpected 1"));
    })
    .await;
}

#[tokio::test]
async fn rows_of_each_type_are_inserted_and_compared() {
    on_each_database(async |scratch| {
        let schema = "CREATE TABLE doc (id UUID PRIMARY KEY, ok BOOLEAN, due DATE, price DECIMAL(6, 2), code CHAR(3), body JSON);\n";
        let policy = "
- {data_type: Group, identifier: core_public, features: [doc.view]}
- {data_type: RecordRule, identifier: r, model: doc, rule: 'Q(ok=True, due__lt=D(days=0), price__gt=1)'}";
        let world = stored(scratch, schema, policy).await;
        let text = "
rows:
  doc:
    - {id: 00000000-0000-4000-8000-0000000000AA, ok: yes, due: 2001-02-03, price: 1.50, code: 007, body: {a: [1]}}
    - {id: 00000000-0000-4000-8000-0000000000bb, ok: no, due: 2001-02-03, price: 2, code: ~}
cases:
  - {anonymous: true, table: doc, read: [00000000-0000-4000-8000-0000000000aa]}
  - {anonymous: true, sql: 'SELECT ok, due, price, code, body FROM doc', rows: [[true, 2001-02-03, 1.5, 007, {a: [1]}]]}";
        run(&world.guard, None, text).await.0.unwrap().ensure_passed().unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_file_that_could_pass_by_mistake_is_refused() {
    on_sqlite(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let mut printed = Vec::new();
        for text in [
            "",
            "cases: []",
            "cases:\n- {as: staff_user, table: task}\n- {as: staff_user, sql: SELECT 1}\n- {table: task, read: []}",
            "cases:\n- {as: staff_user, table: task, raed: [1]}\n- {as: staff_user, table: task, read: }",
            "cases:\n- {as: staf_user, table: task, read: []}\n- {as: staff_user, table: tasks, read: []}",
            "cases:\n- {as: staff_user, table: task, read: [], denied: true}\n- {as: staff_user, table: team_member, read: [1]}",
            "rows: {task: [{id: 9, huors: 1}, {id: x}]}\ncases: []",
            "rows: {task: [{id: 9}]}\ncases: [{as: staff_user, table: task, read: [1]}]",
            "rows: {task: [{hours: 9}]}\ncases: [{as: staff_user, table: task, read: []}]",
            "rows: {task: [{id: 1}]}\ncases: [{as: staff_user, table: task, read: []}]",
            "records:\n- {data_type: Tag, identifier: a}\n- {data_type: User, identifier: b, groups: [staf]}\ncases: []",
        ] {
            let (result, text) = run(&world.guard, None, text).await;
            assert!(matches!(result, Err(Error::Policy(_))), "{text}");
            printed.push(text);
        }
        insta::assert_snapshot!(printed.join("\n\n"));
    })
    .await;
}

#[tokio::test]
async fn a_table_that_cannot_roll_back_is_left_alone() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        let schema = "CREATE TABLE log (id INTEGER PRIMARY KEY) ENGINE = MyISAM;\nINSERT INTO log VALUES (1);\n";
        let world = stored(scratch, schema, "{data_type: User, identifier: root, level: superuser}").await;
        assert_eq!(world.backend(), DbBackend::MySql);
        for text in [
            "rows: {log: [{id: 2}]}\ncases: [{as: root, table: log, read: [2]}]",
            "cases: [{as: root, sql: DELETE FROM log, rows_affected: 1}]",
        ] {
            assert!(run(&world.guard, None, text).await.1.contains("`log` cannot roll back"));
        }
        assert_eq!(rows(&world.raw, "SELECT id FROM log").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn a_case_that_could_not_fail_does_not_pass() {
    crate::support::on_each_database(async |scratch| {
        let policy = "{data_type: User, identifier: root, level: superuser}";
        let world = stored(scratch, "CREATE TABLE log (id INTEGER PRIMARY KEY);\n", policy).await;
        for (case, cause) in [
            ("sql: SELECT id FROM log, rows_affected: 0", "affects no rows"),
            ("sql: DELETE FROM log, rows: []", "gives no rows"),
            ("sql: SELECT id FROM lgo, denied: true", "does not know it"),
        ] {
            let printed =
                run(&world.guard, None, &format!("cases: [{{as: root, {case}}}]")).await.1;
            assert!(printed.contains(cause), "{printed}");
        }
    })
    .await;
}
