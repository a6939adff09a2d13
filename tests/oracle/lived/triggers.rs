//! The triggers of `item`. Most act only on a row with a certain `note`.

use sea_orm::DatabaseBackend::{MySql, Postgres, Sqlite};

use super::schema::{COLUMNS, Schema, Storage};
use crate::world::join;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trigger {
    /// Changes the row before it is stored.
    Give,
    /// Changes it afterwards.
    Move,
    /// The same, at the commit.
    Late,
    /// Counts the writes in the row's team.
    Count,
    /// Makes a new row's owner its watcher.
    Enrol,
    /// Gives the row's team another boss.
    Hand,
    Audit,
    /// Marks a row in place of deleting it.
    Keep,
}

impl Trigger {
    pub const ALL: [Trigger; 8] = {
        use Trigger::*;
        [Give, Move, Late, Count, Enrol, Hand, Audit, Keep]
    };

    pub fn suits(self, schema: &Schema) -> bool {
        match self {
            Trigger::Give => schema.backend != Sqlite,
            Trigger::Move | Trigger::Keep => schema.backend != MySql,
            Trigger::Late => schema.backend == Postgres,
            Trigger::Count | Trigger::Enrol | Trigger::Hand | Trigger::Audit => true,
        }
    }

    fn create(self, schema: &Schema) -> Vec<String> {
        let (time, events): (_, &[_]) = match self {
            Trigger::Give => ("BEFORE", &["INSERT", "UPDATE"]),
            Trigger::Keep => ("BEFORE", &["DELETE"]),
            Trigger::Enrol => ("AFTER", &["INSERT"]),
            Trigger::Move | Trigger::Late | Trigger::Hand => ("AFTER", &["INSERT", "UPDATE"]),
            Trigger::Count | Trigger::Audit => ("AFTER", &["INSERT", "UPDATE", "DELETE"]),
        };
        let one = |event: &&str| {
            let row = if *event == "DELETE" { "OLD" } else { "NEW" };
            let moved = |note| {
                format!(
                    "UPDATE item SET note = 'moved', owner = 3, org = 3, raw = 9, state = 'shut' WHERE no = NEW.no AND note = '{note}';"
                )
            };
            let set = if schema.backend == MySql { "SET " } else { "" };
            let body = match self {
                Trigger::Give => format!("IF NEW.note = 'give' THEN {set}NEW.owner = 2; {set}NEW.org = 2; {set}NEW.raw = 7; {set}NEW.amount = 99; END IF;"),
                Trigger::Move => moved("move"),
                Trigger::Late => moved("late"),
                Trigger::Count => format!("UPDATE team SET items = items + 1 WHERE id = {row}.team_id;"),
                Trigger::Enrol => "INSERT INTO watcher VALUES (NEW.id, NEW.owner);".into(),
                Trigger::Hand => "UPDATE team SET boss = 3 WHERE id = NEW.team_id AND NEW.note = 'hand';".into(),
                Trigger::Audit => format!("INSERT INTO audit VALUES ({row}.no);"),
                Trigger::Keep if schema.backend == Sqlite => {
                    "UPDATE item SET note = 'kept' WHERE no = OLD.no AND OLD.raw = 2; SELECT RAISE(IGNORE) WHERE OLD.raw = 2;".into()
                }
                Trigger::Keep => "IF OLD.raw = 2 THEN UPDATE item SET note = 'kept' WHERE no = OLD.no; RETURN NULL; END IF;".into(),
            };
            let late = if self == Trigger::Late { " DEFERRABLE INITIALLY DEFERRED" } else { "" };
            let name = format!("{self:?}_{event}").to_lowercase();
            schema.trigger(&name, &format!("{time} {event} ON item{late}"), &body, row)
        };
        events.iter().flat_map(one).collect()
    }
}

pub fn create_all(schema: &Schema) -> Vec<String> {
    let mut all: Vec<_> = schema.triggers.iter().flat_map(|it| it.create(schema)).collect();
    if schema.storage == Storage::Routed {
        let values = join(COLUMNS.map(|it| format!("NEW.{it}")), ", ");
        let body = format!("INSERT INTO item_0 ({}) VALUES ({values});", COLUMNS.join(", "));
        all.extend(schema.trigger("route", "BEFORE INSERT ON item", &body, "NULL"));
    }
    all
}
