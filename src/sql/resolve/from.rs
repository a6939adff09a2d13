//! `FROM`: declares its relations, and works out what its joins let a name refer to.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use super::Resolver;
use super::bound::{ColumnId, Role};
use super::numbering::Numbering;
use super::relation::{Field, Kind, Presence, Relation, Usage};
use super::scope::{Entry, Namespace, Scope};
use crate::base::error::{UNKNOWN_NAME, UNKNOWN_TABLE};
use crate::base::limits::STATEMENT_TABLES;
use crate::schema::{Gives, RESERVED_PREFIX, SystemKind, Table};
use crate::sql::common::{Result, deeper, refuse};
use crate::sql::dialect::{Naming, SetColumns, Syntax};
use crate::sql::syntax::{
    Alias, Body, Constraint, Expr, Factor, Function, Ident, Join, JoinKind, Joined, Named,
    RelationId, Source,
};
use crate::{Denial, Error, Op};

/// Where one factor stands.
#[derive(Clone, Copy)]
struct Place<'s, 'a> {
    /// What is around its query.
    around: &'s Scope<'s, 'a>,
    /// That, and the tables before it.
    lateral: &'s Scope<'s, 'a>,
}

impl<'a> Resolver<'a> {
    /// Adds `tables` to `all`. `later` gets the expressions that see the whole `FROM`.
    pub(super) fn from(
        &mut self,
        tables: &'a [Joined],
        mut all: Namespace,
        later: &mut Vec<&'a Expr>,
        around: &Scope<'_, 'a>,
    ) -> Result<Namespace> {
        for joined in tables {
            if self.dialect.binds(Naming::FlatFrom) {
                all = self.joined(joined, all, later, Place { around, lateral: around })?;
            } else {
                let place = Place { around, lateral: &around.over(&all) };
                let next = self.joined(joined, Namespace::default(), later, place)?;
                self.beside(&mut all, next)?;
            }
        }
        if all.relations.len() > 1 && !self.dialect.binds(Naming::SystemColumnsAcrossCommas) {
            self.drop_system_columns(&mut all);
        }
        Ok(all)
    }

    fn joined(
        &mut self,
        joined: &'a Joined,
        mut left: Namespace,
        later: &mut Vec<&'a Expr>,
        place: Place<'_, 'a>,
    ) -> Result<Namespace> {
        let first = match (&joined.first.source, &joined.first.alias) {
            // Brackets at the very start change nothing.
            (Source::Nested(inner), None) if left.relations.is_empty() => {
                deeper(|| self.joined(inner, Namespace::default(), later, place))?
            }
            _ => self.factor(&joined.first, later, place)?,
        };
        let mut before = first.relations.first().copied();
        self.beside(&mut left, first)?;
        for join in &joined.joins {
            let lateral = place.lateral.over(&left);
            let right = self.factor(&join.factor, later, Place { lateral: &lateral, ..place })?;
            let before = std::mem::replace(&mut before, right.relations.first().copied());
            left = self.join(left, right, join, before)?;
            match &join.constraint {
                Constraint::On(on) if self.dialect.binds(Naming::FlatFrom) => later.push(on),
                Constraint::On(on) => self.expr(on, &place.around.over(&left))?,
                Constraint::None | Constraint::Using(_) | Constraint::Natural => {}
            }
            if !self.dialect.binds(Naming::SystemColumnsInJoins) {
                self.count_comparisons(left.entries.len())?;
                self.drop_system_columns(&mut left);
            }
        }
        Ok(left)
    }

    fn drop_system_columns(&self, tables: &mut Namespace) {
        tables.entries.retain(|entry| self.out.field(entry.column).presence != Presence::System);
    }

    pub(super) fn beside(&mut self, left: &mut Namespace, right: Namespace) -> Result<()> {
        few_tables(left.relations.len() + right.relations.len())?;
        if !self.dialect.binds(Naming::RepeatedAliases) {
            self.count_comparisons(left.relations.len() * right.relations.len())?;
            for one in &left.relations {
                right.relations.iter().try_for_each(|other| self.refuse_same_name(*one, *other))?;
            }
        }
        left.append(right);
        Ok(())
    }

    /// Two tables of different schemas may share their own name.
    fn refuse_same_name(&self, one: RelationId, other: RelationId) -> Result<()> {
        let (one, other) = (self.out.relation(one), self.out.relation(other));
        let Some((name, its)) = one.name.zip(other.name) else { return Ok(()) };
        let apart = one.table().zip(other.table()).is_some_and(|(a, b)| a.namespace != b.namespace);
        match self.same_table(name, its) && !apart {
            true => Err(Error::unsupported(format!("two tables called `{name}` in one `FROM`"))),
            false => Ok(()),
        }
    }

    fn join(
        &mut self,
        mut left: Namespace,
        mut right: Namespace,
        join: &'a Join,
        before: Option<RelationId>,
    ) -> Result<Namespace> {
        let names: Vec<Cow<'a, str>> = match &join.constraint {
            Constraint::None | Constraint::On(_) => {
                return self.beside(&mut left, right).map(|()| left);
            }
            Constraint::Using(names) => {
                names.iter().map(|name| Cow::Borrowed(&*name.name)).collect()
            }
            Constraint::Natural => self.common_names(&left, &right)?,
        };
        let swaps = self.dialect.binds(Naming::RightJoinSwapsSides);
        if swaps && join.kind == JoinKind::Right {
            std::mem::swap(&mut left, &mut right);
        }
        let mut merged = Vec::new();
        for name in &names {
            let (one, other) = (self.joined_by(&left, name)?, self.joined_by(&right, name)?);
            right.entries.retain(|entry| Some(entry.column) != other || one.is_none());
            merged.extend(one.or(other));
            if let Some((one, other)) = one.zip(other) {
                let sources = match join.kind {
                    JoinKind::Full => [one, other].map(|it| self.out.merged_from(it)).concat(),
                    JoinKind::Right if !swaps => self.out.merged_from(other),
                    _ => continue,
                };
                self.out.merges.insert(one, sources);
            }
        }
        self.beside(&mut left, right)?;
        left.using.extend(merged.iter().filter_map(|column| Some((before?, *column))));
        let place = |entry: &Entry| merged.iter().position(|column| *column == entry.column);
        left.entries.iter_mut().for_each(|entry| entry.merged |= place(entry).is_some());
        if self.dialect.binds(Naming::MergedColumnsFirst) {
            let rank =
                |entry: &Entry| place(entry).map_or(usize::MAX, |at| if swaps { 0 } else { at });
            left.entries.sort_by_cached_key(rank);
        }
        Ok(left)
    }

    /// The column of one side that a join by `name` compares. The database finds it by that name.
    fn joined_by(&mut self, side: &Namespace, name: &str) -> Result<Option<ColumnId>> {
        let mut found = self.candidates(side, name)?;
        found.retain(|entry| {
            self.out.field(entry.column).presence != Presence::System
                || self.is_virtual(entry.column)
        });
        found.iter().for_each(|entry| self.mark(entry.column, Usage::ByName));
        if found.is_empty() && !side.relations.iter().any(|id| self.out.relation(*id).open) {
            return Err(Error::unsupported(format!("{UNKNOWN_NAME} `{name}` in `USING`")));
        }
        Ok(found.first().map(|entry| entry.column))
    }

    fn is_virtual(&self, column: ColumnId) -> bool {
        let kind = self.out.relation(column.relation).system_kind(column.position);
        kind == Some(&SystemKind::Virtual)
    }

    fn common_names(&mut self, left: &Namespace, right: &Namespace) -> Result<Vec<Cow<'a, str>>> {
        let both = || left.relations.iter().chain(&right.relations);
        let open = both().any(|id| self.out.relation(*id).open);
        both().for_each(|id| self.out.relation_mut(*id).natural = true);
        let mut names: Vec<Cow<'a, str>> = Vec::new();
        for entry in &left.entries {
            let field = self.out.field(entry.column).clone();
            let found = self.candidates(right, &field.name)?;
            let repeated = names.iter().any(|name| self.dialect.same_column(name, &field.name));
            if !repeated
                && field.is_listed()
                && found.iter().any(|it| self.out.field(it.column).is_listed())
            {
                names.push(field.name);
            }
        }
        // Any column may be among those that are not known.
        for entry in left.entries.iter().chain(&right.entries).filter(|_| open) {
            if self.out.field(entry.column).is_listed() {
                self.mark(entry.column, Usage::ByName);
            }
        }
        Ok(names)
    }

    fn factor(
        &mut self,
        factor: &'a Factor,
        later: &mut Vec<&'a Expr>,
        place: Place<'_, 'a>,
    ) -> Result<Namespace> {
        let mut tables = Namespace::default();
        let relation = match &factor.source {
            Source::Dual => return Ok(tables),
            // A write has declared its target already.
            Source::Named(_) if matches!(self.out.relation(factor.id).kind, Kind::Target(_)) => {
                return Ok(self.namespace_of(factor.id));
            }
            Source::Named(named) => self.named(named, place.around)?,
            Source::Function(function) => {
                match self.dialect.binds(Naming::FlatFrom) {
                    true => later.push(&function.call),
                    false => self.expr(&function.call, place.lateral)?,
                }
                self.function(function, factor.alias.as_ref())?
            }
            Source::Derived { lateral, query } => {
                self.query(
                    query,
                    Role::Table,
                    if *lateral { place.lateral } else { place.around },
                )?;
                self.derived(&query.body)
            }
            Source::Nested(inner) => {
                tables = self.nested(inner, later, place)?;
                if factor.alias.is_none() {
                    return Ok(tables);
                }
                let mut join = self.join_as_one(&tables);
                if inner.joins.is_empty() || self.dialect.binds(Naming::JoinAliasHidesTables) {
                    (join.kind, tables) = (Kind::Derived, Namespace::default());
                }
                join
            }
        };
        self.declare(factor, relation, place.lateral)?;
        if tables.relations.is_empty() {
            return Ok(self.namespace_of(factor.id));
        }
        tables.relations.push(factor.id);
        Ok(tables)
    }

    /// SQLite makes a subquery of a join in brackets, whose `ON` then sees only its own tables.
    fn nested(
        &mut self,
        inner: &'a Joined,
        later: &mut Vec<&'a Expr>,
        place: Place<'_, 'a>,
    ) -> Result<Namespace> {
        let mut own = Vec::new();
        let inside = if inner.joins.is_empty() { later } else { &mut own };
        let mut tables = deeper(|| self.joined(inner, Namespace::default(), inside, place))?;
        self.exprs(own, &place.around.over(&tables))?;
        if !inner.joins.is_empty() && self.dialect.binds(Naming::NumbersRepeatedColumns) {
            self.number_bracketed(&tables);
            let deep: HashSet<_> = tables.bracketed.drain(..).collect();
            let is_system = |it: &Entry| self.out.field(it.column).presence == Presence::System;
            tables.entries.retain(|it| !(is_system(it) && deep.contains(&it.column.relation)));
            tables.bracketed.extend(tables.relations.iter().chain(&deep));
        }
        Ok(tables)
    }

    fn join_as_one(&mut self, tables: &Namespace) -> Relation<'a> {
        let mut fields = Vec::new();
        for entry in &tables.entries {
            if self.out.field(entry.column).is_listed() {
                fields
                    .push(Field::new(self.out.field(entry.column).name.clone(), Presence::Listed));
                self.mark(entry.column, Usage::ByName);
            }
        }
        let open = tables.relations.iter().any(|id| self.out.relation(*id).open);
        Relation { kind: Kind::Join, fields, open, ..Relation::default() }
    }

    fn named(&mut self, named: &'a Named, scope: &Scope<'_, 'a>) -> Result<Relation<'a>> {
        self.expr(&named.hints, scope)?;
        if let [name] = named.parts.as_slice()
            && let Some(cte) = self.cte_named(&name.name, scope)?
        {
            refuse(
                !named.hints.pieces.is_empty(),
                "a hint or a sample on a common table expression",
            )?;
            let mut relation =
                Relation { kind: Kind::Cte(cte.id), ..self.derived(&cte.query.body) };
            rename_fields(&mut relation, &cte.alias.columns);
            relation
                .fields
                .extend(cte.added.iter().map(|it| Field::new(&*it.name, Presence::Listed)));
            return Ok(Relation {
                name: Some(&name.name),
                sent_as: Some(Cow::Borrowed(&name.text)),
                ..relation
            });
        }
        if let Some(catalog) = self.catalog(named)? {
            return Ok(catalog);
        }
        let table = self.table(named, Op::Read)?;
        Ok(self.of_table(Kind::Read(table)))
    }

    /// One of the database's own tables about its schema. Its columns are left to the database.
    fn catalog(&self, named: &'a Named) -> Result<Option<Relation<'a>>> {
        let (given, name) = match named.parts.as_slice() {
            [name] => (None, name),
            [namespace, name] => (Some(&*namespace.name), name),
            _ => return Ok(None),
        };
        let namespace = self.dialect.words.catalogs.find(given, &name.name);
        let Some(namespace) = namespace.filter(|_| self.schema.find(given, &name.name).is_none())
        else {
            return Ok(None);
        };
        if !self.language.reads_catalogs {
            let reason = "a catalog is read only inside `elevate()`";
            return Err(Denial::new(Op::Read, spelt(named), reason).into());
        }
        refuse(!named.hints.pieces.is_empty(), "a hint or a sample on a catalog")?;
        let mut relation =
            Relation { kind: Kind::Catalog(namespace), open: true, ..Relation::default() };
        relation.call(name);
        Ok(Some(relation))
    }

    /// The known table that the database means by this name.
    pub(super) fn table(&mut self, named: &Named, op: Op) -> Result<&'a Arc<Table>> {
        let table = match named.parts.as_slice() {
            [name] => self.schema.find(None, &name.name),
            [namespace, name] => self.schema.find(Some(&namespace.name), &name.name),
            _ => None,
        };
        let table = table.ok_or_else(|| Denial::new(op, spelt(named), UNKNOWN_TABLE))?;
        self.tables.push((table, op));
        Ok(table)
    }

    /// Under the table's own name.
    pub(super) fn of_table(&self, kind: Kind<'a>) -> Relation<'a> {
        let relation = Relation::of_table(kind);
        let name = relation.table().map(|table| table.name.as_str());
        Relation { name, sent_as: name.map(|name| self.dialect.quote(name).into()), ..relation }
    }

    fn derived(&self, body: &Body) -> Relation<'a> {
        let Some(list) = body.first_list() else { return Relation::default() };
        let mut numbering =
            self.dialect.binds(Naming::NumbersRepeatedColumns).then(Numbering::default);
        let fields = self.out.outputs(list).iter().map(|output| {
            let name = match &mut numbering {
                Some(numbering) => numbering.next(output.name.clone()),
                None => output.name.clone(),
            };
            Field { untyped: output.untyped, ..Field::new(name, Presence::Listed) }
        });
        Relation {
            fields: fields.collect(),
            open: self.out.lists[list.0].open,
            ..Relation::default()
        }
    }

    fn function(&self, function: &'a Function, alias: Option<&'a Alias>) -> Result<Relation<'a>> {
        // To SQLite, `FROM docs('word')` reads the full-text table of that name.
        let a_table = self.dialect.parses(Syntax::MatchOperator)
            && self.schema.find(None, &function.name).is_some();
        refuse(a_table, "a table with arguments")?;
        let own = function.name.as_str();
        let lone = alias
            .filter(|_| function.arguments < 2 || own != "unnest")
            .map_or(own, |it| &it.name.name);
        let typed = alias.is_some_and(|it| !it.types.is_empty());
        let words = |words: &'static str, presence| {
            words.split_whitespace().map(move |it| Field::new(it, presence))
        };
        let routines = &self.language.server.routines;
        let mut gives = routines.named(function.namespace.as_deref(), own).map(|it| &it.gives);
        let gives = gives.next().filter(|first| gives.all(|other| other == *first));
        let columns = self.dialect.words.set_columns(own).filter(|_| function.pure);
        let (mut fields, open): (Vec<_>, _) = match (columns, gives.filter(|_| function.pure)) {
            (Some(SetColumns::Named(listed, others)), _) => (
                words(listed, Presence::Listed).chain(words(others, Presence::System)).collect(),
                false,
            ),
            (Some(SetColumns::Elements), _) => {
                (vec![Field::new(lone, Presence::Likely); function.arguments], true)
            }
            (None, Some(Gives::Scalar)) => (vec![Field::new(lone, Presence::Listed)], false),
            (None, Some(Gives::Columns(names))) => {
                (names.iter().map(|name| Field::new(&**name, Presence::Listed)).collect(), false)
            }
            (None, Some(Gives::Unknown) | None) => {
                (vec![Field::new(lone, Presence::Likely)], !typed)
            }
        };
        fields.extend(function.ordinality.then(|| Field::new("ordinality", Presence::Listed)));
        Ok(Relation {
            kind: if function.pure { Kind::BuiltIn } else { Kind::Function },
            name: Some(own),
            sent_as: Some(self.dialect.quote(own).into()),
            fields,
            open,
            ..Relation::default()
        })
    }

    /// Gives the relation its alias, and a name to be sent under that nothing else has.
    fn declare(
        &mut self,
        factor: &'a Factor,
        mut relation: Relation<'a>,
        scope: &Scope<'_, 'a>,
    ) -> Result<()> {
        if let Some(alias) = &factor.alias {
            relation.call(&alias.name);
            rename_fields(&mut relation, &alias.columns);
        }
        if let Some(name) = relation.name.map(str::to_lowercase) {
            // A function's column may be named after it, so it is renamed only where it hides another.
            let hides = || {
                let mut names = scope.relations().filter_map(|id| self.out.relation(id).name);
                names.any(|other| other.to_lowercase() == name)
            };
            let keeps = matches!(relation.kind, Kind::BuiltIn | Kind::Function)
                && self.dialect.binds(Naming::WholeRows)
                && !hides();
            // SQLite finds no `"a.b".c` inside a join in brackets.
            let unusable = name.starts_with(RESERVED_PREFIX) || name.contains('.');
            if !keeps && (unusable || self.taken.contains(&name)) {
                relation.sent_as = None;
            }
            self.taken.insert(name);
        }
        self.count_columns(relation.fields.len())?;
        *self.out.relation_mut(factor.id) = relation;
        Ok(())
    }

    pub(super) fn namespace_of(&self, relation: RelationId) -> Namespace {
        let positions = 0..self.out.relation(relation).fields.len();
        let entry = |position| Entry { column: ColumnId { relation, position }, merged: false };
        Namespace {
            relations: vec![relation],
            entries: positions.map(entry).collect(),
            ..Namespace::default()
        }
    }
}

fn spelt(named: &Named) -> String {
    named.parts.iter().map(|part| &*part.name).collect::<Vec<_>>().join(".")
}

/// `AS t (a, b)` goes by position, so the columns that it renames must all be there.
fn rename_fields<'a>(relation: &mut Relation<'a>, names: &'a [Ident]) {
    for (position, name) in names.iter().enumerate() {
        let field = Field { usage: Usage::Read, ..Field::new(&*name.name, Presence::Listed) };
        match relation.fields.get_mut(position) {
            Some(old) => *old = Field { untyped: old.untyped, ..field },
            None => relation.fields.push(field),
        }
    }
}

pub(super) fn few_tables(count: usize) -> Result<()> {
    match count > STATEMENT_TABLES {
        true => Err(Error::unsupported(format!(
            "more than {STATEMENT_TABLES} tables in one `FROM` or `WITH`"
        ))),
        false => Ok(()),
    }
}
