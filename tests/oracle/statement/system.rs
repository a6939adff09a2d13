//! System columns. Where a row is stored differs from one copy of the data to the next, so it is
//! only ever compared with where the rows of the same table are.

use sea_orm::DatabaseBackend::{MySql, Postgres};

use super::from::Source;
use super::text::{note, reading};
use super::{Author, Field, Scope};
use crate::dice::Dice;
use crate::world::value::Type;

impl Author<'_> {
    /// The key of a table that can be named here, under the name of a system column.
    fn system_field(&self, dice: &Dice, scope: &Scope) -> Option<(Field, usize)> {
        let keys =
            scope.local.iter().chain(&scope.outer).filter(|field| {
                field.key_of.is_some() && (field.ty == Type::Int || !self.on(MySql))
            });
        let key = dice.among(keys)?;
        let name = match self.backend {
            Postgres => "ctid",
            MySql => "_rowid",
            _ => dice.pick(&["rowid", "rowid", "_rowid_", "oid"]),
        };
        Some((Field { name: name.into(), ..key.clone() }, key.key_of?))
    }

    /// Another name for an integer key.
    pub(super) fn row_id(&self, dice: &Dice, scope: &Scope) -> Option<String> {
        let (field, _) = self.system_field(dice, scope)?;
        (field.ty == Type::Int && !self.on(Postgres))
            .then(|| self.field(dice, &field) + &note("system column"))
    }

    /// That the row is there, or that it is among some rows of its table.
    pub(super) fn system_test(&self, dice: &Dice, scope: &Scope) -> Option<String> {
        let (mut field, table) = self.system_field(dice, scope)?;
        if !dice.chance(self.afford(70)) || !self.sources.borrow().contains(&table) {
            if self.on(Postgres) {
                field.name = (*dice.pick(&["ctid", "xmin", "tableoid"])).into();
            }
            return Some(format!(
                "{} IS NOT NULL{}",
                self.field(dice, &field),
                note("system column")
            ));
        }
        self.spend();
        let name = self.table_name(dice, scope, table) + &reading(table);
        let (sql, alias) =
            self.aliased(dice, name, Some(&self.tables[table].name), &Source::default());
        let source = self.table_as(sql, table, &alias);
        let inner = Field { qualifier: dice.chance(30).then_some(alias), ..field.clone() };
        Some(format!(
            "{} IN (SELECT {} FROM {}{}){}",
            self.field(dice, &field),
            self.field(dice, &inner),
            source.sql,
            self.filter(dice, &scope.enter(&source), 85),
            note("batch by system column"),
        ))
    }
}
