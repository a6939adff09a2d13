//! Tags, shares and memberships: conditions that ask about them, and what a write owes them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Decider, Standing, groups};
use crate::policy::compiled::{Compiled, Model, Name, PROJECT_MODEL};
use crate::policy::{Flag, Flags};
use crate::rule::{Condition, Operand, Predicate, Way, WayKind};
use crate::schema::links::{Link, key_column, text_column};
use crate::schema::{Column, ColumnType, Scalar, Table};
use crate::{Denial, Op};

/// What hangs on a table's rows, and must follow them through a write.
#[derive(Clone, Debug, Default)]
pub(crate) struct Links {
    /// Each link table, with the `model` under which it knows this table. These go with a deleted
    /// row and move with a changed key.
    pub held: Vec<(Link, String)>,
    /// Those to drop at a new row's key, in case a cascade or unguarded SQL deleted its last owner.
    pub stale: Vec<(Link, String)>,
    /// Present for a taggable table.
    pub tagging: Option<Tagging>,
    /// The flags that a project's creator gets in it.
    pub founder: Option<Flags>,
}

/// Which tags a caller may put on a row.
#[derive(Clone, Debug)]
pub(crate) struct Tagging {
    op: Op,
    /// The label of the table whose tags they are.
    pub table: String,
    /// `None` for any tag that the caller's tenant can use.
    limit: Option<BTreeSet<Name>>,
}

impl<'a> Decider<'a> {
    /// `op` is the write that is to be done. A row has the links of every table that shows it.
    pub fn links(&self, table: &Table, op: Op) -> Links {
        let mut links = Links::default();
        let Some(used) = self.model(table) else { return links };
        let standing = self.standing(used);
        let heirs = self.policy().schema.heirs(table.id).iter();
        let heirs = heirs.filter_map(|heir| self.policy().models.get(heir));
        let family = self.lineage(used).chain(heirs).filter(|model| same_key(used, model));
        links.held.extend(family.flat_map(own_links));
        links.stale.clone_from(&links.held);
        for model in self.lineage(used).filter(|model| same_key(used, model)) {
            if self.holds_projects(model) {
                let members = [Link::Member, Link::InviteProject]
                    .map(|link| (link, PROJECT_MODEL.to_owned()));
                links.held.extend(members.clone());
                // Policy files may name the members of a project that an elevated job creates later.
                if standing != Standing::Elevated {
                    links.stale.extend(members);
                    let flags = self.shape.role.iter().chain([Flag::Read]);
                    links.founder = self.shape.signed_in.then(|| flags.collect());
                }
            }
            if model.taggable && links.tagging.is_none() {
                let said =
                    self.said_through(used, model).filter(|_| standing == Standing::Ordinary);
                let limit = said.and_then(|said| groups::tag_limit(model, &said, op));
                let limit = limit.map(|tags| tags.into_iter().cloned().collect());
                links.tagging = Some(Tagging { op, table: model.table.label(), limit });
            }
        }
        links
    }

    /// An ancestor whose links a write to `used` could not keep up to date.
    pub(super) fn unlinkable(&self, used: &'a Model) -> Option<&'a Model> {
        self.lineage(used).find(|model| {
            (model.taggable || model.shareable || self.holds_projects(model))
                && !same_key(used, model)
        })
    }
}

/// Whether a key means the same row in both. Under `INHERITS` it is unique in each table alone.
fn same_key(one: &Model, other: &Model) -> bool {
    let (one, other) = (&one.table, &other.table);
    let same_names = one.key.iter().map(|it| &it.name).eq(other.key.iter().map(|it| &it.name));
    one.id == other.id || !one.traits.key_unenforced && !other.traits.key_unenforced && same_names
}

/// The link tables that know the model's rows under its own label.
fn own_links(model: &Model) -> impl Iterator<Item = (Link, String)> {
    let links = [(model.taggable, Link::Tag), (model.shareable, Link::Share)];
    links.into_iter().filter(|(has, _)| *has).map(|(_, link)| (link, model.table.label()))
}

impl Tagging {
    /// The tag that `identifier` means in `policy`, if they may use it.
    ///
    /// An unknown tag, another tenant's and one outside the caller's scopes are refused alike.
    pub fn resolve(&self, policy: &Compiled, identifier: &str) -> Result<Name, Denial> {
        let tag = policy.tag(identifier);
        tag.filter(|tag| self.limit.as_ref().is_none_or(|limit| limit.contains(tag)))
            .cloned()
            .ok_or_else(|| {
                self.deny(format!("`{identifier}` is not a tag that the caller may use"))
            })
    }

    /// The tags of a new row: those that are named, or else a restricted caller's only one.
    pub fn of_new_rows(&self, policy: &Compiled, named: &[String]) -> Result<Vec<Name>, Denial> {
        match &self.limit {
            Some(limit) if named.is_empty() && limit.len() == 1 => {
                Ok(limit.iter().cloned().collect())
            }
            Some(_) if named.is_empty() => Err(self
                .deny("the caller has several tags: name the new row's with `with_tags`".into())),
            _ => named.iter().map(|identifier| self.resolve(policy, identifier)).collect(),
        }
    }

    fn deny(&self, reason: String) -> Denial {
        Denial::new(self.op, &self.table, reason)
    }
}

/// The row has a link that meets `condition`.
pub(super) fn linked_row(
    policy: &Compiled,
    table: &Table,
    link: Link,
    condition: Condition,
) -> Condition {
    let Some(key) = table.single_key() else { return Condition::FALSE };
    linked(policy, key, link, &table.label(), condition)
}

/// The value of `column` is the key of a link of `model` that meets `condition`.
pub(super) fn linked(
    policy: &Compiled,
    column: &Arc<Column>,
    link: Link,
    model: &str,
    condition: Condition,
) -> Condition {
    let Some(key) = key_column(&column.ty, policy.schema.dialect) else { return Condition::FALSE };
    let condition = Condition::all([holds_text("model", model), condition]);
    Way::new(WayKind::Link, link.table(), vec![(column.clone(), key)]).reaches(condition)
}

/// A link's text column holds `value`.
pub(super) fn holds_text(column: &str, value: &str) -> Condition {
    Condition::test(
        &text_column(column),
        Predicate::Equals(Operand::one(Scalar::Text(value.into()))),
    )
}

/// A flag, kept as a boolean or as an integer, is on.
pub(super) fn is_set(column: &Arc<Column>) -> Condition {
    let on = match column.ty {
        ColumnType::Boolean => Scalar::Boolean(true),
        ColumnType::Integer | ColumnType::Untyped => Scalar::Integer(1),
        _ => return Condition::FALSE,
    };
    Condition::test(column, Predicate::Equals(Operand::one(on)))
}

impl Links {
    /// About how many bytes it holds, beyond its fixed size.
    pub fn weight(&self) -> usize {
        let tags = self.tagging.iter().flat_map(|tagging| tagging.limit.iter().flatten());
        tags.map(|tag| 2 * size_of::<Name>() + tag.identifier.len()).sum()
    }

    /// Whether an insert has anything to do about links.
    pub fn concern_new_rows(&self) -> bool {
        !self.stale.is_empty()
    }
}
