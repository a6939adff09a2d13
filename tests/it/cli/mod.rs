//! The `rowguard` binary, run as a user runs it.

mod check;
mod commands;
mod query;
mod tutorial;

use std::path::PathBuf;
use std::process::Command;

use sea_orm::DatabaseConnection;
use serde_json::Value as Json;
use tempfile::TempDir;

use crate::support::{Scratch, run_script};

/// How one run of the binary ended.
#[derive(Debug)]
pub struct Run {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Run {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run {
            status: output.status.code().unwrap(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    /// The standard output of a run that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}{}", self.out, self.err);
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Json {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// The standard error of a run that must have ended with `status` and printed no result.
    #[track_caller]
    pub fn fails(self, status: i32) -> String {
        assert_eq!((self.status, &*self.out), (status, ""), "{}", self.err);
        self.err
    }
}

pub fn binary() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rowguard"));
    command.env_remove("DATABASE_URL").env_remove("CLICOLOR_FORCE");
    command
}

/// A database, and a folder in which commands are run against it.
pub struct Project {
    pub raw: DatabaseConnection,
    pub url: String,
    pub folder: TempDir,
}

impl Project {
    /// With the application's tables and `security/policy.yaml`, and nothing of rowguard's.
    pub async fn new(scratch: &Scratch, schema: &str, policy: &str) -> Project {
        let (raw, folder) = (scratch.connect().await, tempfile::tempdir().unwrap());
        run_script(&raw, schema).await;
        let project = Project { raw, url: scratch.url.clone(), folder };
        project.write("security/policy.yaml", policy);
        project
    }

    pub async fn synced(scratch: &Scratch, schema: &str, policy: &str) -> Project {
        let project = Project::new(scratch, schema, policy).await;
        project.run(&["migrate"]).ok();
        project.run(&["sync", "security"]).ok();
        project
    }

    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = binary();
        command.current_dir(&self.folder).env("DATABASE_URL", &self.url).args(arguments);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Run {
        Run::of(&mut self.command(arguments))
    }

    pub fn query(&self, user: &str, sql: &str) -> Run {
        self.run(&["query", "--as", user, "--format", "json", sql])
    }
}
