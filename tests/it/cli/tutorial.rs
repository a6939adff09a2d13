//! Follows `docs/tutorial.md`: runs its SQL, saves its files, and runs its commands.

use sea_orm::Database;

use super::{Run, binary};
use crate::support::run_script;

#[tokio::test]
async fn the_tutorial_prints_what_it_shows() {
    let page = include_str!("../../../docs/tutorial.md").replace("\r\n", "\n");
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}/crm.db?mode=rwc", folder.path().display());
    let db = Database::connect(url).await.unwrap();
    let (mut variables, mut commands) = (Vec::new(), 0);

    for block in page.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sql", script) => run_script(&db, script).await,
            ("yaml", text) => {
                let path =
                    folder.path().join(text.lines().next().unwrap().strip_prefix("# ").unwrap());
                std::fs::create_dir_all(path.parent().unwrap()).unwrap();
                std::fs::write(path, text).unwrap();
            }
            ("console", session) => {
                for step in format!("\n{session}").split("\n$ ").skip(1) {
                    let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
                    let words = shlex::split(line).unwrap();
                    if words[0] == "export" {
                        let (name, value) = words[1].split_once('=').unwrap();
                        variables.push((name.to_owned(), value.to_owned()));
                        continue;
                    }
                    assert_eq!(words[0], "rowguard");
                    let run = Run::of(
                        binary().current_dir(&folder).envs(variables.clone()).args(&words[1..]),
                    );
                    let printed = (run.err + &run.out).replace('\\', "/");
                    assert!(printed.trim_end() == shown.trim_end(), "$ {line}\n{printed}");
                    let fails = shown.starts_with("error") || shown.contains("FAILED");
                    assert_eq!(run.status != 0, fails, "{line}");
                    commands += 1;
                }
            }
            (language, _) => assert!(["sh", "rust"].contains(&language)),
        }
    }
    assert_eq!(commands, page.matches("\n$ rowguard").count());
    assert!(commands > 10);
}
