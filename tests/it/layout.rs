//! The layout of `src/sql` that `docs/architecture.md` describes.

use std::path::{Path, PathBuf};

const FOLDERS: [&str; 7] = ["text", "dialect", "syntax", "resolve", "protect", "plan", "print"];

/// Each file under a folder of `src/sql`, without its comments.
fn sources(folder: &str) -> Vec<(PathBuf, String)> {
    let mut pending = vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("src/sql").join(folder)];
    let mut found = Vec::new();
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
            found.push((path, code.collect::<Vec<_>>().join("\n")));
        }
    }
    found
}

#[test]
fn each_folder_imports_only_from_those_before_it() {
    for (position, folder) in FOLDERS.iter().enumerate() {
        for (path, code) in sources(folder) {
            let parent = if path.ends_with(format!("{folder}/mod.rs")) { "super" } else { "sql" };
            for later in &FOLDERS[position + 1..] {
                for import in [format!("sql::{later}"), format!("{parent}::{later}::")] {
                    assert!(!code.contains(&import), "{} uses `{later}`", path.display());
                }
            }
            assert!(!code.contains("crate::sql::{"), "{} uses a re-export", path.display());
        }
    }
}

#[test]
fn only_the_dialects_ask_which_database_it_is() {
    let questions =
        ["Dialect::Postgres", "Dialect::Sqlite", "Dialect::M", "is_mysql", "DbBackend::"];
    for (path, code) in FOLDERS.iter().filter(|it| **it != "dialect").flat_map(|it| sources(it)) {
        for question in questions {
            assert!(!code.contains(question), "{} has `{question}`", path.display());
        }
    }
}

#[test]
fn only_protect_asks_the_policy() {
    for (path, code) in FOLDERS.iter().filter(|it| **it != "protect").flat_map(|it| sources(it)) {
        assert!(!code.contains("Decider"), "{} has the decider", path.display());
    }
}
