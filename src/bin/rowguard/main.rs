//! The `rowguard` command. Each subcommand is a call into the library, and a way to print it.

mod args;
mod check;
mod commands;
mod database;
mod query;
mod secrets;
mod terminal;

use std::process::ExitCode;

use clap::Parser;
use rowguard::Error;

/// How the process ends.
#[derive(Clone, Copy)]
enum Status {
    Done = 0,
    Failed = 1,
    Usage = 2,
    Denied = 3,
    Unsupported = 4,
}

/// Why a command stopped.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Library(#[from] Error),
    #[error("{0}")]
    Usage(&'static str),
    #[error("{0}")]
    Other(String),
}

impl From<sea_orm::DbErr> for Failure {
    fn from(error: sea_orm::DbErr) -> Self {
        Failure::Library(error.into())
    }
}

impl Failure {
    fn report(self) -> Status {
        match &self {
            Failure::Library(Error::Policy(diagnostics)) => terminal::diagnose(diagnostics),
            Failure::Library(Error::Database(error)) => terminal::error(database::cause(error)),
            other => terminal::error(other),
        }
        match self {
            Failure::Library(Error::Denied(_)) => Status::Denied,
            Failure::Library(Error::Unsupported(_)) => Status::Unsupported,
            Failure::Usage(_) => Status::Usage,
            Failure::Library(_) | Failure::Other(_) => Status::Failed,
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let status = match args::Cli::try_parse() {
        Ok(cli) => commands::run(cli).await.unwrap_or_else(Failure::report),
        Err(error) if error.use_stderr() => {
            terminal::usage(&error);
            Status::Usage
        }
        // Help or the version was asked for.
        Err(answer) => {
            terminal::written(answer.print()).map_or_else(Failure::report, |()| Status::Done)
        }
    };
    ExitCode::from(status as u8)
}
