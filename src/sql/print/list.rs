//! The items of a list. Each keeps the name that it would have had.

use super::Printer;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Behaviour, Naming};
use crate::sql::protect::Placement;
use crate::sql::resolve::{Binding, ColumnId, Kind, Reference, Role, Star, Usage};
use crate::sql::syntax::{Expr, Ident, Item, Label, List, ListId, Name, NameId, Piece, RelationId};
use crate::sql::text::{Sql, unsettled};

/// One column of a `*`, or all of a relation's.
pub(super) enum Spread {
    Column(ColumnId, Sql),
    Several(Sql),
}

fn renamed(list: ListId, position: usize) -> String {
    format!("rowguard_item_{}_{position}", list.0)
}

impl Printer<'_> {
    /// A reference to an item, in the item's own spelling.
    pub(super) fn item_name(&self, list: ListId, position: usize, written: &Ident) -> Result<Sql> {
        Ok(match self.resolved.output(list, position).ok_or_else(unsettled)? {
            (_, Reference::Renamed) => sql![renamed(list, position)],
            (name, _) if name.eq_ignore_ascii_case(&written.name) => sql![&written.text],
            (name, _) => sql![self.dialect.quote(name)],
        })
    }

    pub(super) fn items(&mut self, list: &List) -> Result<Sql> {
        let (role, mut references) =
            (self.resolved.role(list.id), self.resolved.references(list.id));
        self.list(&list.items, |this, item| match item {
            Item::Value(expr, label) => {
                let column = expr.name().and_then(|name| this.resolved.column_named(name));
                let wrapped = column.filter(|it| this.is_read_by_a_mask(*it));
                let sql = match (this.expr(expr)?, wrapped) {
                    (sql, Some(_)) => sql!["COALESCE(", sql, ")"],
                    (sql, None) => sql,
                };
                let name = match references.next() {
                    Some((position, Reference::Renamed)) => Some(renamed(list.id, position)),
                    // Its name counts, as that of a relation's column does.
                    Some((_, Reference::ByName)) if role == Role::Values => {
                        this.needed_alias(expr, label, Role::Table, &sql)
                    }
                    _ => this.needed_alias(expr, label, role, &sql),
                };
                let name =
                    name.or_else(|| Some(this.dialect.quote(&this.resolved.field(wrapped?).name)));
                Ok(sql![sql, name.map(|name| format!(" AS {name}"))])
            }
            Item::Columns(name) => match this.resolved.binding(*name) {
                Binding::Columns(parts) if this.must_spread(parts) => {
                    let named = |(spread, this): (Spread, &Self)| match spread {
                        // SQLite names it as `*` would, with a number if it repeats in brackets.
                        // But `ORDER BY` finds it only by an alias.
                        Spread::Column(id, sql)
                            if role == Role::Result
                                && this.dialect.binds(Naming::ResultsUseDeclaredNames)
                                && !this.resolved.is_referred_to(list.id, id)
                                && this.mask_in_place(id).is_none()
                                && this.resolved.merged_from(id).len() == 1 =>
                        {
                            sql
                        }
                        Spread::Column(id, sql) => {
                            let field = this.resolved.field(id);
                            let sql = if this.is_read_by_a_mask(id) {
                                sql!["COALESCE(", sql, ")"]
                            } else {
                                sql
                            };
                            let merged = parts.contains(&Star::Merged(id))
                                || parts.contains(&Star::Coalesced(id));
                            sql![
                                sql,
                                " AS ",
                                this.dialect.quote(if merged {
                                    &field.name
                                } else {
                                    field.listed_as()
                                })
                            ]
                        }
                        Spread::Several(sql) => sql,
                    };
                    Ok(Sql::list(this.spread(parts)?.into_iter().map(|it| named((it, this)))))
                }
                _ => this.name(*name),
            },
        })
    }

    /// Whether a subquery that rowguard puts in the same list could trip over this column as an item.
    fn is_read_by_a_mask(&self, id: ColumnId) -> bool {
        let access = self.protected.access(id.relation);
        let by_subquery = access.masks.iter().filter(|it| it.visible.searches());
        let mut read = by_subquery.flat_map(|mask| mask.visible.own_columns());
        self.dialect.has(Behaviour::ListHidesOuterColumns)
            && access.placement != Placement::Subquery
            && read.any(|column| column.name == self.resolved.field(id).name)
    }

    /// The caller's alias, or else the name that the item would lose now that it reads `sql`.
    pub(super) fn needed_alias(
        &self,
        expr: &Expr,
        label: &Label,
        role: Role,
        sql: &Sql,
    ) -> Option<String> {
        let respelt = |piece: &Piece| matches!(piece, Piece::Name(name) if self.is_respelt(*name));
        let name = match label {
            Label::Alias(alias) => return Some(alias.text.clone()),
            Label::Implied(name) if expr.pieces.iter().any(respelt) => {
                let declared =
                    role == Role::Result && self.dialect.binds(Naming::ResultsUseDeclaredNames);
                let column = expr.name().and_then(|name| self.resolved.column_named(name));
                column
                    .filter(|_| declared)
                    .map_or(name.as_str(), |it| &self.resolved.field(it).name)
            }
            Label::Text(text, _) if sql.reads(text) => return None,
            Label::Text(text, name) => match role {
                Role::Result => text,
                Role::Table => name.as_ref().unwrap_or(text),
                Role::Values => return None,
            },
            Label::Implied(_) | Label::Subquery(_) => return None,
        };
        Some(self.dialect.quote(name))
    }

    /// Whether what is sent for a name no longer ends in that name.
    fn is_respelt(&self, id: NameId) -> bool {
        match self.resolved.binding(id) {
            Binding::Column(column) => {
                let own = &self.resolved.field(*column).name;
                // A subquery's column keeps its own case.
                let wrapped =
                    self.protected.access(column.relation).placement == Placement::Subquery;
                let kept =
                    |it: &Ident| it.name == *own || !wrapped && it.name.eq_ignore_ascii_case(own);
                !self.resolved.name(id).ident().is_some_and(kept)
                    || self.mask_in_place(*column).is_some()
                    || self.carried(*column).is_some()
            }
            Binding::Row(relation) => {
                self.resolved.relation(*relation).sent_as.is_none()
                    || self.carried_row(*relation).is_some()
            }
            Binding::Unreached => true,
            _ => false,
        }
    }

    /// `*` or `t.*`, where its columns need no names.
    pub(super) fn star(&mut self, name: &Name, parts: &[Star]) -> Result<Sql> {
        if name.qualifier.is_empty() && !self.must_spread(parts) {
            return Ok(sql!["*"]);
        }
        let spread = self.spread(parts)?.into_iter();
        Ok(Sql::list(spread.map(|(Spread::Column(_, sql) | Spread::Several(sql))| sql)))
    }

    fn must_spread(&self, parts: &[Star]) -> bool {
        parts.iter().any(|part| self.is_spread(part.relation()))
    }

    /// Whether the database's own `*` would give more than the caller's, or other cells, or upset a condition.
    fn is_spread(&self, id: RelationId) -> bool {
        let access = self.protected.access(id);
        self.carries_more(id)
            || access.lists_columns && !access.hides_columns
            || self.protected.spreads_joined
                && self.resolved.relation(id).used().any(|(_, it)| it.usage == Usage::ByName)
            || access.hides_columns
                && access.placement != Placement::Subquery
                && !matches!(self.resolved.relation(id).kind, Kind::Read(_))
            || matches!(self.resolved.relation(id).kind, Kind::Returned(..))
    }

    pub(super) fn spread(&mut self, parts: &[Star]) -> Result<Vec<Spread>> {
        let mut all = Vec::new();
        for part in parts {
            let relation = self.resolved.relation(part.relation());
            match *part {
                Star::All(id) if self.is_spread(id) => {
                    for (position, _) in
                        relation.fields.iter().enumerate().filter(|(_, it)| it.is_listed())
                    {
                        let column = ColumnId { relation: id, position };
                        all.push(Spread::Column(column, self.column(column, None)?));
                    }
                }
                Star::All(id) => all.push(Spread::Several(sql![self.name_of(id), ".*"])),
                Star::Nothing(_) => {}
                Star::One(column) => {
                    refuse(relation.open, "this `*` over a function whose columns are not known")?;
                    all.push(Spread::Column(column, self.column(column, None)?));
                }
                Star::Coalesced(column) => {
                    let sources = self.resolved.merged_from(column);
                    let cells = self.list(&sources, |this, it| this.column(*it, None))?;
                    let cell =
                        if sources.len() == 1 { cells } else { sql!["COALESCE(", cells, ")"] };
                    all.push(Spread::Column(column, cell));
                }
                Star::Merged(column) => {
                    all.push(Spread::Column(
                        column,
                        sql![self.dialect.quote(&self.resolved.field(column).name)],
                    ));
                }
            }
        }
        Ok(all)
    }
}
