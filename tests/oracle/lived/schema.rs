//! Schemas as people have them. `item` is written, directly or through the view `shown`.

use sea_orm::DatabaseBackend::{MySql, Postgres, Sqlite};
use sea_orm::DbBackend;

use super::triggers::Trigger;
use crate::dice::Dice;
use crate::world::join;

/// The columns of `item` that can be given a value. `no` tells rows apart whatever their keys, and
/// `mark` is the number of the statement that last wrote the row.
pub const COLUMNS: [&str; 13] = [
    "id", "no", "mark", "team_id", "owner", "org", "site", "raw", "amount", "due", "state",
    "token", "note",
];
pub const TEAMS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Key {
    Integer,
    Serial,
    Uuid,
    /// Text that ignores case.
    Folded,
    /// The column is there, but is no key.
    Missing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Storage {
    Plain,
    Partitioned,
    /// Its first rows are in an heir.
    Inherited,
    /// A trigger puts new ones there too.
    Routed,
    Versioned,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum View {
    Updatable,
    /// Written by `INSTEAD OF` triggers.
    Triggered,
    /// Written by `DO INSTEAD` rules.
    Ruled,
}

pub struct Schema {
    pub backend: DbBackend,
    pub key: Key,
    pub team_key: Key,
    pub storage: Storage,
    pub view: Option<View>,
    /// The view takes `org` from the row's team.
    pub derived_org: bool,
    pub triggers: Vec<Trigger>,
    virtual_column: bool,
}

impl Key {
    pub fn literal(self, backend: DbBackend, number: usize) -> String {
        match (self, backend) {
            (Key::Uuid, Sqlite) => format!("X'{}'", uuid(number).replace('-', "")),
            (Key::Uuid, Postgres) => format!("CAST('{}' AS uuid)", uuid(number)),
            (Key::Uuid | Key::Folded, _) => format!("'{}'", self.text(number)),
            _ => number.to_string(),
        }
    }

    /// As a policy spells it.
    pub fn text(self, number: usize) -> String {
        match self {
            Key::Uuid => uuid(number),
            Key::Folded => format!("k{number}"),
            _ => number.to_string(),
        }
    }

    fn sql(self, backend: DbBackend) -> &'static str {
        match (self, backend) {
            (Key::Uuid, _) => "UUID",
            (Key::Folded, Postgres) => "citext",
            (Key::Folded, MySql) => "VARCHAR(20) COLLATE utf8mb4_general_ci",
            (Key::Folded, _) => "TEXT COLLATE NOCASE",
            _ => "INTEGER",
        }
    }
}

fn uuid(number: usize) -> String {
    format!("00000000-0000-4000-8000-{number:012}")
}

impl Schema {
    pub fn generate(dice: &Dice, backend: DbBackend) -> Schema {
        use Storage::*;
        let views: &[View] = match backend {
            Postgres => &[View::Updatable, View::Triggered, View::Ruled],
            MySql => &[View::Updatable],
            _ => &[View::Triggered],
        };
        let view = dice.maybe(35, |dice| *dice.pick(views));
        // A view is written by a key, which an heir can repeat.
        let storage = *dice.pick(match backend {
            Postgres if view.is_none() => {
                &[Plain, Plain, Plain, Partitioned, Inherited, Routed][..]
            }
            Postgres => &[Plain, Plain, Partitioned],
            MySql => &[Plain, Plain, Versioned],
            _ => &[Plain],
        });
        let keyless = view.is_none() && storage != Partitioned && backend != MySql;
        let keys = [Key::Integer, Key::Serial, Key::Uuid, Key::Folded, Key::Missing];
        let mut schema = Schema {
            backend,
            key: keys[dice.weighted(&[3, 3, 2, 2, usize::from(keyless)])],
            team_key: *dice.pick(&[Key::Integer, Key::Folded, Key::Uuid]),
            storage,
            view,
            derived_org: view.is_some() && dice.chance(40),
            triggers: Vec::new(),
            virtual_column: dice.chance(50) && backend != Postgres,
        };
        schema.triggers = dice.subset(30, Trigger::ALL.into_iter().filter(|it| it.suits(&schema)));
        schema
    }

    pub fn target(&self) -> &'static str {
        if self.view.is_some() { "shown" } else { "item" }
    }

    /// Whether no two rows of `item` can have one `id`.
    pub fn is_keyed(&self) -> bool {
        self.key != Key::Missing && !matches!(self.storage, Storage::Inherited | Storage::Routed)
    }

    /// Whether `watcher` has a foreign key to `item`.
    pub fn is_watched(&self) -> bool {
        self.is_keyed() && self.storage != Storage::Versioned
    }

    /// All that `item` needs, with no trigger yet.
    pub fn tables(&self) -> Vec<String> {
        let (backend, team, item) =
            (self.backend, self.team_key.sql(self.backend), self.key.sql(self.backend));
        let id = match (self.key, backend) {
            (Key::Missing, _) => item.to_owned(),
            (Key::Serial, Postgres) => "INTEGER DEFAULT nextval('item_ids') PRIMARY KEY".into(),
            (Key::Serial, MySql) => "INTEGER AUTO_INCREMENT PRIMARY KEY".into(),
            (Key::Serial, _) => "INTEGER PRIMARY KEY AUTOINCREMENT".into(),
            _ => format!("{item} NOT NULL PRIMARY KEY"),
        };
        let state = match backend {
            Postgres => "item_state",
            MySql => "ENUM('open', 'held', 'shut')",
            _ => "TEXT",
        };
        let options = match (self.storage, backend) {
            (Storage::Partitioned, _) => " PARTITION BY HASH (id)",
            (Storage::Versioned, _) => " AUTO_INCREMENT = 1000 WITH SYSTEM VERSIONING",
            (_, MySql) => " AUTO_INCREMENT = 1000",
            _ => "",
        };
        let kept = if self.virtual_column { "VIRTUAL" } else { "STORED" };
        // SQLite's foreign key compares as its parent does, whatever the child's collation.
        let reference = team.replace(" COLLATE NOCASE", "");
        let watched = if self.is_watched() {
            ", FOREIGN KEY (item_id) REFERENCES item (id) ON DELETE CASCADE"
        } else {
            ""
        };
        let mut all = Vec::new();
        if backend == Postgres {
            all.push("CREATE EXTENSION IF NOT EXISTS citext".into());
            all.push("CREATE TYPE item_state AS ENUM ('open', 'held', 'shut')".into());
            all.push("CREATE SEQUENCE item_ids START 1000".into());
        }
        all.extend([
            format!("CREATE TABLE team (id {team} NOT NULL PRIMARY KEY, no INTEGER, boss INTEGER, org INTEGER, items INTEGER)"),
            format!("CREATE TABLE member (team_id {reference}, user_id INTEGER, FOREIGN KEY (team_id) REFERENCES team (id))"),
            format!(
                "CREATE TABLE item (id {id}, no INTEGER, mark INTEGER, team_id {reference}, owner INTEGER, \
                org INTEGER, site INTEGER, raw INTEGER, amount DECIMAL(6, 2), due DATE, state {state}, \
                token UUID, note VARCHAR(20), twice INTEGER GENERATED ALWAYS AS (raw * 2) {kept}, \
                FOREIGN KEY (team_id) REFERENCES team (id)){options}"
            ),
            format!("CREATE TABLE watcher (item_id {item}, user_id INTEGER{watched})"),
            "CREATE TABLE audit (no INTEGER)".into(),
        ]);
        match self.storage {
            Storage::Partitioned => all.extend((0..2).map(|at| {
                format!("CREATE TABLE item_{at} PARTITION OF item FOR VALUES WITH (MODULUS 2, REMAINDER {at})")
            })),
            Storage::Inherited | Storage::Routed => all.push("CREATE TABLE item_0 () INHERITS (item)".into()),
            _ if backend == Sqlite && self.key == Key::Serial => {
                all.push("INSERT INTO sqlite_sequence VALUES ('item', 1000)".into());
            }
            _ => {}
        }
        for (number, boss, org) in [(1, 1, 1), (2, 2, 1), (3, 1, 2)] {
            let id = self.team_key.literal(backend, number);
            all.push(format!("INSERT INTO team VALUES ({id}, {number}, {boss}, {org}, 0)"));
            all.push(format!("INSERT INTO member VALUES ({id}, {})", 1 + number / TEAMS));
        }
        all
    }

    /// The view, and what writes through it.
    pub fn view(&self) -> Vec<String> {
        let Some(view) = self.view else { return Vec::new() };
        let org = match view {
            _ if !self.derived_org => "i.org",
            View::Triggered => "t.org",
            _ => "(SELECT t.org FROM team t WHERE t.id = i.team_id)",
        };
        let items = join(
            COLUMNS.map(|it| if it == "org" { format!("{org} AS org") } else { format!("i.{it}") }),
            ", ",
        );
        let joined =
            if view == View::Triggered { " LEFT JOIN team t ON t.id = i.team_id" } else { "" };
        let mut all =
            vec![format!("CREATE VIEW shown AS SELECT {items}, i.twice FROM item i{joined}")];

        let stored = || COLUMNS.into_iter().filter(|it| !(self.derived_org && *it == "org"));
        let new = join(stored().map(|it| format!("NEW.{it}")), ", ");
        let insert = format!("INSERT INTO item ({}) VALUES ({new})", join(stored(), ", "));
        let set = join(stored().skip(1).map(|it| format!("{it} = NEW.{it}")), ", ");
        let update = format!("UPDATE item SET {set} WHERE id = OLD.id");
        let delete = "DELETE FROM item WHERE id = OLD.id".to_owned();
        for (event, action) in [("INSERT", insert), ("UPDATE", update), ("DELETE", delete)] {
            let (row, numbers) = (
                if event == "DELETE" { "OLD" } else { "NEW" },
                event == "INSERT" && self.key == Key::Serial,
            );
            match view {
                View::Updatable => {}
                View::Ruled => all.push(format!(
                    "CREATE RULE on_{event} AS ON {event} TO shown DO INSTEAD {action}"
                )),
                View::Triggered => {
                    let number = if numbers && self.backend == Postgres {
                        "NEW.id := coalesce(NEW.id, nextval('item_ids')); "
                    } else {
                        ""
                    };
                    let when = format!("INSTEAD OF {event} ON shown");
                    all.extend(self.trigger(
                        &format!("on_{event}"),
                        &when,
                        &format!("{number}{action};"),
                        row,
                    ));
                }
            }
        }
        all
    }

    /// On PostgreSQL it returns `row`.
    pub fn trigger(&self, name: &str, when: &str, body: &str, row: &str) -> Vec<String> {
        if self.backend != Postgres {
            return vec![format!("CREATE TRIGGER {name} {when} FOR EACH ROW BEGIN {body} END")];
        }
        let kind = if when.contains("DEFERRED") { "CONSTRAINT TRIGGER" } else { "TRIGGER" };
        vec![
            format!(
                "CREATE OR REPLACE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {body} RETURN {row}; END$$"
            ),
            format!("CREATE {kind} {name} {when} FOR EACH ROW EXECUTE FUNCTION {name}()"),
        ]
    }

    pub fn teardown(&self) -> String {
        let cascade = if self.backend == Postgres { " CASCADE" } else { "" };
        let tables = ["audit", "watcher", "item", "member", "team"]
            .map(|it| format!("DROP TABLE {it}{cascade};"));
        let rest = if self.backend == Postgres {
            "DROP TYPE item_state; DROP SEQUENCE item_ids;"
        } else {
            ""
        };
        format!("DROP VIEW IF EXISTS shown; {} {rest}", tables.concat())
    }
}
