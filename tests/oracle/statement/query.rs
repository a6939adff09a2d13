//! Queries: CTEs, set operations, select lists, grouping and order.

use sea_orm::DatabaseBackend::{MySql, Postgres, Sqlite};

use super::from::Source;
use super::text::note;
use super::{Author, Field, Heading, Scope};
use crate::dice::Dice;
use crate::world::join;
use crate::world::schema::Role;
use crate::world::value::{Type, Value};

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Top,
    Derived,
    /// It must give one row at most.
    Scalar,
    /// After `IN`, `EXISTS`, `ANY` or `ALL`.
    List,
}

pub struct Query {
    pub sql: String,
    pub heading: Heading,
    pub ordered: bool,
}

struct Select {
    sql: String,
    heading: Heading,
    /// What it can be ordered by, apart from its own columns.
    sortable: Option<Scope>,
    single_row: bool,
}

impl Author<'_> {
    pub(super) fn query(
        &self,
        dice: &Dice,
        scope: &Scope,
        types: Option<&[Type]>,
        place: Place,
    ) -> Query {
        let dice = &dice.fork();
        let (with, scope) = self.with(dice, scope, if place == Place::Top { 22 } else { 5 });
        // In a scalar subquery, MariaDB 10.11 can apply a union's `LIMIT` to its last select alone.
        let broken = self.on(MySql) && place == Place::Scalar;
        let mut select = if dice.chance(self.afford(12)) && !broken {
            self.compound(dice, &scope, types)
        } else {
            self.select(dice, &scope, types, place)
        };
        let one = place == Place::Scalar && !select.single_row;
        let ordered =
            dice.chance(if place == Place::List { self.unless(MySql, 10) } else { 30 }) || one;
        if ordered {
            select.sql += &self.order(dice, &select);
            if one {
                select.sql += " LIMIT 1";
            } else if dice.chance(60) {
                // MariaDB ignores the offset where the plan makes every distinct column a constant.
                let distinct = select.sql.starts_with("SELECT DISTINCT");
                let offsets = if distinct { self.unless(MySql, 25) } else { 25 };
                select.sql += &self.limit(dice, &scope, offsets);
            }
        }
        Query { sql: with + &select.sql, heading: select.heading, ordered }
    }

    /// Some rows of one table in the order of its key, as an application lists them.
    pub(super) fn page(&self, dice: &Dice) -> String {
        let source = self.table(dice, &Scope::default(), &Source::default());
        let scope = Scope::default().enter(&source);
        let key = self.tables[source.tables[0].1]
            .key()
            .into_iter()
            .map(|at| self.field(dice, &source.fields[at]) + *dice.pick(&["", " DESC"]));
        let (filter, order) = (self.filter(dice, &scope, 40), join(key, ", "));
        let limit = self.limit(dice, &scope, 25);
        format!("SELECT * FROM {}{filter} ORDER BY {order}{limit}{}", source.sql, note("page"))
    }

    /// An order over every column.
    fn order(&self, dice: &Dice, select: &Select) -> String {
        let dice = &dice.fork();
        let mut terms: Vec<_> = (1..=select.heading.len()).map(|at| at.to_string()).collect();
        dice.shuffle(&mut terms);
        if let Some(scope) = select.sortable.as_ref().filter(|_| dice.chance(50))
            && let Some(field) = self.any_field(dice, &scope.local, Type::Int)
        {
            let more = dice.maybe(60, |dice| format!(" + {}", self.expr(dice, scope, Type::Int)));
            terms.insert(0, field + &more.unwrap_or_default() + &note("ORDER BY expression"));
        }
        if dice.chance(25) {
            let (name, _) = dice.pick(&select.heading);
            terms.insert(0, self.name(dice, name) + &note("ORDER BY output name"));
        }
        let direction =
            || ["", " DESC", " NULLS FIRST"][dice.weighted(&[4, 2, self.unless(MySql, 1)])];
        format!(" ORDER BY {}", join(terms.into_iter().map(|term| term + direction()), ", "))
    }

    /// `offsets` is the percentage that have one.
    fn limit(&self, dice: &Dice, scope: &Scope, offsets: usize) -> String {
        let dice = &dice.fork();
        let number = |least: usize| {
            self.constant(dice, &Value::Int((least + dice.below(3)) as i64), Type::Int)
        };
        let count = if dice.chance(self.unless(MySql, self.afford(15))) {
            self.spend();
            let source = self.table(dice, &scope.uncorrelated(), &Source::default());
            format!("(SELECT COUNT(*) FROM {}){}", source.sql, note("subquery in LIMIT"))
        } else {
            number(1)
        };
        let offset = dice.maybe(offsets, |_| format!(" OFFSET {}", number(0)));
        format!(" LIMIT {count}{}{}", offset.unwrap_or_default(), note("LIMIT"))
    }

    /// Perhaps a `WITH` clause, and the scope after it.
    pub(super) fn with(&self, dice: &Dice, scope: &Scope, percent: usize) -> (String, Scope) {
        let dice = &dice.fork();
        let mut scope = scope.clone();
        if !dice.chance(self.afford(percent)) {
            return (String::new(), scope);
        }
        let tables = self.tables.iter().map(|table| &table.name[..]);
        let mut names: Vec<_> =
            ["w", "Shared Part", "v"].into_iter().chain(tables).map(String::from).collect();
        dice.shuffle(&mut names);
        // Inside `WITH RECURSIVE`, MariaDB 10.11 can lose rows of a CTE that hides an outer one.
        if self.on(MySql) && scope.in_recursive {
            names.retain(|name| !scope.shadowed.contains(name));
        }
        names.truncate(1 + usize::from(dice.chance(30)));
        // MariaDB 10.11 can crash on a recursive CTE inside another CTE.
        let recursive = dice.chance(25) && !(self.on(MySql) && scope.in_cte);
        // In these the names hold from the start of the clause, otherwise from the end of each CTE.
        if recursive || self.on(Sqlite) {
            scope.ctes.retain(|(name, _)| !names.contains(name));
            scope.shadowed.extend(names.clone());
        }
        let outer: Vec<_> = scope.ctes.iter().map(|(name, _)| name.clone()).collect();
        let mut parts = Vec::new();
        for (at, name) in names.into_iter().enumerate() {
            let dice = &dice.fork();
            self.spend();
            let inside = if self.on(MySql) { scope.uncorrelated() } else { scope.clone() };
            let mut inside =
                Scope { in_cte: true, in_recursive: recursive || inside.in_recursive, ..inside };
            // From an inner `WITH`, MariaDB 10.11 can miss an outer CTE and read the table of its name.
            let is_table = |name: &String| self.tables.iter().any(|table| table.name == *name);
            inside
                .ctes
                .retain(|(name, _)| !(self.on(MySql) && outer.contains(name) && is_table(name)));
            let mut query = if recursive && at == 0 {
                self.recursion(dice, &inside, &name)
            } else {
                self.query(dice, &inside, None, Place::Derived)
            };
            let mut part = self.name(dice, &name);
            if self.tables.iter().any(|table| table.name == name) {
                part += &note("CTE shadowing a table");
            }
            if dice.chance(25) {
                let names =
                    ["id".into(), "n".into()].into_iter().chain((1..).map(|at| format!("k{at}")));
                query.heading.iter_mut().zip(names).for_each(|(column, name)| column.0 = name);
                part += &format!(" ({})", join(query.heading.iter().map(|(name, _)| name), ", "));
            }
            let hint = ["", "MATERIALIZED "][dice.weighted(&[9, self.only(Postgres, 1)])];
            parts.push(format!("{part} AS {hint}({})", query.sql));
            scope.ctes.retain(|(other, _)| *other != name);
            scope.ctes.push((name.clone(), query.heading));
            scope.shadowed.push(name);
        }
        let keyword = if recursive { "WITH RECURSIVE" } else { "WITH" };
        (format!("{keyword}{} {} ", note(keyword), parts.join(", ")), scope)
    }

    /// Two steps from the rows of one table through those of another.
    fn recursion(&self, dice: &Dice, scope: &Scope, name: &str) -> Query {
        let heading = vec![("id".to_owned(), Type::Int), ("n".to_owned(), Type::Int)];
        let own = Source::new(self.name(dice, name), name, heading.clone());
        let (start, step) = (self.table(dice, scope, &own), self.table(dice, scope, &own));
        let number = |source: &Source| self.any_field(dice, &source.fields, Type::Int).unwrap();
        let joined = if dice.chance(50) { [&step.sql, &own.sql] } else { [&own.sql, &step.sql] };
        let sql = format!(
            "SELECT {} AS id, 0 AS n FROM {}{} {} SELECT {}, {own}.n + 1 FROM {} ON {} = {own}.id WHERE {own}.n < 2",
            number(&start),
            start.sql,
            self.filter(dice, &scope.enter(&start), 60),
            dice.pick(&["UNION", "UNION ALL"]),
            number(&step),
            join(joined, " JOIN "),
            number(&step),
            own = own.sql,
        );
        Query { sql, heading, ordered: false }
    }

    fn compound(&self, dice: &Dice, scope: &Scope, types: Option<&[Type]>) -> Select {
        let dice = &dice.fork();
        let types = types.map_or_else(|| self.types(dice), <[Type]>::to_vec);
        let arm = || {
            if dice.chance(self.unless(Sqlite, 15)) {
                let query = self.query(dice, scope, Some(&types), Place::List);
                (format!("({})", query.sql), query.heading)
            } else {
                let select = self.select(dice, scope, Some(&types), Place::List);
                (select.sql, select.heading)
            }
        };
        self.spend();
        let (mut sql, heading) = arm();
        for _ in 0..=usize::from(dice.chance(self.afford(20))) {
            let operators = ["UNION", "UNION ALL", "EXCEPT", "INTERSECT", "EXCEPT ALL"];
            let operator = operators[dice.weighted(&[3, 3, 2, 2, self.only(Postgres, 1)])];
            sql += &format!(" {operator}{} {}", note(operator), arm().0);
        }
        Select { sql, heading, sortable: None, single_row: false }
    }

    fn types(&self, dice: &Dice) -> Vec<Type> {
        let dice = &dice.fork();
        (0..=dice.below(3)).map(|_| self.value_type(dice)).collect()
    }

    pub(super) fn filter(&self, dice: &Dice, scope: &Scope, percent: usize) -> String {
        let clause =
            |dice: &Dice| format!("{}WHERE {}", self.gap(dice), self.condition(dice, scope));
        dice.maybe(percent, clause).unwrap_or_default()
    }

    /// Gives each item a name, which may be that of a real column.
    fn list(
        &self,
        dice: &Dice,
        types: &[Type],
        item: impl Fn(&Dice, Type) -> String,
    ) -> (String, Heading) {
        let dice = &dice.fork();
        let (mut items, mut heading) = (Vec::new(), Heading::new());
        for &ty in types {
            let names = if ty == Type::Int {
                ["c0", "c1", "n", "id", "m"]
            } else {
                ["c2", "c3", "s", "Total ?", "group"]
            };
            let free =
                names.into_iter().filter(|name| heading.iter().all(|(used, _)| used != name));
            let name = dice.among(free).unwrap();
            items.push(format!("{} AS {}", item(&dice.fork(), ty), self.name(dice, name)));
            heading.push((name.into(), ty));
        }
        (items.join(", "), heading)
    }

    fn select(&self, dice: &Dice, around: &Scope, wanted: Option<&[Type]>, place: Place) -> Select {
        let dice = &dice.fork();
        let source = self.from(dice, around, &Source::default());
        let scope = around.enter(&source);
        let filter = self.filter(dice, &scope, if place == Place::Top { 50 } else { 65 });
        let from = format!("{}FROM {}{filter}", self.gap(dice), source.sql);
        let types = wanted.map_or_else(|| self.types(dice), <[Type]>::to_vec);
        let whole = if wanted.is_none() { 2 } else { 0 };
        let total = if place == Place::Scalar { 20 } else { 2 };
        let (list, heading) = match dice.weighted(&[10, whole, whole, whole, total, 4]) {
            0 => self.list(dice, &types, |dice, ty| {
                // MariaDB 10.11 can apply the test of `IN` or `ANY` before the window is worked out.
                let broken = self.on(MySql) && place == Place::List;
                if dice.chance(12) && ty == Type::Int && !broken {
                    self.window(dice, &scope)
                } else {
                    self.expr(dice, &scope, ty)
                }
            }),
            // Only the outermost query can have two columns of one name, and its types are not needed.
            1 if place == Place::Top
                || source.bare.len() == source.fields.len()
                    && scope.local.len() == 2 * source.bare.len() =>
            {
                (format!("*{}", note("*")), source.bare.clone())
            }
            1 | 2 => {
                let qualifier = dice.pick(&source.fields).qualifier.clone();
                let fields = source.fields.iter().filter(|field| field.qualifier == qualifier);
                let heading = fields.map(|field| (field.name.clone(), field.ty)).collect();
                (format!("{}.*{}", self.name(dice, &qualifier.unwrap()), note("table.*")), heading)
            }
            3 => {
                let field = dice.pick(&scope.local);
                (self.field(dice, field), vec![(field.name.clone(), field.ty)])
            }
            4 => {
                let (list, heading) =
                    self.list(dice, &types, |dice, ty| self.aggregate(dice, &scope, ty));
                let sql = format!("SELECT {list}{from}{}", note("aggregate"));
                return Select { sql, heading, sortable: None, single_row: true };
            }
            _ => return self.grouped(dice, &source, scope, &types, (&from, place)),
        };
        let distinct = dice.chance(12);
        let keyword =
            if distinct { format!("DISTINCT {}", note("DISTINCT")) } else { String::new() };
        let sortable = (!distinct).then_some(scope);
        Select {
            sql: format!("SELECT {keyword}{list}{from}"),
            heading,
            sortable,
            single_row: false,
        }
    }

    fn grouped(
        &self,
        dice: &Dice,
        source: &Source,
        mut scope: Scope,
        types: &[Type],
        (from, place): (&str, Place),
    ) -> Select {
        // A bare name here could mean a column of the select list.
        scope.local.retain(|field| field.qualifier.is_some());
        scope.outer.retain(|field| field.qualifier.is_some());
        let by_key = dice.among(&source.tables).filter(|_| dice.chance(50));
        let (keys, known, label): (Vec<Field>, Vec<Field>, _) = match by_key {
            Some((alias, table)) => {
                let own = self.table_as(String::new(), *table, alias).fields;
                let keys = self.tables[*table].with(|column| column.role == Role::Key);
                (keys.into_iter().map(|at| own[at].clone()).collect(), own, "GROUP BY primary key")
            }
            None => {
                let keys: Vec<_> =
                    (0..=dice.below(2)).map(|_| dice.pick(&source.fields).clone()).collect();
                (keys.clone(), keys, "GROUP BY")
            }
        };
        let groups = Scope { local: known, ..scope.clone() };
        let (list, heading) = self.list(dice, types, |dice, ty| {
            if dice.chance(50) {
                self.aggregate(dice, &scope, ty)
            } else {
                self.expr(dice, &groups, ty)
            }
        });
        // After `IN`, MariaDB 10.11 can lose a NULL constant that has to pass a `HAVING`.
        let broken = self.on(MySql)
            && place == Place::List
            && (list.contains("NULL") || list.contains("⟦0"));
        // Nor does its `HAVING` always find a key that has the name of another.
        let broken = broken
            || self.on(MySql)
                && matches!(&keys[..], [a, b] if a.name == b.name && a.qualifier != b.qualifier);
        let having = dice.maybe(if broken { 0 } else { 35 }, |dice| {
            let bound = self.expr(dice, &Scope { local: keys.clone(), ..scope.clone() }, Type::Int);
            let comparison = dice.pick(&[">=", "<=", "<>"]);
            format!(
                " HAVING {} {comparison} {bound}{}",
                self.aggregate(dice, &scope, Type::Int),
                note("HAVING")
            )
        });
        let keys = join(keys.iter().map(|key| self.field(dice, key)), ", ");
        let sql = format!(
            "SELECT {list}{from} GROUP BY {keys}{}{}",
            note(label),
            having.unwrap_or_default()
        );
        Select { sql, heading, sortable: None, single_row: false }
    }
}
