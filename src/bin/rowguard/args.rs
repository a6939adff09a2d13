//! The command line.

use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use rowguard::{Error, Guard, Principal};

/// Row-level authorization for sea-orm: load, try and explain a policy.
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  export DATABASE_URL=sqlite://app.db
  rowguard migrate
  rowguard sync security
  rowguard query --as ann 'SELECT * FROM lead'

Exit status: 0 done, 1 error, 2 usage, 3 denied, 4 statement not supported."
)]
pub struct Cli {
    #[command(flatten)]
    pub settings: Settings,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Args)]
#[command(next_help_heading = "Database")]
pub struct Settings {
    /// A sqlite:, postgres://, mysql:// or mariadb:// URL
    #[arg(long, global = true, env = "DATABASE_URL", hide_env_values = true, value_name = "URL")]
    pub database_url: Option<String>,
    /// Hold a licence, as the application's guard does (repeatable)
    #[arg(long = "license", global = true, value_name = "NAME")]
    pub licenses: Vec<String>,
    /// Allow an SQL function, as the application's guard does (repeatable)
    #[arg(long = "function", global = true, value_name = "NAME")]
    pub functions: Vec<String>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Create or upgrade rowguard's tables
    #[command(after_help = "Example:\n  rowguard migrate --database-url sqlite://app.db")]
    Migrate,
    /// Import policy files into the store, whole or not at all
    #[command(after_help = "Example:\n  rowguard sync crm/security billing/security")]
    Sync(Files),
    /// Run one statement under the stored policy
    #[command(after_help = "\
Examples:
  rowguard query --as ann 'SELECT * FROM lead'
  rowguard query --as ann --tag west \"INSERT INTO report (title) VALUES ('Q3')\"
  rowguard query --anonymous --dry-run 'SELECT count(*) FROM article'")]
    Query(Query),
}

#[derive(Args)]
pub struct Files {
    /// All the directories of the policy
    #[arg(required = true, value_name = "DIR")]
    pub directories: Vec<PathBuf>,
    #[command(flatten)]
    pub printing: Printing,
}

#[derive(Args)]
pub struct Printing {
    /// How to print the result
    #[arg(long, value_enum, default_value_t = Format::Text)]
    pub format: Format,
}

#[derive(Args)]
#[command(group = ArgGroup::new("who").args(["user", "anonymous", "elevate"]).required(true))]
pub struct Query {
    #[command(flatten)]
    pub caller: Caller,
    /// Lift every check but licences
    #[arg(long, conflicts_with = "scope")]
    pub elevate: bool,
    /// Give new rows this tag (repeatable)
    #[arg(long = "tag", value_name = "TAG")]
    pub tags: Vec<String>,
    /// Print the rewritten SQL and run nothing
    #[arg(long)]
    pub dry_run: bool,
    /// How to print the rows
    #[arg(long, value_enum, default_value_t = RowFormat::Table)]
    pub format: RowFormat,
    /// One SELECT, INSERT, UPDATE or DELETE
    pub sql: String,
}

#[derive(Args)]
pub struct Caller {
    /// The identifier of the User record to act as
    #[arg(long = "as", value_name = "USER")]
    pub user: Option<String>,
    /// Act as a visitor who is not signed in
    #[arg(long)]
    pub anonymous: bool,
    /// Narrow the request to this scope
    #[arg(long, value_name = "ID", allow_negative_numbers = true)]
    pub scope: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[value(alias = "table")]
    Text,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum RowFormat {
    #[value(alias = "text")]
    Table,
    Json,
    Csv,
}

impl Caller {
    pub fn principal(&self, guard: &Guard) -> Result<Principal, Error> {
        let principal = match &self.user {
            Some(identifier) => guard.principal_named(identifier)?,
            None => Principal::anonymous(),
        };
        Ok(match &self.scope {
            Some(scope) => principal.with_request_scope(scope.as_str()),
            None => principal,
        })
    }
}
