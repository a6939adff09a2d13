//! Statements about the written table, each in a guarded and a bare form.

use sea_orm::DatabaseBackend::{MySql, Postgres};

use super::policy::Policy;
use super::schema::{COLUMNS, Key, Schema, Storage, TEAMS, View};
use crate::dice::Dice;
use crate::world::join;
use crate::world::policy::Op;

pub struct Statement {
    pub op: Op,
    /// All before its `WHERE`.
    pub head: String,
    /// The same, with what the guard would fill in.
    pub bare_head: String,
    pub filter: Option<String>,
    pub returns: bool,
    pub upserts: bool,
    /// It sets `site` to a scope that the caller lacks.
    pub leaves_scope: bool,
}

pub struct Author<'a> {
    pub schema: &'a Schema,
    pub policy: &'a Policy,
    /// The statement's number.
    pub mark: usize,
}

impl Statement {
    pub fn text(&self, head: &str, filter: Option<&str>) -> String {
        let filter = filter.map(|it| format!(" WHERE {it}")).unwrap_or_default();
        format!("{head}{filter}{}", if self.returns { " RETURNING no" } else { "" })
    }
}

impl Author<'_> {
    /// Mostly one that the caller may store.
    fn value(&self, dice: &Dice, column: &str) -> String {
        let (dice, schema) = (&dice.fork(), self.schema);
        let one_of =
            |values: &[&str]| values[dice.weighted(&[8, 2, 1, 1, 1][..values.len()])].to_owned();
        match column {
            "mark" => self.mark.to_string(),
            "team_id" if dice.chance(5) => "NULL".into(),
            "team_id" => self.spelt(dice, schema.team_key, 1 + dice.weighted(&[7, 2, 1][..TEAMS])),
            "owner" | "org" => one_of(&["1", "2"]),
            "site" => one_of(&["1", "2", "NULL"]),
            "raw" => one_of(&["1", "2", "3", "4", "NULL"]),
            "amount" => one_of(&["2.25", "10.49", "10.50", "10.499", "NULL"]),
            "due" => self
                .typed(one_of(&["'2030-02-01'", "'2030-01-31'", "'2031-01-01'", "NULL"]), "date"),
            "state" => self.typed(one_of(&["'open'", "'held'", "'shut'", "NULL"]), "item_state"),
            "token" => Key::Uuid.literal(schema.backend, 1 + dice.weighted(&[8, 2])),
            _ => one_of(&["'plain'", "'give'", "'move'", "'hand'", "'late'"]),
        }
    }

    fn typed(&self, value: String, ty: &str) -> String {
        if self.schema.backend == Postgres { format!("CAST({value} AS {ty})") } else { value }
    }

    fn spelt(&self, dice: &Dice, key: Key, number: usize) -> String {
        let literal = key.literal(self.schema.backend, number);
        if dice.chance(40) && key == Key::Folded { literal.to_uppercase() } else { literal }
    }

    fn row(&self, dice: &Dice, columns: &[&str], id: String, no: usize) -> Vec<String> {
        let cell = |column: &&str| match *column {
            "id" => id.clone(),
            "no" => no.to_string(),
            other => self.value(dice, other),
        };
        columns.iter().map(cell).collect()
    }

    /// A bare insert of the row with this number, which is its key's too.
    pub fn seed(&self, dice: &Dice, no: usize) -> Vec<String> {
        let schema = self.schema;
        let id = schema.key.literal(schema.backend, no);
        let row = self.row(&dice.fork(), &COLUMNS, id.clone(), no).join(", ");
        let inherited = schema.storage == Storage::Inherited && no <= 3;
        let table = if inherited { "item_0" } else { "item" };
        vec![
            format!("INSERT INTO {table} ({}) VALUES ({row})", COLUMNS.join(", ")),
            format!("INSERT INTO watcher VALUES ({id}, {})", 1 + usize::from(dice.chance(25))),
        ]
    }

    /// `rows` are the numbers of those that there are.
    pub fn statement(&self, dice: &Dice, rows: &[usize]) -> Statement {
        let (schema, target) = (self.schema, self.schema.target());
        let op = [Op::Read, Op::Create, Op::Update, Op::Delete]
            [dice.weighted(&[2, 4, 4, 1 + rows.len() / 6])];
        // What a rule replaces has no `RETURNING`.
        let mute = schema.view == Some(View::Ruled) || op == Op::Update && schema.backend == MySql;
        let (head, returns) = (String::new(), dice.chance(40) && op != Op::Read && !mute);
        let mut statement = Statement {
            op,
            bare_head: head.clone(),
            head,
            filter: None,
            returns,
            upserts: false,
            leaves_scope: false,
        };
        statement.head = match op {
            Op::Create => return self.insert(&dice.fork(), statement),
            Op::Read => format!("SELECT no FROM {target}"),
            Op::Delete => format!("DELETE FROM {target}"),
            Op::Update => {
                let value = |column: String| match dice.chance(20) {
                    true => column,
                    false => self.value(dice, &column),
                };
                let set = self.assignments(dice, value);
                statement.leaves_scope = self.policy.levels && set.contains("site = 2");
                format!("UPDATE {target} SET {set}")
            }
        };
        let some = || dice.among(rows).copied().unwrap_or(0);
        let filter = match dice.weighted(&[8, 3, if op == Op::Delete { 1 } else { 3 }]) {
            0 if op != Op::Read => format!("no = {}", some()),
            1 => format!("no IN ({}, {}, {})", some(), some(), some()),
            _ => {
                let column = dice.pick(&["raw", "amount", "due", "state", "token", "team_id"]);
                format!("{column} {} {}", dice.pick(&["=", "<>", "<="]), self.value(dice, column))
            }
        };
        Statement { bare_head: statement.head.clone(), filter: Some(filter), ..statement }
    }

    /// Whether the guard fills the column in, and keeps it from changing.
    fn is_fixed(&self, column: &str) -> bool {
        column == "org" && self.policy.walled || column == "owner" && self.policy.levels
    }

    fn is_derived(&self, column: &str) -> bool {
        column == "org" && self.schema.derived_org
    }

    fn assignments(&self, dice: &Dice, value: impl Fn(String) -> String) -> String {
        let free = COLUMNS[3..].iter().filter(|it| !self.is_fixed(it) && !self.is_derived(it));
        let set = dice
            .subset(25, free)
            .into_iter()
            .map(|it| format!(", {it} = {}", value(it.to_string())));
        format!("mark = {}{}", self.mark, join(set, ""))
    }

    fn insert(&self, dice: &Dice, statement: Statement) -> Statement {
        let schema = self.schema;
        let upserts = dice.chance(35) && schema.is_keyed() && schema.view.is_none();
        let numbered = dice.chance(60)
            && schema.key == Key::Serial
            && !upserts
            && schema.view != Some(View::Ruled);
        let columns =
            COLUMNS.into_iter().filter(|it| !(self.is_derived(it) || numbered && *it == "id"));
        let (filled, columns): (Vec<_>, Vec<_>) =
            columns.partition(|it| dice.chance(50) && self.is_fixed(it));
        let first = 1 + dice.below(8);
        let rows: Vec<_> = (0..=dice.weighted(&[6, 2, 1]))
            .map(|at| {
                let id = self.spelt(
                    dice,
                    schema.key,
                    if upserts { first + at } else { 100 + 3 * self.mark + at },
                );
                self.row(dice, &columns, id, 100 + 3 * self.mark + at).join(", ")
            })
            .collect();
        let mut conflict = String::new();
        if upserts {
            let (start, proposed): (_, fn(String) -> String) = match schema.backend {
                MySql => ("ON DUPLICATE KEY UPDATE", |it| format!("VALUES({it})")),
                _ => ("ON CONFLICT (id) DO UPDATE SET", |it| format!("excluded.{it}")),
            };
            let value = |it: String| {
                if it == "site" || dice.chance(30) { format!("item.{it}") } else { proposed(it) }
            };
            conflict = format!(" {start} {}", self.assignments(dice, value));
        }
        // SQLite tells nothing of the rows that a select gives a view.
        let possible = rows.len() == 1
            && !upserts
            && (schema.view.is_none() || schema.backend != sea_orm::DbBackend::Sqlite);
        let selects = dice.chance(15) && possible;
        let head = |filled: &[&str]| {
            let (names, values) =
                (join(filled.iter().map(|it| format!(", {it}")), ""), ", 1".repeat(filled.len()));
            let source = match selects {
                true => format!("SELECT {}{values}", rows[0]),
                false => format!(
                    "VALUES {}",
                    join(rows.iter().map(|row| format!("({row}{values})")), ", ")
                ),
            };
            format!(
                "INSERT INTO {} ({}{names}) {source}{conflict}",
                schema.target(),
                columns.join(", ")
            )
        };
        Statement { head: head(&[]), bare_head: head(&filled), upserts, ..statement }
    }
}
