//! Two scratch databases, which hold a world and its pruned copy.

use std::time::{Duration, Instant};

use rowguard::policy::Policy;
use rowguard::{Guard, GuardBuilder, GuardedConnection, Principal};
use sea_orm::{ConnectionTrait, Database, DatabaseConnection, DbBackend};

use crate::model::access::Access;
use crate::scratch::Scratch;
use crate::statement::text::{Numbering, render};
use crate::world::policy::Caller;
use crate::world::schema::{SECOND_SCHEMA, Table, quote};
use crate::world::value::moment;
use crate::world::{World, join};
use crate::{native, outcome};

/// Where the stages of one run are set, one after another.
pub struct Venue<'a> {
    pub real: &'a Scratch,
    pub pruned: &'a Scratch,
    /// On PostgreSQL, the role that row security binds.
    pub role: Option<&'a str>,
}

/// A plain connection.
pub struct Site {
    pub db: DatabaseConnection,
    schema: String,
}

pub struct Stage {
    pub world: World,
    pub backend: DbBackend,
    pub real: Site,
    pub pruned: Site,
    /// The real database, under row security.
    pub native: Option<(Site, String)>,
    guard: Guard,
}

impl Venue<'_> {
    pub fn backend(&self) -> DbBackend {
        let backends = [DbBackend::Sqlite, DbBackend::Postgres, DbBackend::MySql];
        backends.into_iter().find(|backend| backend.is_prefix_of(&self.real.url)).unwrap()
    }

    /// Whether the server is a MariaDB that has crashed since then and come back. If so, empties it.
    pub async fn recover(&self, since: Instant) -> bool {
        if self.backend() != DbBackend::MySql {
            return false;
        }
        let uptime = "SELECT CAST(variable_value AS SIGNED) FROM information_schema.global_status \
                      WHERE variable_name = 'UPTIME'";
        for _ in 0..10 {
            tokio::time::sleep(Duration::from_secs(2)).await;
            let Ok(db) = Database::connect(&self.real.url).await else { continue };
            let uptime = sea_orm::Statement::from_string(DbBackend::MySql, uptime);
            let Ok(Some(row)) = db.query_one_raw(uptime).await else { continue };
            // One that is still dying can answer.
            if row.try_get_by_index::<i64>(0).unwrap() > since.elapsed().as_secs() as i64 {
                continue;
            }
            for name in [self.real, self.pruned].map(database_name) {
                db.execute_unprepared(&format!("DROP DATABASE {name}; CREATE DATABASE {name}"))
                    .await
                    .unwrap();
            }
            return true;
        }
        false
    }
}

fn database_name(scratch: &Scratch) -> &str {
    scratch.url.split('?').next().unwrap().rsplit('/').next().unwrap()
}

impl Site {
    /// Each world gets new connections, because prepared statements outlive their tables.
    async fn open(scratch: &Scratch) -> Site {
        let db = scratch.connect().await;
        let postgres = format!(
            "SET jit = off; SET synchronous_commit = off; \
             CREATE SCHEMA IF NOT EXISTS {SECOND_SCHEMA}; SET search_path = public, {SECOND_SCHEMA}"
        );
        let (schema, settings) = match db.get_database_backend() {
            DbBackend::Postgres => ("public", postgres.as_str()),
            DbBackend::MySql => (database_name(scratch), ""),
            _ => ("main", "PRAGMA synchronous = OFF"),
        };
        let site = Site { db, schema: schema.into() };
        site.run(settings).await;
        site
    }

    async fn run(&self, sql: &str) {
        if !sql.is_empty() {
            self.db.execute_unprepared(sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        }
    }

    /// A guard of this database, whose clock stands still.
    pub fn guard(&self) -> GuardBuilder {
        Guard::builder(self.db.clone()).discover().clock(|| moment(0).and_utc())
    }

    pub fn render(&self, text: &str, numbering: Numbering) -> sea_orm::Statement {
        render(text, numbering, self.db.get_database_backend(), &self.schema)
    }
}

/// The SQL that makes the world's tables and rows.
pub fn script(world: &World) -> String {
    let backend = world.backend;
    let table = |(table, rows): (&Table, &Vec<_>)| {
        table.create(backend, &world.tables) + &table.insert(backend, rows)
    };
    join(world.tables.iter().zip(&world.data).map(table), "")
}

impl Stage {
    pub async fn set(venue: &Venue<'_>, world: World) -> Stage {
        let (real, pruned) = (Site::open(venue.real).await, Site::open(venue.pruned).await);
        let backend = real.db.get_database_backend();
        real.run(&script(&world)).await;
        pruned.run(&join(world.tables.iter().map(|table| table.create(backend, &[])), "")).await;
        let file = world.policy_file();
        let policy = Policy::from_yaml(&file).unwrap_or_else(|error| panic!("{error}"));
        let builder = real.guard().migrate().policy(policy);
        let guard = builder
            .build()
            .await
            .unwrap_or_else(|error| panic!("{error}\n{}{file}", script(&world)));
        let mut native = None;
        if let Some(role) = venue.role {
            real.run(&native::policies(&world, role)).await;
            native = Some((Site::open(venue.real).await, role.into()));
        }
        Stage { world, backend, real, pruned, native, guard }
    }

    /// Prepares the pruned copy and row security for a caller, and connects as them.
    pub async fn admit(&self, access: &Access<'_>) -> GuardedConnection {
        let refill = |(table, rows): (&Table, &Vec<_>)| {
            format!(
                "DELETE FROM {}; {}",
                quote(self.backend, &table.name),
                table.insert(self.backend, rows)
            )
        };
        let refill = join(self.world.tables.iter().zip(&access.seen).map(refill), "");
        self.pruned.run(&format!("BEGIN; {refill} COMMIT")).await;
        if let Some((site, role)) = &self.native {
            native::act_as(&site.db, &self.world, access.caller, role).await;
        }
        self.connect(access.caller)
    }

    pub fn connect(&self, caller: &Caller) -> GuardedConnection {
        self.guard.connect(match caller.id {
            Some(id) => self.guard.principal_named(&format!("u{id}")).unwrap(),
            None => Principal::anonymous(),
        })
    }

    /// Every row of every table, on the plain connection.
    pub async fn contents(&self) -> Vec<outcome::Cells> {
        let mut contents = Vec::new();
        for table in &self.world.tables {
            contents.push(outcome::dump(&self.real.db, table).await.unwrap());
        }
        contents
    }

    /// Leaves both databases ready for the next world.
    pub async fn strike(self) {
        let drop = |table: &Table| format!("DROP TABLE {};", quote(self.backend, &table.name));
        let mut tables = join(self.world.tables.iter().rev().map(drop), "");
        if self.backend == DbBackend::Postgres {
            tables += &format!("DROP SCHEMA {SECOND_SCHEMA} CASCADE");
        }
        if let Some((site, _)) = self.native {
            site.db.close().await.unwrap();
            self.real.run("DROP SCHEMA native CASCADE").await;
        }
        let links = ["row_tag", "project_member", "synced_link"]
            .map(|name| format!("DELETE FROM rowguard_{name};"));
        self.real.run(&(links.concat() + &tables)).await;
        self.pruned.run(&tables).await;
        self.real.db.close().await.unwrap();
        self.pruned.db.close().await.unwrap();
    }
}
