//! What may have been renamed while a guard was running.
//!
//! A policy protects tables and columns by name, and a catalog shows a renaming as one name gone and
//! another there. So each new name counts as every old one that it could have been.

use std::collections::{BTreeMap, BTreeSet};

use super::{Column, Schema, Table};

#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    tables: Renames,
    /// By their table's label.
    columns: BTreeMap<String, Renames>,
    lost: BTreeSet<String>,
}

/// For a name that something had, those that it may have had since.
#[derive(Clone, Debug, Default)]
pub(crate) struct Renames(BTreeMap<String, BTreeSet<String>>);

impl History {
    /// That of `new`, which follows `old`.
    pub(super) fn between(old: &Schema, new: &Schema) -> History {
        let by_label = |schema: &Schema| -> BTreeMap<_, _> {
            schema.tables().iter().map(|table| (table.label(), table.clone())).collect()
        };
        let (before, after, mut history) = (by_label(old), by_label(new), old.history.clone());
        let (mut moved, appends) = (Renames::default(), !new.dialect.is_mysql());
        let is_new = |table: &Table| !before.contains_key(&table.label());
        let has_changed =
            |now: &Table| before.get(&now.label()).is_none_or(|it| !has_names_of(it, now));
        let is_heir = |table: &Table, of: &String| {
            table
                .traits
                .ancestors
                .iter()
                .any(|id| new.table(*id).is_some_and(|it| it.label() == *of))
        };
        let changed: Vec<_> = after.values().filter(|it| has_changed(it)).collect();
        for (label, table) in &before {
            let now = after.get(label);
            let lost =
                table.columns.iter().filter(|it| now.and_then(|now| position(now, it)).is_none());
            history.lost.extend(lost.map(|column| column.name.clone()));
            // Where its name is still in use, a new table may have taken that over.
            let successors = changed.iter().copied().filter(|it| match now {
                None => is_new(it) || has_names_of(it, table),
                Some(_) => has_names_of(it, table) && !is_heir(it, label),
            });
            for its in successors.clone().chain(now) {
                let mut renames = old.history.columns(table).clone();
                renames.then(Columns { old: table, new: its, appends }.renames());
                if !renames.0.is_empty() {
                    history.columns.entry(its.label()).or_default().add(renames);
                }
            }
            let labels: BTreeSet<_> = successors.map(|it| it.label()).collect();
            if now.is_none() || !labels.is_empty() {
                moved.0.insert(label.clone(), labels);
            }
        }
        history.tables.then(moved);
        history
    }

    /// Whether some table has had a column of this name, and has it no more.
    pub fn has_lost(&self, column: &str) -> bool {
        self.lost.contains(column)
    }

    pub fn tables(&self) -> &Renames {
        &self.tables
    }

    pub fn columns(&self, table: &Table) -> &Renames {
        const NONE: &Renames = &Renames(BTreeMap::new());
        match self.columns.is_empty() {
            true => NONE,
            false => self.columns.get(&table.label()).unwrap_or(NONE),
        }
    }
}

impl Renames {
    fn then(&mut self, later: Renames) {
        for names in self.0.values_mut() {
            let further: Vec<_> = names.iter().flat_map(|name| later.of(name)).cloned().collect();
            names.extend(further);
        }
        self.add(later);
    }

    fn add(&mut self, more: Renames) {
        for (old, names) in more.0 {
            self.0.entry(old).or_default().extend(names);
        }
    }

    /// The names that have gone, or have passed to something else.
    pub fn old_names(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    pub fn has(&self, old: &str) -> bool {
        self.0.contains_key(old)
    }

    /// What the thing that was called `old` may be called now.
    pub fn of<'r>(&'r self, old: &str) -> impl Iterator<Item = &'r String> + use<'r> {
        self.0.get(old).into_iter().flatten()
    }
}

fn position(table: &Table, column: &Column) -> Option<usize> {
    table.columns.iter().position(|each| each.name == column.name)
}

fn has_names_of(one: &Table, other: &Table) -> bool {
    one.columns.iter().map(|it| &it.name).eq(other.columns.iter().map(|it| &it.name))
}

/// One table at two readings.
struct Columns<'t> {
    old: &'t Table,
    new: &'t Table,
    /// The database adds a column only after all others.
    appends: bool,
}

impl Columns<'_> {
    fn renames(&self) -> Renames {
        let Columns { old, new, .. } = self;
        if has_names_of(old, new) {
            return Renames::default();
        }
        let all = old.columns.iter().enumerate().map(|(at, it)| (it, self.successors(at, it)));
        let renamed = all.filter(|(it, names)| !names.is_empty() || position(new, it).is_none());
        Renames(renamed.map(|(column, names)| (column.name.clone(), names)).collect())
    }

    /// The other names that the old column at `at` may have now.
    ///
    /// One that is renamed keeps its type and its place, less the columns that were dropped before it.
    /// One that then takes its name does not have that place.
    fn successors(&self, at: usize, column: &Column) -> BTreeSet<String> {
        let Columns { old, new, appends } = *self;
        let is_gone = |it: &Column| position(new, it).is_none();
        let first = at - old.columns.iter().take(at).filter(|it| is_gone(it)).count();
        let (namesake, mut last) = (position(new, column), at);
        let (mut added, mut others) = (BTreeSet::new(), BTreeSet::new());
        for (place, other) in
            new.columns.iter().enumerate().filter(|(_, it)| it.name != column.name)
        {
            let fits = (first..=last).contains(&place) && other.native == column.native;
            let was = position(old, other);
            last += usize::from(was.is_none() && !appends);
            let may_be = match (namesake, was) {
                (None, None) => true,
                (None, Some(was)) => fits && was < place,
                (Some(namesake), None) => {
                    let stood_there = old.columns.get(place).filter(|_| namesake <= at);
                    let is_anothers =
                        stood_there.is_some_and(|it| is_gone(it) && it.native == other.native);
                    fits && place < namesake && !is_anothers
                }
                (Some(namesake), Some(was)) => {
                    fits && ((was < at) != (place < namesake) || appends && namesake > at)
                }
            };
            if may_be {
                if was.is_none() { &mut added } else { &mut others }.insert(other.name.clone());
            }
        }
        // Where a new name explains it, the others have only moved up.
        if namesake.is_none() || added.is_empty() {
            added.append(&mut others);
        }
        added
    }
}
