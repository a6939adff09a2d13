//! Trying a transaction of rowguard's own again, when the database has given it up for another.
//!
//! One server makes the second writer wait. A cluster whose nodes share no locks lets both go ahead,
//! and rolls one back.

use std::time::Duration;

use tokio::time::{Sleep, sleep};

use crate::Error;
use crate::base::error::sql_state;

const MOST: u32 = 40;
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct Attempts(u32);

impl Attempts {
    /// The pause before the next attempt, if there is to be one. Nothing of the last was kept.
    pub fn after(&mut self, error: Option<&Error>) -> Option<Sleep> {
        let Error::Database(error) = error? else { return None };
        self.0 += 1;
        if self.0 >= MOST || !matches!(sql_state(error).as_deref(), Some("40001" | "40P01")) {
            return None;
        }
        // At random, so that the two do not meet again.
        let share = f64::from(getrandom::u32().unwrap_or(u32::MAX)) / f64::from(u32::MAX);
        Some(sleep((Duration::from_millis(4) * self.0).min(LONGEST_PAUSE).mul_f64(share)))
    }
}
