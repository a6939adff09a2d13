//! The command line.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;
use rowguard::inspect::Lint;
use rowguard::{Error, Guard, Op, Principal};

/// Row-level authorization for sea-orm: load, try and explain a policy.
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  export DATABASE_URL=sqlite://app.db
  rowguard init
  rowguard check security
  rowguard migrate
  rowguard sync security
  rowguard explain --as ann lead 7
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
    /// Allow a PostgreSQL operator, as the application's guard does (repeatable)
    #[arg(long = "operator", global = true, value_name = "SYMBOL", allow_hyphen_values = true)]
    pub operators: Vec<String>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Write a first policy that lists every table and denies everything
    #[command(after_help = "Example:\n  rowguard init security")]
    Init {
        /// Where to write it
        #[arg(value_name = "DIR", default_value = "security")]
        directory: PathBuf,
    },
    /// Validate policy files against the schema, and warn of what may not be meant
    #[command(after_help = "\
Examples:
  rowguard check security
  rowguard check --only cascade security
  rowguard check --deny-warnings --allow missing-index security")]
    Check(Check),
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
    /// Say what a user may do to a table or a row, and why
    #[command(after_help = "\
Examples:
  rowguard explain --as ann lead
  rowguard explain --as ann lead 7
  rowguard explain --anonymous --format json team_member 3 12")]
    Explain(Explain),
    /// Show what each group and user may do to each table
    #[command(after_help = "Examples:\n  rowguard matrix\n  rowguard matrix --as ann")]
    Matrix(Matrix),
    /// List the users who may do something to a row
    #[command(after_help = "Example:\n  rowguard who-can update lead 7")]
    WhoCan(WhoCan),
    /// Show who gains or loses what if these files are synced
    #[command(after_help = "Example:\n  rowguard diff security")]
    Diff(Files),
    /// Run scenario files in a transaction that is rolled back
    #[command(after_help = "\
Examples:
  rowguard test tests/leads.yaml
  rowguard test --policy security tests")]
    Test(Test),
    /// Show what the policy would have denied while it was on trial, and what would allow it
    #[command(after_help = "Examples:\n  rowguard report\n  rowguard report --clear")]
    Report(Report),
    /// Print the JSON Schema of policy files, for editors
    #[command(after_help = "Example:\n  rowguard schema > security/_schema.json")]
    Schema,
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(rowguard completions bash)")]
    Completions {
        /// The shell
        shell: Shell,
    },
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
pub struct Check {
    /// All the directories or files of the policy
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// Fail if there is any warning
    #[arg(long)]
    pub deny_warnings: bool,
    /// Leave out this kind of warning (repeatable)
    #[arg(long, value_name = "WARNING", value_delimiter = ',', value_parser = lint())]
    pub allow: Vec<Lint>,
    /// Show each warning of this kind in full, and leave out the other kinds (repeatable)
    #[arg(long, value_name = "WARNING", value_delimiter = ',', value_parser = lint())]
    #[arg(hide_possible_values = true)]
    pub only: Vec<Lint>,
    /// Show each warning in full, instead of grouping them by kind
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub printing: Printing,
}

fn lint() -> impl TypedValueParser<Value = Lint> {
    PossibleValuesParser::new(Lint::ALL.iter().map(|lint| lint.as_str()))
        .try_map(|name| name.parse::<Lint>())
}

#[derive(Args)]
#[command(group = ArgGroup::new("who").args(["user", "anonymous"]).required(true))]
pub struct Explain {
    #[command(flatten)]
    pub caller: Caller,
    #[command(flatten)]
    pub printing: Printing,
    /// A table's name, or its PascalCase
    pub table: String,
    /// A row's primary key: one value for each of its columns
    #[arg(allow_negative_numbers = true)]
    pub key: Vec<String>,
}

#[derive(Args)]
#[command(group = ArgGroup::new("who").args(["user", "anonymous"]))]
#[command(mut_arg("scope", |scope| scope.requires("who")))]
pub struct Matrix {
    #[command(flatten)]
    pub caller: Caller,
    #[command(flatten)]
    pub printing: Printing,
}

#[derive(Args)]
pub struct WhoCan {
    /// The operation
    #[arg(ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(Op::ALL.map(Op::as_str)).try_map(|name| name.parse::<Op>()))]
    pub op: Op,
    /// A table's name, or its PascalCase
    pub table: String,
    /// A row's primary key: one value for each of its columns
    #[arg(required = true, allow_negative_numbers = true)]
    pub key: Vec<String>,
    #[command(flatten)]
    pub printing: Printing,
}

#[derive(Args)]
pub struct Test {
    /// Scenario files, or directories of them
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// Test the policy files in this directory instead of the stored policy (repeatable)
    #[arg(long = "policy", value_name = "DIR")]
    pub directories: Vec<PathBuf>,
    #[command(flatten)]
    pub printing: Printing,
}

#[derive(Args)]
pub struct Report {
    /// Delete the findings once they are printed
    #[arg(long)]
    pub clear: bool,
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
