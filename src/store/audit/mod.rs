//! Audit events, and where they go.

mod database;
mod event;
mod findings;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

pub use database::DatabaseAudit;
pub(crate) use database::write;
pub use event::{AuditEvent, AuditKind, ChangeAction, TrialCause, TrialFinding};
pub(crate) use findings::Findings;

const TARGET: &str = "rowguard::audit";

/// Receives [`AuditEvent`]s. A closure that takes `&AuditEvent` is a sink.
///
/// A sink has no say in a decision: if it panics, the panic is logged and the outcome stands.
pub trait AuditSink: Send + Sync + 'static {
    /// Called on the task that caused the event, so it must not block. Queue slow work, as
    /// [`DatabaseAudit`] does.
    fn record(&self, event: &AuditEvent);
}

impl<F: Fn(&AuditEvent) + Send + Sync + 'static> AuditSink for F {
    fn record(&self, event: &AuditEvent) {
        self(event);
    }
}

/// Sends events to `tracing` and to a guard's sinks.
#[derive(Clone, Default)]
pub(crate) struct Audit {
    sinks: Vec<Arc<dyn AuditSink>>,
}

impl Audit {
    pub fn add(&mut self, sink: impl AuditSink) {
        self.sinks.push(Arc::new(sink));
    }

    pub fn emit(&self, event: AuditEvent) {
        trace(&event);
        for sink in &self.sinks {
            if catch_unwind(AssertUnwindSafe(|| sink.record(&event))).is_err() {
                tracing::error!(target: TARGET, kind = event.kind.as_str(), "an audit sink panicked");
            }
        }
    }
}

impl fmt::Debug for Audit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Audit").field("sinks", &self.sinks.len()).finish()
    }
}

/// Text goes out as fields, which subscribers escape, so that a name cannot forge a log line.
fn trace(event: &AuditEvent) {
    macro_rules! log {
        ($level:ident, $($rest:tt)*) => {
            tracing::$level!(
                target: TARGET,
                actor = event.actor.as_ref().map(ToString::to_string),
                tenant = event.tenant.as_ref().map(ToString::to_string),
                $($rest)*
            )
        };
    }
    match &event.kind {
        AuditKind::Denied(crate::Denial { action, resource, reason }) => {
            log!(warn, action, resource, reason, "access denied");
        }
        AuditKind::Unsupported { construct } => log!(warn, construct, "statement not supported"),
        AuditKind::Elevated { reason, call_site, tables } => {
            log!(
                info,
                reason,
                call_site,
                tables = tables.as_ref().map(|all| all.join(", ")),
                "elevated"
            );
        }
        AuditKind::Trial(finding) => {
            let TrialFinding { table, cause, op, reason, statement, .. } = &**finding;
            let op = op.map(crate::Op::as_str);
            match cause {
                TrialCause::SameRows => {
                    log!(debug, table, op, reason, statement, "on trial: {cause}")
                }
                _ => log!(info, table, op, reason, statement, "on trial: {cause}"),
            }
        }
        // The record itself stays out of the log: a user's holds personal details.
        AuditKind::PolicyChanged { record, action, .. } => {
            log!(info, record, action = %action, "policy changed");
        }
    }
}
