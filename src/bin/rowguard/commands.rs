//! What each subcommand does.

use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::CommandFactory;
use rowguard::inspect::{self, TestReport};
use rowguard::migration::{Migrator, MigratorTrait};
use rowguard::policy::{Policy, json_schema};
use rowguard::{Diagnostics, Error};
use serde::Serialize;

use crate::args::{
    Cli, Command, Explain, Format, Matrix, Printing, Report, Settings, Test, WhoCan,
};
use crate::database::Missing;
use crate::{Failure, Status, check, query, terminal};

pub async fn run(Cli { settings, command }: Cli) -> Result<Status, Failure> {
    match command {
        Command::Init { directory } => init(&settings, &directory).await?,
        Command::Check(arguments) => return check::run(&settings, &arguments).await,
        Command::Migrate => {
            Migrator::up(&settings.connect(Missing::Create).await?, None).await?;
            terminal::line("rowguard's tables are up to date")?;
        }
        Command::Sync(files) => {
            let builder = settings.builder().await?;
            let policy = Policy::from_dirs(&files.directories).map_err(Error::from)?;
            let mut report = builder.sync(&policy).await?;
            files.printing.warn(&mut report.warnings);
            files.printing.print(&report)?;
        }
        Command::Query(query) => query::run(&settings.guard().await?, &query).await?,
        Command::Explain(Explain { caller, printing, table, key }) => {
            let guard = settings.guard().await?;
            let principal = caller.principal(&guard)?;
            printing.print(&match key.is_empty() {
                true => inspect::explain(&guard, &principal, &table)?,
                false => inspect::explain_row(&guard, &principal, &table, key).await?,
            })?;
        }
        Command::Matrix(Matrix { caller, printing }) => {
            let guard = settings.guard().await?;
            printing.print(&match caller.user.is_some() || caller.anonymous {
                true => inspect::matrix_of(&guard, &caller.principal(&guard)?)?,
                false => inspect::matrix(&guard)?,
            })?;
        }
        Command::WhoCan(WhoCan { op, table, key, printing }) => {
            printing.print(&inspect::who_can(&settings.guard().await?, op, &table, key).await?)?;
        }
        Command::Diff(files) => {
            let guard = settings.guard().await?;
            files.printing.print(&inspect::diff(&guard, &policy(&files.directories)?).await?)?;
        }
        Command::Test(arguments) => return test(&settings, &arguments).await,
        Command::Report(Report { clear, printing }) => {
            // The findings hold all that is told, so the policy need not be stored.
            let guard = settings.builder().await?.policy(Policy::new()).build().await?;
            printing.print(&inspect::report(&guard).await?)?;
            if clear {
                inspect::clear_report(&guard).await?;
            }
        }
        Command::Schema => terminal::line(format_args!("{:#}", json_schema()))?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rowguard", &mut script);
            terminal::write(&script)?;
        }
    }
    Ok(Status::Done)
}

fn policy(directories: &[PathBuf]) -> Result<Policy, Error> {
    let policy = Policy::from_dirs(directories)?;
    terminal::diagnose(policy.warnings());
    Ok(policy)
}

async fn init(settings: &Settings, directory: &Path) -> Result<(), Failure> {
    let policy = inspect::starter_policy(&settings.builder().await?).await?;
    let (models, schema) = (directory.join("models.yaml"), directory.join("_schema.json"));
    let unwritten = |path: &Path, error: io::Error| {
        let cause = match error.kind() {
            io::ErrorKind::AlreadyExists => "it exists already".to_owned(),
            _ => error.to_string(),
        };
        Failure::Other(format!("cannot write `{}`: {cause}", path.display()))
    };
    fs::create_dir_all(directory).map_err(|error| unwritten(directory, error))?;
    fs::File::create_new(&models)
        .and_then(|mut file| write!(file, "# yaml-language-server: $schema=_schema.json\n{policy}"))
        .map_err(|error| unwritten(&models, error))?;
    fs::write(&schema, format!("{:#}\n", json_schema()))
        .map_err(|error| unwritten(&schema, error))?;
    terminal::line(format_args!("wrote {} and {}", models.display(), schema.display()))
}

async fn test(settings: &Settings, arguments: &Test) -> Result<Status, Failure> {
    let Test { paths, directories, printing } = arguments;
    let unsynced = (!directories.is_empty()).then(|| policy(directories)).transpose()?;
    let guard = match unsynced {
        // An empty policy imports nothing, and needs none of rowguard's tables.
        Some(_) => settings.builder().await?.policy(Policy::new()).build().await?,
        None => settings.guard().await?,
    };
    let mut report = TestReport::default();
    for path in paths {
        let TestReport { cases, warnings, .. } = match &unsynced {
            Some(policy) => inspect::test_policy(&guard, policy, path).await?,
            None => inspect::test(&guard, path).await?,
        };
        report.cases.extend(cases);
        report.warnings.extend(warnings);
    }
    printing.warn(&mut report.warnings);
    printing.print(&report)?;
    Ok(if report.passed() { Status::Done } else { Status::Failed })
}

impl Printing {
    /// Tells a result's warnings on standard error. Only its JSON repeats them.
    fn warn(&self, warnings: &mut Diagnostics) {
        terminal::diagnose(warnings);
        if self.format == Format::Text {
            *warnings = Diagnostics::default();
        }
    }

    fn print(&self, result: &(impl Display + Serialize)) -> Result<(), Failure> {
        match self.format {
            Format::Text => terminal::line(result),
            Format::Json => terminal::json(result),
        }
    }
}
