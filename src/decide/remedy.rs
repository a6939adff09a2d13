//! The change to the policy that would allow what it denies, in a line for its author.

use super::{DANGLING, Decider};
use crate::Op;
use crate::policy::compiled::{ClosedTo, Group, Model};
use crate::policy::{Flag, Level, Mechanism};
use crate::rule::Condition;
use crate::schema::{Column, Table, TableKind};

const VIEW: &str = "  # a view: it needs rules of its own, since those of its tables do not apply";
const ELEVATE: &str = "run the statement in `elevate()`";

impl<'a> Decider<'a> {
    /// What would open the gate of `op` on a table.
    pub fn grant_for(&self, table: &Table, op: Op) -> String {
        let Some(model) = self.model(table) else { return ELEVATE.to_owned() };
        let mut licenses = self.lineage(model).filter_map(|each| each.license.as_ref());
        if let Some(license) = licenses.find(|name| !self.licenses.contains(*name)) {
            return with_license(license);
        }
        if self.lineage(model).any(|each| self.policy().closed(each) != ClosedTo::Nobody)
            || self.shape.held().any(|group| group.closed.contains(&table.id))
        {
            return "bring the policy in step with the schema".to_owned();
        }
        if self.shape.refusal.is_some() {
            return format!("name an active caller whom the policy knows, or {ELEVATE}");
        }
        let mut ops = vec![op];
        ops.extend(matches!(op, Op::Update | Op::Delete).then_some(Op::Read));
        let each = model.mechanisms.iter().filter_map(|mechanism| match mechanism {
            Mechanism::Groups => self.access_for(model, &ops),
            Mechanism::Levels => {
                let level = ops.iter().filter_map(|op| model.minimum_level.get(op)).max()?;
                (self.shape.level < *level).then(|| match self.shape.level {
                    Level::Anonymous => {
                        "lower the model's `minimum_level` to `anonymous`".to_owned()
                    }
                    _ => format!(
                        "give the caller the level `{level}`, or lower the model's `minimum_level`"
                    ),
                })
            }
            Mechanism::Projects => {
                self.by_projects(model, op).is_err().then(|| match self.shape.signed_in {
                    true => format!("give the caller a role with `{}`", Flag::Create),
                    false => "name a caller who is signed in".to_owned(),
                })
            }
        });
        Some(each.collect::<Vec<_>>().join(", and "))
            .filter(|it| !it.is_empty())
            .unwrap_or(ELEVATE.into())
    }

    /// The record that gives one of the caller's groups those of `ops` that none has.
    fn access_for(&self, model: &'a Model, ops: &[Op]) -> Option<String> {
        let said = self.said(model);
        let lacking: Vec<_> =
            ops.iter().filter(|op| !said.iter().any(|it| it.grants(**op))).collect();
        let key = |op: &&Op| match op {
            Op::Update => "write_perm: true".to_owned(),
            other => format!("{other}_perm: true"),
        };
        let keys = lacking.iter().map(key).collect::<Vec<_>>().join(", ");
        let (first, table) = (lacking.first()?, model.table.label());
        let Some(group) = self.likeliest_group(model) else {
            return Some(format!("put the caller in a group that has `{keys}` on `{table}`"));
        };
        let name = yaml(&format!("{}_{first}_{table}", group.name.identifier));
        let tenant = group.name.tenant.as_deref().map(|it| format!(", tenant: {}", yaml(it)));
        Some(format!(
            "{{data_type: ModelAccess, identifier: {name}, name: {name}, model: {}, group: {}{}, {keys}}}{}",
            yaml(&table),
            yaml(&group.name.identifier),
            tenant.unwrap_or_default(),
            if model.table.kind == TableKind::View { VIEW } else { "" },
        ))
    }

    /// Of the caller's groups, the one that a new grant on a table widens least: one that has a say
    /// there already, else one that no other implies.
    fn likeliest_group(&self, model: &'a Model) -> Option<&'a Group> {
        let is_implied =
            |group: &Group| self.shape.held().any(|it| it.implied.contains(&group.name));
        let said = self.said(model).into_iter();
        said.min_by_key(|it| (it.grants.is_empty(), is_implied(it.group))).map(|it| it.group)
    }

    /// What would let `op` reach a column in every row that it reaches.
    pub fn grant_for_field(&self, table: &Table, column: &Column, op: Op) -> String {
        let Some(model) = self.model(table) else { return ELEVATE.to_owned() };
        let mut licenses = self.lineage(model).filter_map(|it| it.field_licenses.get(&column.name));
        if let Some(license) = licenses.find(|name| !self.licenses.contains(*name)) {
            return with_license(license);
        }
        // A new row comes back as stand-ins to a caller who may not read the table.
        if op == Op::Read && self.decide(table, op).is_err() {
            return self.grant_for(table, op);
        }
        match self.likeliest_group(model).filter(|_| !self.reaches(model, column, op)) {
            Some(group) => format!(
                "`attribute_access: {{{}: {}}}` in the entry of group `{}` for `{}`",
                yaml(&column.name),
                if op == Op::Read { "read" } else { "write" },
                group.name.identifier,
                model.resource
            ),
            None => {
                let is_personal = model.personal_info.iter().any(|it| **it == *column);
                let flag = is_personal
                    .then(|| format!("give the caller's memberships `{}`", Flag::ReadPersonalInfo));
                let all: Vec<_> = flag.into_iter().chain(self.widening(table, column)).collect();
                if all.is_empty() { self.grant_for(table, Op::Read) } else { all.join(", and ") }
            }
        }
    }

    /// What would show a column in the rows where field rules hide it, if any do.
    fn widening(&self, table: &Table, column: &Column) -> Option<String> {
        let rules = self.field_rules(table, column);
        let labels: Vec<_> =
            rules.iter().flat_map(Condition::sources).map(|it| &*it.label).collect();
        (!labels.is_empty()).then(|| format!("widen {}", labels.join(" and ")))
    }

    /// What would allow a write that is refused for this reason, though its gate is open.
    pub fn grant_for_write(&self, table: &Table, op: Op, reason: &str) -> String {
        if reason == DANGLING {
            return format!("let the caller read the rows that its keys name, or {ELEVATE}");
        }
        let named =
            |column: &&std::sync::Arc<Column>| reason.contains(&format!("`{}`", column.name));
        let out_of_reach = |column: &Column| {
            let model = self.model(table)?;
            [op, Op::Read].into_iter().find(|op| !self.reaches(model, column, *op)).map(|_| op)
        };
        let field = table.columns.iter().filter(named).find_map(|it| Some((it, out_of_reach(it)?)));
        match (field, self.narrowing(table, op)) {
            (Some((column, op)), _) => self.grant_for_field(table, column, op),
            (None, Some(labels)) if !reason.starts_with('`') => {
                format!("widen {labels}, or {ELEVATE}")
            }
            (None, _) => {
                let mut named = table.columns.iter().filter(named);
                let widening = named.find_map(|column| self.widening(table, column));
                widening.map_or(ELEVATE.to_owned(), |it| format!("{it}, or {ELEVATE}"))
            }
        }
    }

    /// The rules, filters and walls that keep some rows from `op`, if any do.
    pub fn narrowing(&self, table: &Table, op: Op) -> Option<String> {
        let rows = self.permitted(table, op).ok().filter(|it| !it.rows.is_true())?.rows;
        let labels: Vec<_> = rows.sources().iter().map(|it| it.label.as_str()).collect();
        Some(if labels.is_empty() { "the caller's reach".to_owned() } else { labels.join(" and ") })
    }
}

fn with_license(license: &str) -> String {
    format!("build the guard with `.license({license:?})`")
}

fn yaml(name: &str) -> String {
    let is_plain = name.starts_with(|it: char| it.is_ascii_alphabetic())
        && name.bytes().all(|it| it.is_ascii_alphanumeric() || b"_.-".contains(&it));
    if is_plain { name.to_owned() } else { serde_json::Value::from(name).to_string() }
}
