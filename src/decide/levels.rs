//! The `levels` mechanism: a minimum level, then scopes, owners, shares and public rows.

use std::sync::Arc;

use super::walls::{among, equals};
use super::{Decider, Decision, links};
use crate::Op;
use crate::policy::compiled::Model;
use crate::policy::{Level, Mechanism, ShareAccess};
use crate::rule::{Condition, Predicate, Variable};
use crate::schema::Column;
use crate::schema::links::{Link, text_column};

impl Decider<'_> {
    /// The error is the reason for denying.
    pub(super) fn by_levels(&self, model: &Model, op: Op) -> Result<Decision, String> {
        let level = self.shape.level;
        let minimum = model.minimum_level.get(&op).copied().unwrap_or(Level::Superuser);
        if level < minimum {
            return Err(format!("it needs the level `{minimum}`, and the caller's is `{level}`"));
        }
        let rows = match op {
            _ if level >= Level::Admin => Condition::TRUE,
            Op::Create => {
                model.scope_field.as_ref().map_or(Condition::TRUE, |c| self.destination(model, c))
            }
            Op::Read | Op::Update | Op::Delete => self.reach(model, op),
        };
        Ok(Decision {
            granted_by: vec![format!("level `{level}` (the minimum is `{minimum}`)")],
            rows,
        })
    }

    /// What a value must meet to be put in `column`. Below `admin`, a row goes into a scope that
    /// the caller holds or into none.
    pub(super) fn destination(&self, model: &Model, column: &Arc<Column>) -> Condition {
        if !model.mechanisms.contains(&Mechanism::Levels)
            || self.shape.level >= Level::Admin
            || model.scope_field.as_ref() != Some(column)
        {
            return Condition::TRUE;
        }
        Condition::any([
            Condition::test(column, Predicate::IsNull),
            among(column, Variable::Scopes),
        ])
        .labelled("the caller's scopes", Some("the caller does not hold that scope".into()))
    }

    fn reach(&self, model: &Model, op: Op) -> Condition {
        let scope = model.scope_field.as_ref().map(|column| among(column, Variable::Scopes));
        let owner = model.owner_field.as_ref().map(|column| equals(column, Variable::UserId));
        let ways = [
            ("the caller's scopes", scope),
            ("ownership", owner),
            ("being public and in no scope", self.public(model, op)),
            ("a share", self.shared(model, op)),
        ];
        let ways = ways.into_iter().filter_map(|(label, way)| Some(way?.labelled(label, None)));
        Condition::any(ways).labelled("the caller's reach at their level", None)
    }

    fn public(&self, model: &Model, op: Op) -> Option<Condition> {
        let column = model.public_field.as_ref()?;
        let open = op == Op::Read || (op == Op::Update && self.shape.level >= Level::Manager);
        if !open || (model.public_needs_scope && !self.shape.holds_a_scope) {
            return None;
        }
        let unscoped =
            model.scope_field.iter().map(|scope| Condition::test(scope, Predicate::IsNull));
        Some(Condition::all([links::is_set(column)].into_iter().chain(unscoped)))
    }

    fn shared(&self, model: &Model, op: Op) -> Option<Condition> {
        let access = match op {
            _ if !model.shareable => return None,
            Op::Read => Condition::TRUE,
            Op::Update => links::holds_text("access", ShareAccess::Admin.as_str()),
            Op::Create | Op::Delete => return None,
        };
        let share = Condition::all([among(&text_column("grantee"), Variable::Grantees), access]);
        Some(links::linked_row(self.policy(), &model.table, Link::Share, share))
    }
}
