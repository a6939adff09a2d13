//! The `groups` mechanism.
//!
//! What a group states is merged across all of the caller's groups. What it leaves unsaid is
//! unrestricted, but only for the operations that it grants itself.

use std::collections::BTreeSet;

use super::{Decider, Decision, MISFIT, Subject, links};
use crate::policy::compiled::{Grant, Group, Model, Name};
use crate::policy::{FieldAccess, Mechanism};
use crate::rule::{Condition, Operand, Predicate};
use crate::schema::links::{Link, text_column};
use crate::schema::{Column, Scalar};
use crate::{Op, Ops};

/// All that one of the caller's groups says about one table.
pub(crate) struct Said<'a> {
    pub group: &'a Group,
    pub grants: Vec<&'a Grant>,
    /// What it grants there, or on the heir through which the table's rows are used.
    ops: Ops,
}

impl<'a> Said<'a> {
    pub fn new(group: &'a Group, grants: Vec<&'a Grant>) -> Self {
        let ops = grants.iter().fold(Ops::default(), |ops, grant| ops | grant.ops);
        Said { group, grants, ops }
    }

    pub fn grants(&self, op: Op) -> bool {
        self.ops.contains(op)
    }

    pub fn filter(&self) -> Option<Condition> {
        let filters: Vec<_> = self.grants.iter().filter_map(|grant| grant.filter.clone()).collect();
        let label = format!("the filters of group `{}`", self.group.name.identifier);
        (!filters.is_empty()).then(|| Condition::all(filters).labelled(label, None))
    }
}

impl<'a> Decider<'a> {
    /// The error is the reason for denying.
    pub(super) fn by_groups(
        &self,
        used: &'a Model,
        model: &'a Model,
        op: Op,
        subject: Subject,
    ) -> Result<Decision, String> {
        let Some(said) = self.said_through(used, model) else {
            return Ok(Decision { granted_by: Vec::new(), rows: Condition::TRUE });
        };
        let mut granted_by = Vec::new();
        for Said { group, grants, .. } in &said {
            let granting = grants.iter().filter(|grant| grant.ops.contains(op));
            let identifier = &group.name.identifier;
            granted_by
                .extend(granting.map(|grant| format!("group `{identifier}`, by {}", grant.label)));
        }
        if !said.iter().any(|said| said.grants(op)) {
            return Err(match said.iter().any(|it| it.group.closed.contains(&model.table.id)) {
                true => MISFIT.to_owned(),
                false => format!("none of the caller's groups may {op} it"),
            });
        }
        let filters = if subject == Subject::Updated || !filtered(&said, op) {
            Condition::TRUE
        } else {
            Condition::any(said.iter().filter_map(Said::filter))
        };
        let tags =
            tag_limit(model, &said, op).map_or(Condition::TRUE, |tags| self.tagged(model, &tags));
        Ok(Decision { granted_by, rows: Condition::all([filters, tags]) })
    }

    /// Whether the caller's groups let them read fewer rows than some other group could.
    pub fn is_narrowed_by_groups(&self, model: &'a Model) -> bool {
        let said = self.said(model);
        let rules = self.policy().rules(model.table.id).filter(|rule| rule.ops.contains(Op::Read));
        let mut held = rules.filter(|rule| !rule.groups.is_disjoint(&self.shape.groups)).peekable();
        let is_ruled = held.peek().is_some() && !held.any(|rule| rule.condition.is_true());
        is_ruled
            || model.mechanisms.contains(&Mechanism::Groups)
                && (filtered(&said, Op::Read) || tag_limit(model, &said, Op::Read).is_some())
    }

    pub(super) fn said(&self, model: &'a Model) -> Vec<Said<'a>> {
        (self.shape.held())
            .map(|group| {
                let mut grants: Vec<_> = self.policy().grants(model.table.id, group).collect();
                if grants.iter().all(|grant| grant.ops.is_empty()) {
                    grants.retain(|grant| !grant.only_beside_a_grant);
                }
                Said::new(group, grants)
            })
            .collect()
    }

    /// What the groups say about `model` when its rows are used through `used`, which is itself or
    /// an heir. A grant on the heir counts as one on `model`, under the limits that are stated there.
    /// `None` where they have no say.
    pub(super) fn said_through(&self, used: &'a Model, model: &'a Model) -> Option<Vec<Said<'a>>> {
        if !model.mechanisms.contains(&Mechanism::Groups) {
            return None;
        }
        let mut said = self.said(model);
        if used.table.id == model.table.id {
            return Some(said);
        }
        if used.mechanisms.contains(&Mechanism::Groups) {
            let open = said.iter_mut().zip(self.said(used));
            let open = open.filter(|(it, _)| !it.group.closed.contains(&model.table.id));
            open.for_each(|(it, heir)| it.ops = it.ops | heir.ops);
            return Some(said);
        }
        // No group grants the heir. Where any limits `model`, the caller needs a grant on that.
        let mut grants = self.policy().all_grants(model.table.id);
        (model.taggable || grants.any(Grant::states_limits)).then_some(said)
    }

    fn tagged(&self, model: &Model, tags: &BTreeSet<&Name>) -> Condition {
        const SHOWN: usize = 8;
        let keys = tags.iter().map(|tag| Scalar::Text(tag.key())).collect();
        let has_tag = Condition::test(&text_column("tag"), Predicate::In(Operand::Fixed(keys)));
        let mut shown: Vec<_> =
            tags.iter().take(SHOWN).map(|tag| format!("`{}`", tag.identifier)).collect();
        shown.extend((tags.len() > SHOWN).then(|| format!("{} more", tags.len() - SHOWN)));
        links::linked_row(self.policy(), &model.table, Link::Tag, has_tag)
            .labelled(format!("the tag scopes ({})", shown.join(", ")), None)
    }
}

/// Whether the groups' filters narrow `op`.
pub(crate) fn filtered(said: &[Said<'_>], op: Op) -> bool {
    !said.iter().any(|said| {
        said.grants.iter().any(|grant| grant.all_rows)
            || (said.grants(op) && said.grants.iter().all(|grant| grant.filter.is_none()))
    })
}

/// The tags of which a row needs one for `op`, or `None` where any row will do.
pub(crate) fn tag_limit<'a>(
    model: &Model,
    said: &[Said<'a>],
    op: Op,
) -> Option<BTreeSet<&'a Name>> {
    if !model.taggable {
        return None;
    }
    let mut tags = BTreeSet::new();
    for said in said {
        match &said.group.tag_scopes {
            Some(scopes) if scopes.is_empty() => return None,
            Some(scopes) => tags.extend(scopes),
            None if said.grants(op) => return None,
            None => {}
        }
    }
    Some(tags)
}

/// Whether the groups let `op` reach a column.
pub(crate) fn reaches_field(said: &[Said<'_>], column: &Column, op: Op) -> bool {
    let needed = if op == Op::Read { FieldAccess::Read } else { FieldAccess::Write };
    said.iter().any(|said| {
        let stated = said.grants.iter().filter_map(|grant| grant.fields.get(&column.name)).max();
        let is_frozen =
            op != Op::Read && said.grants.iter().any(|it| it.frozen.contains(&column.name));
        said.grants.iter().any(|grant| grant.all_fields)
            || !is_frozen && stated.map_or_else(|| said.grants(op), |access| *access >= needed)
    })
}
