//! Looks up one name.
//!
//! A name that reaches a column is sent with its relation's name before it, so that even a wrong
//! reading here cannot reach another column. One that reaches nothing is refused.

use super::Resolver;
use super::bound::{Binding, ColumnId, Star};
use super::relation::{Kind, Presence, Relation, Usage};
use super::scope::{Clause, Entry, Frame, Namespace, Scope};
use crate::Error;
use crate::base::error::UNKNOWN_NAME;
use crate::schema::SystemKind;
use crate::sql::common::{Result, deeper, refuse};
use crate::sql::dialect::{Naming, Syntax};
use crate::sql::syntax::{Expr, Ident, ListId, Name, NameId, Part, Piece, RelationId, Within};

impl<'a> Resolver<'a> {
    pub(super) fn expr(&mut self, expr: &'a Expr, scope: &Scope<'_, 'a>) -> Result<()> {
        for piece in &expr.pieces {
            match piece {
                Piece::Text(_) | Piece::Param(_) => {}
                Piece::Name(name) => self.bind(*name, Usage::Read, scope)?,
                Piece::Query(query) => self.query(query, super::Role::Values, scope)?,
                Piece::Search(search) => {
                    search.columns().try_for_each(|name| self.bind(name, Usage::Shown, scope))?;
                    deeper(|| self.expr(&search.words, scope))?;
                    self.out.searches.push(search);
                }
            }
        }
        Ok(())
    }

    pub(super) fn exprs(
        &mut self,
        exprs: impl IntoIterator<Item = &'a Expr>,
        scope: &Scope<'_, 'a>,
    ) -> Result<()> {
        exprs.into_iter().try_for_each(|expr| self.expr(expr, scope))
    }

    pub(super) fn bind(&mut self, id: NameId, usage: Usage, scope: &Scope<'_, 'a>) -> Result<()> {
        let name = self.out.name(id);
        let binding = match &name.part {
            Part::Column(ident) | Part::Literal(ident) if name.qualifier.is_empty() => {
                self.bare(id, ident, scope)?
            }
            Part::Column(ident) | Part::Literal(ident) => self.qualified(id, ident, scope)?,
            Part::Proposed(ident) => self.proposed(ident, scope)?,
            Part::Columns => Binding::Columns(self.star(name, scope)?),
            Part::Row | Part::Relation => {
                let relation = self.innermost(name, scope).first().copied();
                let relation = relation.ok_or_else(|| unknown(name))?;
                if matches!(name.part, Part::Row) {
                    self.row(relation)
                } else {
                    Binding::Row(relation)
                }
            }
        };
        self.refuse_hidden_call(name, &binding)?;
        if let Binding::Column(column) = binding {
            self.mark(column, usage);
        }
        let traced = self.out.tree.holds.subquery && self.dialect.parses(Syntax::OnDuplicateKey);
        if traced && self.is_outer(name, &binding, scope)? {
            self.out.outer.insert(id);
        }
        self.out.bindings[id.0] = binding;
        Ok(())
    }

    fn is_outer(&mut self, name: &Name, binding: &Binding, scope: &Scope<'_, 'a>) -> Result<bool> {
        let Some(own) = scope.namespaces().next() else { return Ok(false) };
        Ok(match (binding, name.ident()) {
            (Binding::Bare | Binding::Item(..), Some(ident)) => {
                self.candidates(own, &ident.name)?.is_empty()
            }
            _ => binding.relations().any(|relation| !own.relations.contains(&relation)),
        })
    }

    pub(super) fn mark(&mut self, column: ColumnId, usage: Usage) {
        let field = &mut self.out.relation_mut(column.relation).fields[column.position];
        field.usage = field.usage.max(usage);
    }

    fn bare(&mut self, id: NameId, ident: &'a Ident, scope: &Scope<'_, 'a>) -> Result<Binding> {
        let name = self.out.name(id);
        // A relation on the way may have a column of this name that rowguard does not know.
        let mut in_doubt = false;
        let mut own_query = true;
        for (frame, _) in scope.frames() {
            let (tables, list) = match frame {
                Frame::Tables(tables, list) => (tables, list),
                Frame::With(_) => continue,
                Frame::InPlace(cte) => {
                    refuse(in_doubt, "a bare name beside a function in a common table expression")?;
                    return Ok(self.defer(id, cte));
                }
            };
            let mut found = self.candidates(tables, &ident.name)?;
            let list = list.filter(|(_, clause)| self.sees_list(*clause, name.within, own_query));
            if let Some((list, clause)) = list.filter(|_| own_query)
                && name.within == Within::WindowKey
                && self.dialect.binds(Naming::WindowOrderPrefersItems)
                && let Some(position) = self.output_named(list, &ident.name)?
            {
                return self.item(list, position, clause, scope);
            }
            if let Some((list, Clause::Having)) = list.filter(|_| own_query)
                && name.within != Within::Aggregate
                && self.dialect.binds(Naming::HavingSeesListedColumns)
            {
                found = self.listed_or_grouped(found, list, &ident.name)?;
            }
            let likely = |entry: &Entry| self.out.field(entry.column).presence == Presence::Likely;
            in_doubt |= found.iter().any(likely);
            match found.as_slice() {
                [] => {}
                [only] if !only.merged && !in_doubt => {
                    return Ok(Binding::Column(self.unaliased(only.column)));
                }
                several if several.iter().all(likely) => {}
                several => return self.left_to_database(name, several),
            }
            if let Some((list, clause)) = list
                && let Some(position) = self.output_named(list, &ident.name)?
            {
                // A `WHERE` that sees its own list at all looks there before any outer row.
                let computed = self.out.outputs(list)[position].column.is_none();
                return match own_query && clause == Clause::Where && computed {
                    true => self.item_by_name(list, position, scope),
                    false => self.item(list, position, clause, scope),
                };
            }
            in_doubt |= tables.relations.iter().any(|id| self.out.relation(*id).open);
            own_query = false;
        }
        self.not_a_column(name, ident, in_doubt, scope)
    }

    /// Whether a name looks at the list of its select, or of an outer one, once it has found no
    /// column among that select's tables.
    fn sees_list(&self, clause: Clause, within: Within, own_query: bool) -> bool {
        match clause {
            Clause::OrderOfResult => true,
            _ if self.dialect.binds(Naming::AliasesOutsideList) => clause != Clause::List,
            Clause::Where => false,
            Clause::List if own_query && !matches!(within, Within::Window | Within::WindowKey) => {
                false
            }
            _ if self.dialect.binds(Naming::AliasesAfterGrouping) => true,
            _ => clause == Clause::Group && own_query && within == Within::GroupKey,
        }
    }

    /// The columns of `tables` that have this name. A system column counts only if none other does.
    pub(super) fn candidates(&mut self, tables: &Namespace, name: &str) -> Result<Vec<Entry>> {
        self.count_comparisons(tables.entries.len() + tables.relations.len())?;
        let field = |entry: &Entry| self.out.field(entry.column);
        let named = |entry: &&Entry| self.dialect.same_column(&field(entry).name, name);
        let mut found: Vec<_> = tables.entries.iter().filter(named).copied().collect();
        if found.iter().any(|entry| field(entry).presence != Presence::System) {
            found.retain(|entry| field(entry).presence != Presence::System);
        }
        Ok(found)
    }

    /// Those of `found` that MySQL's `HAVING` sees: a grouped column, else none if an item has the
    /// name, else a listed one.
    fn listed_or_grouped(
        &mut self,
        found: Vec<Entry>,
        list: ListId,
        name: &str,
    ) -> Result<Vec<Entry>> {
        let groups = self.out.lists[list.0].groups;
        self.count_comparisons(groups.len() * (1 + found.len()))?;
        let keys = groups.iter().filter_map(Expr::name).filter(|key| {
            self.out.name(*key).ident().is_some_and(|key| self.dialect.same_column(&key.name, name))
        });
        let grouped = |entry: &&Entry| {
            keys.clone().any(|key| match self.out.binding(key) {
                Binding::Column(column) => *column == self.unaliased(entry.column),
                other => *other == Binding::Bare,
            })
        };
        let grouped: Vec<_> = found.iter().filter(grouped).copied().collect();
        if !grouped.is_empty() || self.output_named(list, name)?.is_some() {
            return Ok(grouped);
        }
        let listed = |entry: &Entry| {
            entry.merged || self.out.listed_columns(list).any(|it| it == Some(entry.column))
        };
        Ok(found.into_iter().filter(listed).collect())
    }

    /// The database picks among these, or says that the name is ambiguous.
    fn left_to_database(&mut self, name: &Name, found: &[Entry]) -> Result<Binding> {
        for entry in found {
            // It might go on to an outer row instead.
            if self.out.field(entry.column).presence == Presence::System && found.len() > 1 {
                return Err(ambiguous(name));
            }
            let column = self.unaliased(entry.column);
            self.mark(entry.column, Usage::ByName);
            self.mark(column, Usage::ByName);
        }
        Ok(Binding::Bare)
    }

    fn not_a_column(
        &mut self,
        name: &Name,
        ident: &'a Ident,
        in_doubt: bool,
        scope: &Scope<'_, 'a>,
    ) -> Result<Binding> {
        let named = |id: &RelationId| self.out.relation(*id).name == Some(&ident.name);
        let row = scope.relations().find(named).filter(|_| self.dialect.binds(Naming::WholeRows));
        if let Some(relation) = row {
            return Ok(self.row(relation));
        }
        if in_doubt || matches!(name.part, Part::Literal(_)) {
            return Ok(Binding::Bare);
        }
        if !(ident.is_double_quoted() && self.dialect.binds(Naming::UnknownNameIsString)) {
            return Err(unknown(name));
        }
        for relation in scope.relations() {
            self.out.relation_mut(relation).string_or_column = Some(&ident.name);
        }
        Ok(Binding::Bare)
    }

    fn qualified(&mut self, id: NameId, ident: &Ident, scope: &Scope<'_, 'a>) -> Result<Binding> {
        let (name, mut passed_over) = (self.out.name(id), None);
        for (frame, _) in scope.frames() {
            let (tables, list) = match frame {
                Frame::Tables(tables, list) => (tables, list),
                Frame::With(_) => continue,
                Frame::InPlace(cte) => return Ok(self.defer(id, cte)),
            };
            self.count_comparisons(tables.relations.len())?;
            let relations = self.relations_named(name, tables);
            let mut found = Vec::new();
            for relation in &relations {
                found.extend(self.field_named(*relation, &ident.name)?.filter(|column| {
                    self.out.field(*column).presence != Presence::System
                        || tables.shows_system_columns(*relation)
                }));
            }
            match (found.as_slice(), relations.first()) {
                // `HAVING` sees its select's columns by their own names, which `_rowid` is not.
                ([only], _)
                    if self.out.field(*only).presence == Presence::System
                        && matches!(list, Some((_, Clause::Having)))
                        && name.within != Within::Aggregate
                        && self.dialect.binds(Naming::HavingSeesListedColumns) =>
                {
                    passed_over = passed_over.or(Some(*only));
                }
                ([only], _) => return Ok(Binding::Column(self.unaliased(*only))),
                ([_, ..], _) => return Err(ambiguous(name)),
                ([], Some(relation)) if self.out.relation(*relation).open => {
                    return Ok(Binding::Unlisted(*relation));
                }
                ([], Some(relation)) if !self.dialect.binds(Naming::LooksPastQualifier) => {
                    return self.row_function(*relation, name, ident);
                }
                ([], _) => {}
            }
        }
        passed_over.map(|it| Binding::Column(self.unaliased(it))).ok_or_else(|| unknown(name))
    }

    /// Where a relation may lack the column, PostgreSQL would take `rows.f` for `f(rows)`.
    fn refuse_hidden_call(&self, name: &Name, binding: &Binding) -> Result<()> {
        let unsure = match *binding {
            Binding::Unlisted(_) => true,
            Binding::Column(column) => match self.out.relation(column.relation) {
                Relation { kind: Kind::BuiltIn | Kind::Function, .. } => {
                    self.out.field(column).presence == Presence::Likely
                }
                other => other.open,
            },
            _ => false,
        };
        let routines = &self.language.server.routines;
        let calls = name
            .ident()
            .filter(|_| unsure && self.dialect.binds(Naming::WholeRows))
            .is_some_and(|it| {
                routines.named(None, &it.name).any(|routine| routine.unary)
                    && !self.dialect.words.is_pure(routines, None, &it.name)
                    && !self.language.allowed.functions.contains(&*it.name)
            });
        refuse(calls, NOT_A_SETS_COLUMN)
    }

    /// PostgreSQL's `t.f`, for `f(t)`.
    fn row_function(
        &mut self,
        relation: RelationId,
        name: &Name,
        ident: &Ident,
    ) -> Result<Binding> {
        refuse(matches!(self.out.relation(relation).kind, Kind::BuiltIn), NOT_A_SETS_COLUMN)?;
        let function = &ident.name;
        let pure = self.dialect.words.is_pure(&self.language.server.routines, None, function);
        if !pure && !self.language.allowed.functions.contains(function) {
            return Err(unknown(name));
        }
        self.row(relation);
        Ok(Binding::RowFunction(relation))
    }

    fn row(&mut self, id: RelationId) -> Binding {
        let relation = self.out.relation_mut(id);
        relation.whole = true;
        relation.use_all();
        Binding::Row(id)
    }

    /// The column in `VALUES(column)`.
    fn proposed(&mut self, ident: &Ident, scope: &Scope<'_, 'a>) -> Result<Binding> {
        let mentioned = |id: &RelationId| matches!(self.out.relation(*id).kind, Kind::Mentioned(_));
        let relation = scope.relations().find(mentioned);
        let column = relation.map(|it| self.field_named(it, &ident.name)).transpose()?.flatten();
        column.map(Binding::Column).ok_or_else(|| {
            Error::unsupported(format!("`VALUES({})`, which is no column of an upsert", ident.name))
        })
    }

    /// What `*` or `t.*` stands for, all of which is then read.
    pub(super) fn star(&mut self, name: &Name, scope: &Scope<'_, 'a>) -> Result<Vec<Star>> {
        let Some(own) = scope.namespaces().next() else { return Err(unknown(name)) };
        let parts: Vec<_> = if !name.qualifier.is_empty() {
            let relations = self.innermost(name, scope);
            if relations.is_empty() {
                return Err(unknown(name));
            }
            for id in relations.iter().filter(|id| !own.relations.contains(id)) {
                self.out.relation_mut(*id).whole |= matches!(
                    self.out.relation(*id).kind,
                    Kind::Target(_) | Kind::Returned(_, super::Image::Usual)
                );
            }
            relations.into_iter().map(Star::All).collect()
        } else if own.entries.iter().any(|entry| entry.merged) {
            self.joined_columns(own)?
        } else {
            own.relations
                .iter()
                .copied()
                .filter(|id| !matches!(self.out.relation(*id).kind, Kind::Join))
                .map(Star::All)
                .collect()
        };
        for part in &parts {
            match part {
                Star::All(relation) => self.out.relation_mut(*relation).use_all(),
                Star::Nothing(_) => {}
                Star::One(column) | Star::Merged(column) | Star::Coalesced(column) => {
                    self.mark(*column, Usage::Read)
                }
            }
        }
        Ok(parts)
    }

    /// The columns of a `FROM` in which a join has merged some.
    fn joined_columns(&mut self, tables: &Namespace) -> Result<Vec<Star>> {
        let mut parts = Vec::new();
        for entry in &tables.entries {
            let field = self.out.field(entry.column).clone();
            parts.push(match entry.merged {
                _ if !field.is_listed() => continue,
                false => Star::One(entry.column),
                true if self.candidates(tables, &field.name)?.len() == 1 => {
                    Star::Merged(entry.column)
                }
                true => Star::Coalesced(entry.column),
            });
        }
        for id in &tables.relations {
            if parts.iter().all(|part| part.relation() != *id) {
                parts.push(Star::Nothing(*id));
            }
        }
        Ok(parts)
    }

    /// The relations that the qualifier of `name` means, in the nearest `FROM` that has any.
    fn innermost(&self, name: &Name, scope: &Scope<'_, 'a>) -> Vec<RelationId> {
        let mut found = scope.namespaces().map(|tables| self.relations_named(name, tables));
        found.find(|relations| !relations.is_empty()).unwrap_or_default()
    }

    pub(super) fn relations_named(&self, name: &Name, tables: &Namespace) -> Vec<RelationId> {
        let (namespace, wanted) = match name.qualifier.as_slice() {
            [table] => (None, table),
            [namespace, table] => (Some(namespace), table),
            _ => return Vec::new(),
        };
        let answers = |id: &RelationId| {
            let relation = self.out.relation(*id);
            let own_name = match relation.kind {
                Kind::Returned(table, super::Image::Usual)
                    if self.dialect.binds(Naming::ReturningKnowsNoAlias) =>
                {
                    Some(&*table.name)
                }
                _ => None,
            };
            let its_namespace = match relation.kind {
                Kind::Catalog(namespace) => Some(namespace),
                _ => (relation.table())
                    .map(|table| table.namespace.as_deref().unwrap_or(&self.schema.namespace)),
            };
            relation.name.into_iter().chain(own_name).any(|it| self.same_table(it, &wanted.name))
                && namespace.is_none_or(|namespace| {
                    its_namespace.is_some_and(|its| self.same_table(its, &namespace.name))
                })
        };
        tables.relations.iter().copied().filter(answers).collect()
    }

    pub(super) fn field_named(
        &mut self,
        relation: RelationId,
        name: &str,
    ) -> Result<Option<ColumnId>> {
        self.count_comparisons(self.out.relation(relation).fields.len())?;
        let mut fields = self.out.relation(relation).fields.iter();
        let position = fields.position(|field| self.dialect.same_column(&field.name, name));
        Ok(position.map(|position| ColumnId { relation, position }))
    }

    /// The column that `rowid` or `_rowid` is another name for.
    pub(super) fn unaliased(&self, column: ColumnId) -> ColumnId {
        let relation = self.out.relation(column.relation);
        let (Some(SystemKind::Alias(name)), Some(table)) =
            (relation.system_kind(column.position), relation.table())
        else {
            return column;
        };
        let system = table.traits.system_columns.iter().map(|each| &each.name);
        let mut names = table.columns.iter().map(|each| &each.name).chain(system);
        names
            .position(|each| each == name)
            .map_or(column, |position| ColumnId { position, ..column })
    }
}

const NOT_A_SETS_COLUMN: &str =
    "a name after a set function's alias that is not in its list of columns";

pub(super) fn spelt(name: &Name) -> String {
    let parts = name.qualifier.iter().chain(name.ident()).map(|part| part.name.as_str());
    parts.collect::<Vec<_>>().join(".")
}

pub(super) fn unknown(name: &Name) -> Error {
    Error::unsupported(format!("{UNKNOWN_NAME} `{}`", spelt(name)))
}

fn ambiguous(name: &Name) -> Error {
    Error::unsupported(format!("the ambiguous name `{}`", spelt(name)))
}
