//! What `check` prints, and the paths that it, `sync` and `test` take.

use super::Project;
use crate::inspect::on_sqlite;
use crate::sql_cases::{POLICY, SCHEMA};

/// 300 tables in chains of five, under a policy that walls the first of each and grants all.
fn large() -> (String, String) {
    let (mut schema, mut policy) = (String::new(), String::new());
    for at in 0..300 {
        let (columns, keys) = match (at % 5, at % 50) {
            (_, 0) => ("org_id INTEGER".to_owned(), ""),
            (0, _) => ("org_id INTEGER".to_owned(), ", tenant_field: org_id"),
            _ => (format!("up_id INTEGER REFERENCES t{} (id) ON DELETE CASCADE", at - 1), ""),
        };
        schema += &format!("CREATE TABLE t{at} (id INTEGER PRIMARY KEY, {columns});\n");
        policy += &format!("- {{data_type: Model, model: t{at}{keys}}}\n");
    }
    policy += "\
- {data_type: Group, identifier: reader, access_rights: {'*': {methods: [GET]}}}
- {data_type: Group, identifier: writer, access_rights: {'*': {methods: [POST, PUT, DELETE]}}}
- {data_type: Group, identifier: auditor, features: [t10.veiw]}
";
    (schema, policy)
}

#[tokio::test]
async fn a_large_schema_fits_two_screens() {
    on_sqlite(async |scratch| {
        let (schema, policy) = large();
        let project = Project::new(scratch, &schema, &policy).await;
        let check = |options: &[&str]| project.run(&[&["check", "security"], options].concat());
        let run = check(&[]);
        assert!(run.err.lines().count() < 80);
        insta::assert_snapshot!(run.err.replace('\\', "/") + &run.out);

        let total = check(&["--format", "json"]).json().as_array().unwrap().len();
        assert_eq!(run.ok(), format!("the policy is valid, with {total} warnings\n"));
        assert_eq!(check(&["--all"]).err.matches("warning[").count(), total);
        let only = check(&["--only", "cascade"]).err;
        assert_eq!(["warning[", "warning[cascade]"].map(|it| only.matches(it).count()), [240; 2]);
        assert_eq!(check(&["--deny-warnings", "--only", "view"]).ok(), "the policy is valid\n");
        check(&["--deny-warnings", "--only", "view,cascade"]).fails(1);
    })
    .await;
}

#[tokio::test]
async fn check_takes_files_and_sync_does_not() {
    on_sqlite(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        let whole = project.run(&["check", "security"]).ok();
        assert_eq!(project.run(&["check", "security/policy.yaml"]).ok(), whole);
        assert_eq!(project.run(&["check", "security/policy.yaml", "security"]).ok(), whole);
        project.write("_draft.txt", "{data_type: User, identifier: u, groups: [staf]}");
        let message = project.run(&["check", "--only", "view", "security", "_draft.txt"]).fails(1);
        assert!(message.contains("_draft.txt:1:") && message.contains("`staff`?"), "{message}");
        assert!(project.run(&["check", "none.yaml"]).fails(1).contains("it does not exist"));
        // It would remove the records of every other file.
        let message = project.run(&["sync", "security/policy.yaml"]).fails(1);
        assert!(message.contains("give the directory"), "{message}");
    })
    .await;
}

#[tokio::test]
async fn test_takes_a_directory() {
    on_sqlite(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        project.write("tests/_schema.json", "{}");
        assert!(project.run(&["test", "tests"]).fails(1).contains("no scenario files"));
        let case = |key| format!("cases: [{{as: staff_user, table: note, read: [{key}]}}]");
        project.write("tests/a.yaml", case(1));
        project.write("tests/deep/b.yml", case(1));
        assert!(project.run(&["test", "tests"]).ok().ends_with("2 passed, 0 failed\n"));
        project.write("tests/deep/b.yml", case(2));
        let run = project.run(&["test", "--policy", "security", "tests"]);
        assert!(run.status == 1 && run.out.ends_with("1 passed, 1 failed\n"), "{run:?}");
        project.write("tests/c.yaml", "");
        project.write("tests/d.yaml", "case: []");
        let message = project.run(&["test", "tests"]).fails(1);
        assert!(message.contains("c.yaml") && message.contains("d.yaml:1:"), "{message}");
    })
    .await;
}

#[tokio::test]
async fn every_command_that_reads_files_warns_on_standard_error() {
    on_sqlite(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        assert_eq!(project.run(&["sync", "security"]).err, "");
        project.write("security/tag.yaml", b"{data_type: Tag, identifier: zamkni\xeate}");
        project.write("t.yaml", "cases: [{as: staff_user, table: note, read: [1]}]");
        for command in [&["check"][..], &["diff"], &["test", "t.yaml", "--policy"], &["sync"]] {
            let run = project.run(&[command, &["security"]].concat());
            assert!(run.err.starts_with("warning[code-page]"), "{run:?}");
            assert!(run.err.contains("`zamkniête`") && !run.ok().contains("warning["));
        }
        let report = project.run(&["sync", "--format", "json", "security"]).json();
        assert_eq!(report["warnings"][0]["code"], "code-page");

        project.write("empty/notes.md", "");
        let run = project.run(&["sync", "empty"]);
        assert!(run.status == 0 && run.err.starts_with("warning[deletes-all]"), "{run:?}");
    })
    .await;
}
