//! What each subcommand does.

use std::fmt::Display;

use rowguard::Error;
use rowguard::migration::{Migrator, MigratorTrait};
use rowguard::policy::Policy;
use serde::Serialize;

use crate::args::{Cli, Command, Format, Printing};
use crate::database::Missing;
use crate::{Failure, Status, query, terminal};

pub async fn run(Cli { settings, command }: Cli) -> Result<Status, Failure> {
    match command {
        Command::Migrate => {
            Migrator::up(&settings.connect(Missing::Create).await?, None).await?;
            terminal::line("rowguard's tables are up to date")?;
        }
        Command::Sync(files) => {
            let builder = settings.builder().await?;
            let policy = Policy::from_dirs(&files.directories).map_err(Error::from)?;
            files.printing.print(&builder.sync(&policy).await?)?;
        }
        Command::Query(query) => query::run(&settings.guard().await?, &query).await?,
    }
    Ok(Status::Done)
}

impl Printing {
    fn print(&self, result: &(impl Display + Serialize)) -> Result<(), Failure> {
        match self.format {
            Format::Text => terminal::line(result),
            Format::Json => terminal::json(result),
        }
    }
}
