//! Puts what the policy would have done into words, and records it.

use std::sync::Arc;

use crate::base::error::UNKNOWN_TABLE;
use crate::guard::send::Order;
use crate::guard::{Call, staged};
use crate::sql::{self, Plan, Steps, Use};
use crate::{AuditKind, Denial, Error, Op, TrialCause, TrialFinding};

/// The most groups that a finding names.
const GROUPS: usize = 20;

impl Call<'_> {
    /// Whether a table is used as it is only because it is on trial.
    pub(super) fn tries(&self, used: &Use) -> bool {
        self.decider().is_on_trial(&used.table)
    }

    pub(super) fn is_narrowed(&self, used: &Use) -> bool {
        !self.decider().enforcing().permitted_rows(&used.table, used.op).is_true()
    }

    /// Records what the policy does to a statement whatever its rows, and gives the plan that it would
    /// have. `None` where it would have none, or the statement uses no table on trial.
    pub(in crate::guard) fn note_forecast(
        &self,
        lifted: &Plan,
        order: Order<'_>,
    ) -> Option<Arc<Plan>> {
        let tried = || lifted.usage.iter().flat_map(|it| &it.uses).filter(|it| self.tries(it));
        tried().next()?;
        let (enforcing, text) = (self.enforcing(), &order.statement.sql);
        let decider = enforcing.decider();
        // Planning stops at the first.
        let gates = tried().filter_map(|it| decider.permitted(&it.table, it.op).err());
        if gates.inspect(|denial| self.note_denial(denial, text)).count() > 0 {
            return None;
        }
        let plan = enforcing.plan_bound(order.statement, order.want).and_then(|plan| {
            if let Steps::Staged(write) = &plan.steps {
                staged::new_tags(&enforcing, write)?;
            }
            Ok(plan)
        });
        let plan = plan.inspect_err(|error| {
            let table = tried().next().map(|it| it.table.label());
            self.note_error(error, table, text)
        });
        let plan = plan.ok()?;
        for used in plan.usage.iter().flat_map(|it| &it.uses).filter(|it| self.tries(it)) {
            let Use { table, hidden, .. } = used;
            // The rest are those of a written row that the caller could not read.
            for column in hidden.iter().filter(|it| !decider.mask(table, it).visible.is_true()) {
                let finding = TrialFinding {
                    grant: Some(decider.grant_for_field(table, column, Op::Read)),
                    ..about(used, TrialCause::FieldHidden, format!("`{}`", column.name))
                };
                self.note(finding, text);
            }
        }
        Some(plan)
    }

    pub(in crate::guard) fn note_failure(&self, error: &Error, text: &str) {
        self.note_error(error, None, text);
    }

    /// `table` is the one that a refusal is put down to.
    fn note_error(&self, error: &Error, table: Option<String>, text: &str) {
        let reason = match error {
            Error::Denied(denial) => return self.note_denial(denial, text),
            Error::Unsupported(construct) => construct.clone(),
            other => other.to_string(),
        };
        // One that the builder can allow says so itself.
        let grant = (!reason.contains("`GuardBuilder::")).then(|| match table {
            Some(_) => "reword the statement, or run it in `elevate()`".to_owned(),
            None => "reword the statement, or send it on the bare connection".to_owned(),
        });
        self.note(
            TrialFinding { table, grant, ..TrialFinding::new(TrialCause::Refused, reason) },
            text,
        );
    }

    pub(super) fn note_denial(&self, Denial { action, resource, reason }: &Denial, text: &str) {
        let (decider, op) = (self.decider().enforcing(), action.parse::<Op>().ok());
        let table = self.schema().tables().iter().find(|it| it.label() == *resource);
        // The statement itself is denied for a table that is enforced, and that is audited.
        if table.is_some_and(|it| !self.decider().is_on_trial(it)) {
            return;
        }
        let grant = match table.zip(op) {
            Some((table, op)) if decider.permitted(table, op).is_err() => {
                decider.grant_for(table, op)
            }
            Some((table, op)) => decider.grant_for_write(table, op, reason),
            None if reason == UNKNOWN_TABLE => {
                "make the table known with `entity` or `discover`, or use the bare connection"
                    .into()
            }
            None => "run the statement in `elevate()`".into(),
        };
        let finding = TrialFinding::new(TrialCause::Denied, reason.clone());
        self.note(
            TrialFinding { table: Some(resource.clone()), op, grant: Some(grant), ..finding },
            text,
        );
    }

    /// Records whether a sampled statement would have lost rows.
    pub(super) fn note_sample(&self, used: &Use, lost: bool, text: &str) {
        let limits = self.decider().enforcing().narrowing(&used.table, used.op).unwrap_or_default();
        let grant = lost.then(|| format!("widen {limits}, unless those rows are not the caller's"));
        let cause = if lost { TrialCause::RowsHidden } else { TrialCause::SameRows };
        self.note(TrialFinding { grant, ..about(used, cause, format!("under {limits}")) }, text);
    }

    fn note(&self, finding: TrialFinding, text: &str) {
        let groups = self.caller.shape.groups.iter().take(GROUPS);
        let finding = TrialFinding {
            statement: sql::outline(text, self.schema()),
            groups: groups.map(|it| it.identifier.clone()).collect(),
            ..finding
        };
        self.audit(AuditKind::Trial(Box::new(finding.clone())));
        if let Some(findings) = &self.guard.findings {
            findings.add(finding, self.guard.clock.now());
        }
    }
}

fn about(used: &Use, cause: TrialCause, reason: String) -> TrialFinding {
    TrialFinding {
        table: Some(used.table.label()),
        op: Some(used.op),
        ..TrialFinding::new(cause, reason)
    }
}
