use chrono::{DateTime, Utc};

/// The source of the time that assignments, rules, invites and audit events see.
///
/// A closure is a clock, which lets a test move time by hand. Staleness is measured on the
/// monotonic clock instead, so that setting the time back cannot keep an old policy in force.
pub trait Clock: Send + Sync + 'static {
    /// The current time.
    fn now(&self) -> DateTime<Utc>;
}

impl<F: Fn() -> DateTime<Utc> + Send + Sync + 'static> Clock for F {
    fn now(&self) -> DateTime<Utc> {
        self()
    }
}

/// The operating system's clock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> DateTime<Utc> {
        Utc::now()
    }
}
