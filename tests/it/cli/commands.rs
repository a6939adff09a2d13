//! Every command but `query`, and what all have in common.

use std::process::Stdio;

use sea_orm::ConnectionTrait;
use serde_json::{Value as Json, json};

use super::{Project, Run, binary};
use crate::inspect::on_sqlite;
use crate::sql_cases::{POLICY, SCHEMA};
use crate::support::{on_each_database, on_server, rows};

#[tokio::test]
async fn sync_needs_the_tables_and_is_idempotent() {
    on_each_database(async |scratch| {
        let project = Project::new(scratch, SCHEMA, POLICY).await;
        assert!(project.run(&["check", "security"]).ok().starts_with("the policy is valid"));
        assert!(project.run(&["sync", "security"]).fails(1).contains("`rowguard migrate`"));
        project.run(&["migrate"]).ok();
        project.run(&["migrate"]).ok();
        let sync = || project.run(&["sync", "--format", "json", "security"]).json();
        assert_eq!(sync()["created"], 19);
        let again = sync();
        assert_eq!((&again["created"], &again["unchanged"]), (&json!(0), &json!(19)));
    })
    .await;
}

#[tokio::test]
async fn a_misspelling_stops_sync_and_changes_nothing() {
    on_each_database(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        let state = async || {
            let sql = "SELECT revision FROM rowguard_state UNION ALL SELECT COUNT(*) FROM rowguard_record";
            rows(&project.raw, sql).await
        };
        let before = state().await;
        project.write("security/valid.yaml", "{data_type: Tag, identifier: south}");
        for (record, wrong, right) in [
            ("{data_type: Group, identifier: g, tag_scope: [west]}", "tag_scope", "tag_scopes"),
            ("{data_type: RecordRule, identifier: r, model: task, rule: Q(huors=1)}", "huors", "hours"),
            ("{data_type: User, identifier: u, groups: [staf]}", "staf", "staff"),
            ("{data_type: Group, identifier: g, tag_scopes: [wset]}", "wset", "west"),
        ] {
            project.write("security/my rules/new.yaml", record);
            let message = project.run(&["sync", "security"]).fails(1);
            for part in [&format!("`{wrong}`"), "new.yaml:1:", &format!("did you mean `{right}`?")] {
                assert!(message.contains(part), "{message}");
            }
            assert_eq!(state().await, before);
        }
    })
    .await;
}

#[tokio::test]
async fn check_tells_every_error_at_once_and_warnings_on_standard_error() {
    on_sqlite(async |scratch| {
        let project = Project::new(scratch, SCHEMA, POLICY).await;
        let run = project.run(&["check", "--all", "security"]);
        assert!(run.err.contains("warning[no-policy]: table `vault`") && !run.err.contains('\x1b'), "{run:?}");
        assert_eq!(run.ok(), "the policy is valid, with 6 warnings\n");
        project.run(&["check", "--deny-warnings", "security"]).fails(1);
        project.run(&["check", "--deny-warnings", "--allow", "no-policy", "security"]).fails(1);
        let allowing = project.run(&["check", "--deny-warnings", "--allow", "no-policy,missing-index", "security"]);
        assert_eq!((&*allowing.err, &*allowing.out, allowing.status), ("", "the policy is valid\n", 0));
        assert_eq!(project.run(&["check", "--format", "json", "security"]).json()[0]["code"], "no-policy");

        project.write("security/a.yaml", "- {data_type: Tag, identifier: south, parnet: west}\n");
        project.write("security/b.json", r#"{"data_type": "FieldLock", "identifier": "l", "model": "task", "fields": ["huors"], "when": "Q("}"#);
        let message = project.run(&["check", "security"]).fails(1).replace('\\', "/");
        insta::assert_snapshot!(message);
    })
    .await;
}

#[tokio::test]
async fn answers_are_available_as_json() {
    on_each_database(async |scratch| {
        let project = Project::synced(scratch, SCHEMA, POLICY).await;
        let json = |arguments: &[&str]| project.run(&[arguments, &["--format", "json"]].concat()).json();
        let allowed = |told: Json| {
            assert_eq!(told.as_object().unwrap().len(), 4);
            ["read", "create", "update", "delete"].map(|op| {
                assert!(told[op]["reasons"][0].is_string());
                told[op]["allowed"].as_bool().unwrap()
            })
        };
        assert_eq!(allowed(json(&["explain", "--as", "staff_user", "task", "2"])), [true, true, false, false]);
        assert_eq!(allowed(json(&["explain", "--as", "staff_user", "note"])), [true, true, false, false]);
        assert_eq!(allowed(json(&["explain", "--anonymous", "team_member", "1", "10"])), [false; 4]);
        project.run(&["explain", "--as", "staff_user", "task", "77"]).fails(1);

        let user = json!({"kind": "user", "identifier": "staff_user"});
        assert_eq!(json(&["who-can", "update", "task", "1"])["allowed"][0]["subject"], user);
        assert_eq!(json(&["who-can", "update", "task", "2"]), json!({"allowed": []}));
        assert_eq!(
            json(&["matrix", "--as", "staff_user"])["entries"][0],
            json!({"subject": user, "table": "employee", "read": "some", "create": "none", "update": "some", "delete": "none", "hidden_fields": ["salary"]})
        );
        assert_eq!(json(&["diff", "security"]), json!({"rows": [], "fields": [], "holdings": []}));

        project.write("t.yaml", "cases: [{as: staff_user, table: note, read: [1]}]");
        assert_eq!(json(&["test", "t.yaml"])["cases"][0]["failures"], json!([]));
        project.write("u.yaml", "cases: [{as: staff_user, table: note, read: [2]}]");
        let run = project.run(&["test", "--policy", "security", "t.yaml", "u.yaml"]);
        assert!(run.status == 1 && run.out.ends_with("1 passed, 1 failed\n"), "{run:?}");
        assert_eq!(rows(&project.raw, "SELECT COUNT(*) FROM rowguard_row_tag").await, ["4"]);
    })
    .await;
}

#[tokio::test]
async fn init_overwrites_no_policy() {
    on_sqlite(async |scratch| {
        let project = Project::new(scratch, SCHEMA, "").await;
        project.run(&["init", "first"]).ok();
        let schema =
            std::fs::read_to_string(project.folder.path().join("first/_schema.json")).unwrap();
        assert_eq!(schema.parse::<Json>().unwrap(), rowguard::policy::json_schema());
        assert_eq!(Run::of(binary().arg("schema")).ok(), schema);
        let edited = project.write("first/models.yaml", "# mine");
        assert!(project.run(&["init", "first"]).fails(1).contains("exists already"));
        assert_eq!(std::fs::read_to_string(edited).unwrap(), "# mine");
    })
    .await;
}

#[test]
fn only_migrate_creates_a_sqlite_file() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &[&str]| Run::of(binary().current_dir(&folder).args(arguments));
    let url = "sqlite://my app.db?mode=rwc";
    for command in
        [&["query", "--elevate", "SELECT 1"][..], &["sync", "."], &["check", "."], &["init"]]
    {
        assert!(
            run(&[command, &["--database-url", url]].concat())
                .fails(1)
                .contains("`my app.db` does not exist")
        );
        assert!(run(command).fails(2).contains("DATABASE_URL"));
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    run(&["--database-url", "sqlite://my app.db", "migrate"]).ok();
    assert_eq!(
        run(&["--database-url", url, "query", "--elevate", "--format", "csv", "SELECT 1 AS n"])
            .ok(),
        "n\n1\n"
    );
}

#[tokio::test]
async fn a_mariadb_url_is_a_mysql_url() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        let url = scratch.url.replacen("mysql:", "mariadb:", 1);
        Run::of(binary().args(["migrate", "--database-url", &url])).ok();
        scratch.connect().await.execute_unprepared("SELECT 1 FROM rowguard_state").await.unwrap();
    })
    .await;
}

#[test]
fn no_message_holds_a_password() {
    // A server of the test's own, which hangs up on everyone.
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let host = server.local_addr().unwrap();
    std::thread::spawn(move || server.incoming().for_each(drop));
    for url in [
        format!("postgres://app:s3cret@{host}/db"),
        format!("mysql://app:a@s3cret@{host}/db"),
        format!("postgres://{host}/db?password=s3cret"),
        format!("postgres://{host}/s3cret@{host}/db"),
        format!("oracle://app:s3cret@{host}/db"),
        "postgres://app:s3cret@[/db".to_owned(),
    ] {
        let runs = [
            (Run::of(binary().args(["migrate", "--database-url", &url])), 1),
            (Run::of(binary().env("DATABASE_URL", &url).arg("--help")), 0),
            (Run::of(binary().env("DATABASE_URL", &url).args(["migrate", "--help"])), 0),
            (Run::of(binary().args(["migrate", &url])), 2),
            (Run::of(binary().args(["check", &url, "--database-url", "sqlite::memory:"])), 1),
        ];
        for (run, status) in runs {
            assert!(run.status == status && !format!("{run:?}").contains("s3cret"), "{run:?}");
        }
    }
}

#[test]
fn every_command_has_an_example_and_completes() {
    let help = Run::of(binary().arg("--help")).ok();
    let script = Run::of(binary().args(["completions", "bash"])).ok();
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed
        .filter_map(|line| line.split_whitespace().next())
        .filter(|it| *it != "help")
        .collect();
    assert_eq!(commands.len(), 13);
    for command in commands {
        let help = Run::of(binary().args([command, "--help"])).ok();
        assert!(
            help.split_once("Example").unwrap().1.contains(&format!("rowguard {command}")),
            "{help}"
        );
        assert!(!help.contains('\x1b') && script.contains(command));
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    for arguments in [&["schema"][..], &["completions", "zsh"], &["--help"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let run = Run::of(binary().args(arguments).stdout(Stdio::from(writer)));
        assert_eq!((run.status, &*run.err), (0, ""), "{arguments:?}");
    }
}

#[tokio::test]
async fn report_shows_a_trials_findings_until_they_are_cleared() {
    use crate::support::{World, rows};
    use crate::trial::{POLICY, SCHEMA};
    on_each_database(async |scratch| {
        let project = Project::new(scratch, SCHEMA, POLICY).await;
        assert!(project.run(&["report"]).fails(1).contains("rowguard migrate"));
        let world = World::with(project.raw.clone(), "", POLICY, |it| it.trial(rowguard::Trial::all())).await;
        for id in [1, 2] {
            rows(&world.user("ann"), &format!("SELECT id FROM salary WHERE id = {id}")).await;
        }
        world.guard.flush_trial().await.unwrap();

        let json = project.run(&["report", "--format", "json"]).json();
        assert_eq!((&json["entries"][0]["cause"], &json["entries"][0]["count"]), (&"denied".into(), &2.into()));
        let text = project.run(&["report", "--clear"]).ok();
        let expected = "salary
      2  read, denied: none of the caller's groups may read it
         groups    `sales`
         allow by  {data_type: ModelAccess, identifier: sales_read_salary, name: sales_read_salary, \
model: salary, group: sales, read_perm: true}
         2 of      SELECT id FROM salary WHERE id = ?
";
        assert!(text.starts_with(expected), "{text}");
        assert_eq!(project.run(&["report"]).ok(), "there are no findings\n");
    })
    .await;
}
