//! Inserts, upserts, updates and deletes.

use sea_orm::DatabaseBackend::{MySql, Postgres, Sqlite};

use super::from::Source;
use super::text::{bound, note};
use super::{Action, Author, Change, Conflict, Input, Insert, Returned, Scope, Write};
use crate::dice::Dice;
use crate::world::join;
use crate::world::policy::Op;
use crate::world::schema::{Column, Role, TAGS, Table};
use crate::world::value::{Type, Value};

/// No row has it, before or after a statement.
const MISSING_KEY: usize = 777;

/// The table that a statement writes.
#[derive(Clone, Copy)]
struct Target<'a> {
    at: usize,
    table: &'a Table,
}

/// How an update or a delete finds its rows.
struct Search {
    target: Source,
    joined: Option<Source>,
    scope: Scope,
    /// `WHERE`, `ORDER BY` and `LIMIT`.
    tail: String,
    matches: String,
}

fn is_number(column: &Column) -> bool {
    column.role == Role::Plain && column.ty == Type::Int
}

impl Author<'_> {
    pub(super) fn write(&self, dice: &Dice) -> (String, Write) {
        let op = [Op::Delete, Op::Update, Op::Create][dice.weighted(&[2, 4, 5])];
        // Mostly a table with the right and with rows in view, so that the write gets far.
        let (access, all) = (self.access, 0..self.tables.len());
        let promising = |at: &usize| access.may(op, *at) && !self.view[*at].is_empty();
        let at = dice.among(all.clone().filter(promising)).filter(|_| !dice.chance(12));
        let tempting = |at: &usize| op == Op::Update && promising(at) && access.misses_cells(*at);
        let at = dice.maybe(40, |dice| dice.among(all.clone().filter(tempting))).flatten().or(at);
        let at = at.unwrap_or_else(|| dice.below(all.len()));
        let target = Target { at, table: &self.tables[at] };
        let (with, scope) = self.with(dice, &Scope::default(), self.unless(MySql, 8));
        let (mut sql, action) = match op {
            Op::Create => self.insert(&dice.fork(), target, &with, &scope),
            Op::Update => self.update(&dice.fork(), target, &with, &scope),
            _ => self.delete(&dice.fork(), target, &with, &scope),
        };
        let mut returning = Vec::new();
        let possible = !(sql.contains(&note("joined write")) || self.on(MySql) && op == Op::Update);
        if dice.chance(35) && possible {
            let mut items = Vec::new();
            for _ in 0..=dice.below(2) {
                let (item, returned) = self.returned(&dice.fork(), target, &scope);
                items.push(item);
                returning.push(returned);
                // MariaDB takes `*` only as the first item.
                if items.len() > 1 && matches!(returning[1], Returned::All) {
                    items.reverse();
                    returning.reverse();
                }
            }
            sql += &format!(" RETURNING {}{}", items.join(", "), note("RETURNING"));
        }
        (with + &sql, Write { table: at, action, returning })
    }

    /// Makes something from the tables that a write to `target` cannot change the view of. The
    /// databases differ on whether some subqueries see the rows that are already written.
    fn apart_from<T>(&self, target: Target, make: impl FnOnce() -> T) -> Option<T> {
        let mut affected = vec![target.at];
        for _ in self.tables {
            for (at, model) in self.access.world.policy.models.iter().enumerate() {
                let rules = model.rules.iter().map(|it| &it.rule);
                let rules = rules.chain(model.field_rules.iter().map(|it| &it.rule));
                let mut reached = rules.flat_map(|rule| rule.reaches(at));
                affected.extend(reached.any(|table| affected.contains(&table)).then_some(at));
            }
        }
        let all = self.sources.borrow().clone();
        self.sources.borrow_mut().retain(|table| !affected.contains(table));
        let possible = !self.sources.borrow().is_empty();
        let made = possible.then(make);
        self.sources.replace(all);
        made
    }

    /// An integer subquery that stands alone, and is never NULL.
    fn lone_query(&self, dice: &Dice, target: Target, scope: &Scope) -> Option<String> {
        let scope = Scope { shadowed: scope.shadowed.clone(), ..Scope::default() };
        self.apart_from(target, || format!("COALESCE({}, 1)", self.scalar(dice, &scope, Type::Int)))
    }

    fn returned(&self, dice: &Dice, target: Target, scope: &Scope) -> (String, Returned) {
        let name = |at: usize| self.name(dice, &target.table.columns[at].name);
        let choice = dice.weighted(&[3, 4, 2, 1, 1]);
        if choice == 3
            && let Some(sql) = self.lone_query(dice, target, scope)
        {
            return (format!("{sql}{}", note("subquery in RETURNING")), Returned::Query(sql));
        }
        match choice {
            0 => ("*".into(), Returned::All),
            4 => (format!("NULL{}", note("RETURNING NULL")), Returned::Null),
            2 => {
                let at = *dice.pick(&target.table.with(is_number));
                let step = self.constant(dice, &Value::Int(2), Type::Int);
                (format!("{} + {step} AS c0", name(at)), Returned::Plus(at, 2))
            }
            _ => {
                let at = dice.below(target.table.columns.len());
                (name(at), Returned::Column(at))
            }
        }
    }

    /// A value for a column, which is mostly one that the caller may give it.
    fn sample(&self, dice: &Dice, target: Target, at: usize) -> Value {
        let (access, column) = (self.access, &target.table.columns[at]);
        let checked = access.world.policy.models[target.at].check_references;
        if checked && matches!(column.role, Role::Parent(_)) && dice.chance(8) {
            return Value::key(column.ty, MISSING_KEY);
        }
        let seen = dice.among(&self.view[target.at]);
        let likely = match column.role {
            Role::Owner => access.caller.id.map(Value::Int),
            Role::Key | Role::Unique => {
                seen.filter(|_| dice.chance(15)).map(|row| row.cells[at].clone())
            }
            _ => seen.map(|row| row.cells[at].clone()),
        };
        let any = || column.sample(dice, self.tables, &access.world.data);
        likely.filter(|_| !dice.chance(30)).unwrap_or_else(any)
    }

    fn input(&self, dice: &Dice, target: Target, scope: &Scope, at: usize) -> (String, Input) {
        let (dice, column) = (&dice.fork(), &target.table.columns[at]);
        if dice.chance(self.afford(10))
            && is_number(column)
            && let Some(sql) = self.lone_query(dice, target, scope)
        {
            return (format!("{sql}{}", note("subquery as a value")), Input::Query(sql));
        }
        if dice.chance(self.unless(Sqlite, 6)) && column.role == Role::Plain {
            return (format!("DEFAULT{}", note("DEFAULT")), Input::Default);
        }
        let value = self.sample(dice, target, at);
        (self.constant(dice, &value, column.ty), Input::Value(value))
    }

    /// One or two columns to set, mostly of those that the caller may.
    fn settable(&self, dice: &Dice, target: Target) -> Vec<usize> {
        let dice = &dice.fork();
        let mut columns = target.table.with(|column| column.role != Role::Key);
        dice.shuffle(&mut columns);
        // Those come first whose change can reveal a field, or name another parent.
        if dice.chance(60) {
            let (access, table) = (self.access, target.at);
            let rules =
                Vec::from_iter(columns.iter().flat_map(|at| access.field_rules(table, *at)));
            columns.sort_by_key(|at| {
                !rules.iter().any(|rule| rule.rule.names(table, (table, *at)))
                    && !access.checked_links(table).any(|link| link.reads(*at))
            });
        }
        if !dice.chance(30) {
            columns.sort_by_key(|at| {
                !self.access.has_field(Op::Update, target.at, *at)
                    || matches!(target.table.columns[*at].role, Role::Owner | Role::Tenant)
            });
        }
        columns.truncate(1 + usize::from(dice.chance(40)));
        columns
    }

    fn insert(&self, dice: &Dice, target: Target, with: &str, scope: &Scope) -> (String, Action) {
        let table = target.table;
        let given = |at: &usize| match table.columns[*at].role {
            Role::Key => !(dice.chance(50) && table.serial),
            _ if !self.access.has_field(Op::Create, target.at, *at) => dice.chance(10),
            Role::Owner | Role::Tenant => dice.chance(50),
            _ => dice.chance(85),
        };
        let mut columns: Vec<_> = (0..table.columns.len()).filter(given).collect();
        if columns.is_empty() {
            columns = table.key();
        }
        let list = if columns.len() == table.columns.len() && dice.chance(50) {
            note("INSERT with no column list")
        } else {
            dice.shuffle(&mut columns);
            format!(" ({})", self.column_list(dice, table, &columns))
        };
        let upsert = dice.chance(40);
        let select = dice.maybe(22, |dice| self.insert_source(dice, target, scope, &columns));
        let (mut rows, mut values) = (Vec::new(), Vec::new());
        // A batch with nothing but parameters is what `insert_many` sends.
        let batch = dice.chance(12);
        let count = if batch { 3 + dice.below(2) } else { 1 + dice.weighted(&[6, 2, 1]) };
        for _ in 0..if select.is_some() { 0 } else { count } {
            let dice = &dice.fork();
            // An upsert mostly aims at a row that is there, seen or not.
            let aim = dice
                .among(&self.access.world.data[target.at])
                .filter(|_| upsert && dice.chance(65));
            let cell = |at: &usize| match (aim, &table.columns[*at]) {
                (Some(row), column)
                    if matches!(column.role, Role::Key | Role::Unique) && !dice.chance(20) =>
                {
                    (
                        self.constant(dice, &row.cells[*at], column.ty),
                        Input::Value(row.cells[*at].clone()),
                    )
                }
                _ => self.input(dice, target, scope, *at),
            };
            let cell = |at: &usize| match cell(at) {
                (_, input) if batch => {
                    let value = if let Input::Value(value) = input {
                        value
                    } else {
                        self.sample(dice, target, *at)
                    };
                    (
                        bound(&value, table.columns[*at].ty) + &note("batch of parameters"),
                        Input::Value(value),
                    )
                }
                other => other,
            };
            let (cells, inputs): (Vec<_>, Vec<_>) = columns.iter().map(cell).unzip();
            rows.push(format!("({})", cells.join(", ")));
            values.push(inputs);
        }
        let source = match &select {
            Some(select) => format!("{select}{}", note("INSERT SELECT")),
            None => format!("VALUES {}{}", rows.join(", "), note("INSERT VALUES")),
        };
        let (clause, conflict) =
            upsert.then(|| self.conflict(&dice.fork(), target, scope, select.is_none())).unzip();
        let ignore = self.on(MySql) && matches!(conflict, Some(Conflict::Ignore { .. }));
        let name = self.table_name(dice, &Scope::default(), target.at);
        let keyword = if ignore { "INSERT IGNORE" } else { "INSERT" };
        let sql = format!(
            "{keyword} INTO {name}{list}{}{source}{}",
            self.gap(dice),
            clause.unwrap_or_default()
        );
        let tag = dice.maybe(if table.taggable { 60 } else { 0 }, |dice| {
            let held = self.access.tag_scopes(Op::Create, target.at).unwrap_or_default();
            dice.among(held).filter(|_| !dice.chance(15)).unwrap_or_else(|| *dice.pick(&TAGS))
        });
        let select = select.map(|select| format!("{with}{select}"));
        (sql, Action::Insert(Insert { columns, values, select, conflict, tag }))
    }

    fn column_list(&self, dice: &Dice, table: &Table, columns: &[usize]) -> String {
        let dice = &dice.fork();
        join(columns.iter().map(|at| self.name(dice, &table.columns[*at].name)), ", ")
    }

    /// A query with a row for each value of some column, from which it makes its keys.
    fn insert_source(
        &self,
        dice: &Dice,
        target: Target,
        around: &Scope,
        columns: &[usize],
    ) -> String {
        let source = self.from(dice, around, &Source::default());
        let mut scope = around.enter(&source);
        let condition = dice.maybe(50, |dice| format!(" AND ({})", self.condition(dice, &scope)));
        scope.local.retain(|field| field.qualifier.is_some());
        let seed = self.any_field(dice, &scope.local, Type::Int);
        let group = seed.as_ref().map(|seed| format!(" GROUP BY {seed}")).unwrap_or_default();
        let seed = seed.unwrap_or("1".into());
        let number = format!("({seed} + {})", dice.pick(&[20, 20, 0]));
        let item = |at: &usize| match &target.table.columns[*at] {
            Column { role: Role::Key | Role::Unique, ty: Type::Int, .. } => number.clone(),
            Column { role: Role::Key, .. } if self.on(MySql) => format!("CONCAT('k', {number})"),
            Column { role: Role::Key, .. } => format!("'k' || {number}"),
            column if is_number(column) && dice.chance(60) => {
                format!("COALESCE({}, 1)", self.aggregate(dice, &scope, Type::Int))
            }
            column => self.typed(dice, &self.sample(dice, target, *at), column.ty),
        };
        let (list, condition) =
            (join(columns.iter().map(item), ", "), condition.unwrap_or_default());
        format!("SELECT {list} FROM {} WHERE {seed} BETWEEN 1 AND 99{condition}{group}", source.sql)
    }

    /// `own` says whether the clause may name the existing row's columns.
    fn conflict(
        &self,
        dice: &Dice,
        target: Target,
        scope: &Scope,
        own: bool,
    ) -> (String, Conflict) {
        let table = target.table;
        let mut keys = table.unique_keys();
        let ignore = dice.chance(25);
        let mut on = String::new();
        if !(self.on(MySql) || ignore && dice.chance(50)) {
            keys = vec![dice.pick(&keys).clone()];
            on = format!("({}) ", self.column_list(dice, table, &keys[0]));
        }
        if ignore {
            let clause =
                if self.on(MySql) { String::new() } else { format!(" ON CONFLICT {on}DO NOTHING") };
            return (clause + &note("upsert that ignores"), Conflict::Ignore { keys });
        }
        let name = |at: usize| self.name(dice, &table.columns[at].name);
        let existing = |at: usize| format!("{}.{}", self.name(dice, &table.name), name(at));
        let change = |at: usize| {
            let (sql, change) = match dice.below(3) {
                1 if own && is_number(&table.columns[at]) => {
                    (existing(at) + " + 1", Change::Increment)
                }
                2 => {
                    let (sql, input) = self.input(dice, target, scope, at);
                    (sql, Change::To(input))
                }
                _ if self.on(MySql) => (format!("VALUES({})", name(at)), Change::Proposed),
                _ => (format!("excluded.{}", name(at)), Change::Proposed),
            };
            (format!("{} = {sql}", name(at)), (at, change))
        };
        let (set, changes): (Vec<_>, Vec<_>) =
            self.settable(dice, target).into_iter().map(change).unzip();
        let minimum = dice.maybe(self.unless(MySql, 25), |dice| {
            (*dice.pick(&table.with(is_number)), dice.below(4) as i64)
        });
        let filter = minimum.map(|(at, least)| {
            format!(
                " WHERE {} >= {}",
                existing(at),
                self.constant(dice, &Value::Int(least), Type::Int)
            )
        });
        let start = if self.on(MySql) {
            "ON DUPLICATE KEY UPDATE".into()
        } else {
            format!("ON CONFLICT {on}DO UPDATE SET")
        };
        let clause = format!(
            " {start} {}{}{}",
            set.join(", "),
            filter.unwrap_or_default(),
            note("upsert that updates")
        );
        (clause, Conflict::Update { keys, changes, minimum })
    }

    fn search(&self, dice: &Dice, op: Op, target: Target, with: &str, around: &Scope) -> Search {
        let dice = &dice.fork();
        let joins =
            dice.chance(if op == Op::Delete && self.on(Sqlite) { 0 } else { self.afford(12) });
        let (mut sql, mut alias) =
            (self.table_name(dice, around, target.at), target.table.name.clone());
        if dice.chance(25) && !(op == Op::Delete && self.on(MySql) && !joins) {
            alias = self.alias(dice, &Source::default());
            sql += &format!(" AS {}{}", self.name(dice, &alias), note("aliased target"));
        }
        let own = self.table_as(sql, target.at, &alias);
        let joined = joins.then(|| self.table(dice, around, &own));
        let all = joined
            .as_ref()
            .map_or(own.clone(), |other| own.beside(other, format!("{}, {}", own.sql, other.sql)));
        let mut scope = around.enter(&all);
        let mut conditions = Vec::from_iter(
            joined.iter().map(|other| self.equality(dice, &own, other) + &note("joined write")),
        );
        if dice.chance(45) {
            let id = &own.fields[target.table.id()];
            let rows = if dice.chance(25) {
                &self.access.world.data[target.at]
            } else {
                &self.view[target.at]
            };
            let key = dice
                .among(rows)
                .map_or(Value::key(id.ty, 1), |row| row.cells[target.table.id()].clone());
            conditions.push(format!(
                "{} = {}",
                self.field(dice, id),
                self.constant(dice, &key, id.ty)
            ));
        }
        conditions.extend(dice.maybe(if conditions.is_empty() { 90 } else { 25 }, |dice| {
            self.condition(dice, &scope)
        }));
        let mut tail = String::new();
        if !conditions.is_empty() {
            tail = format!("{}WHERE {}", self.gap(dice), conditions.join(" AND "));
        }
        let key =
            join(target.table.key().into_iter().map(|at| self.field(dice, &own.fields[at])), ", ");
        if dice.chance(self.only(MySql, 12)) && !joins {
            let first = self.field(dice, dice.pick(&own.fields));
            let limit = self.constant(dice, &Value::Int(1 + dice.below(3) as i64), Type::Int);
            tail +=
                &format!(" ORDER BY {first} DESC, {key} LIMIT {limit}{}", note("write with LIMIT"));
        }
        let distinct = if joins { "DISTINCT " } else { "" };
        let matches = format!("{with}SELECT {distinct}{key} FROM {}{tail}", all.sql);
        // A row can have several partners in a join, so new values come from the target alone.
        scope.local.retain(|field| !joins || field.qualifier.as_ref() == Some(&alias));
        Search { target: own, joined, scope, tail, matches }
    }

    fn update(&self, dice: &Dice, target: Target, with: &str, around: &Scope) -> (String, Action) {
        let Search { target: own, joined, scope, tail, matches } =
            self.search(dice, Op::Update, target, with, around);
        let (table, mut columns) = (target.table, self.settable(dice, target));
        let key_step =
            if dice.chance(6) && table.columns[table.id()].ty == Type::Int { 30 } else { 0 };
        if key_step != 0 {
            columns.push(table.id());
        }
        // In a join MariaDB assigns in no stated order.
        let several = self.on(MySql) && joined.is_some();
        if several {
            columns.drain(..columns.len() - 1);
        }
        let mut unsteady = Vec::new();
        let assignment = |at: &usize| {
            let (dice, column, field) = (&dice.fork(), &table.columns[*at], &own.fields[*at]);
            let computed = |scope: &Scope| {
                let value = self.expr(dice, scope, Type::Int);
                if column.required { format!("COALESCE({value}, 1)") } else { value }
            };
            let value = match dice.weighted(&[5, 1, if is_number(column) { 8 } else { 0 }]) {
                _ if column.role == Role::Key => {
                    format!("{} + {key_step}{}", self.field(dice, field), note("new key"))
                }
                1 => self.field(dice, field),
                2 if self.on(Postgres) => computed(&scope),
                2 => {
                    let scope = Scope { ctes: Vec::new(), ..scope.clone() };
                    self.apart_from(target, || computed(&scope))
                        .unwrap_or_else(|| self.field(dice, field) + " + 1")
                }
                _ => self.input(dice, target, &scope, *at).0,
            };
            // MariaDB assigns from left to right.
            let mut earlier = columns.iter().take_while(|other| *other != at && self.on(MySql));
            let names = |other: &usize| {
                let words = value.split(|each: char| !each.is_alphanumeric() && each != '_');
                words
                    .into_iter()
                    .any(|word| table.columns[*other].name.split(' ').next() == Some(word))
            };
            if value.contains("SELECT") || value.starts_with("DEFAULT") || earlier.any(names) {
                unsteady.push(*at);
            }
            let name =
                if several { self.field(dice, field) } else { self.name(dice, &column.name) };
            format!("{name} = {value}")
        };
        let set = join(columns.iter().map(assignment), ", ");
        let head = match joined {
            Some(other) if several => format!("{}, {} SET {set}", own.sql, other.sql),
            Some(other) => format!("{} SET {set} FROM {}", own.sql, other.sql),
            None => format!("{} SET {set}", own.sql),
        };
        (
            format!("UPDATE {head}{tail}{}", note("UPDATE")),
            Action::Update { matches, columns, unsteady, key_step },
        )
    }

    fn delete(&self, dice: &Dice, target: Target, with: &str, around: &Scope) -> (String, Action) {
        let Search { target: own, joined, tail, matches, .. } =
            self.search(dice, Op::Delete, target, with, around);
        let head = match joined {
            Some(other) if self.on(MySql) => {
                format!("{} FROM {}, {}", self.name(dice, &own.tables[0].0), own.sql, other.sql)
            }
            Some(other) => format!("FROM {} USING {}", own.sql, other.sql),
            None => format!("FROM {}", own.sql),
        };
        (format!("DELETE {head}{tail}{}", note("DELETE")), Action::Delete { matches })
    }
}
