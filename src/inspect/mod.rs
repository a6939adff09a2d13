//! Tools for the person who writes the policy. The `rowguard` command is built on them.
//!
//! | Question | Call |
//! | --- | --- |
//! | Where do I start? | [`starter_policy`], [`entity_relations`] |
//! | Are these files valid, and do they mean what they seem to? | [`check`] |
//! | Why can't this user see that row? | [`explain`], [`explain_row`] |
//! | Who may do what? | [`matrix`], [`matrix_of`], [`who_can`] |
//! | What will this change open up? | [`diff`] |
//! | What would it have denied, while it was on trial? | [`report()`], [`clear_report`] |
//! | Does the policy still do what it should? | [`test()`], [`test_policy`] |
//!
//! Answers come from the conditions that statements are rewritten with, and the database says
//! which rows meet them. Each result displays for a terminal and serializes with serde.
//!
//! **These are an operator's tools, and check no caller.** They tell of every tenant's users,
//! groups and rows, hidden ones included. Code that offers one to a user must first check that
//! user itself. The exception is [`query`], which is guarded like any statement.
//!
//! ```no_run
//! use rowguard::inspect;
//!
//! # async fn example(guard: rowguard::Guard) -> Result<(), Box<dyn std::error::Error>> {
//! let ann = guard.principal_named("ann")?;
//! println!("{}", inspect::explain_row(&guard, &ann, "lead", [7]).await?);
//!
//! inspect::test(&guard, "tests/leads.yaml").await?.ensure_passed()?;
//! # Ok(()) }
//! ```

mod cell;
mod check;
mod diff;
mod explain;
mod grid;
mod matrix;
mod query;
mod report;
mod rows;
mod scenario;
mod starter;
mod subject;

pub use cell::Cell;
pub use check::{Lint, check, check_policy};
pub use diff::{Diff, FieldChange, HoldingChange, RowChange, diff};
pub use explain::{Explanation, Holder, Verdict, WhoCan, explain, explain_row, who_can};
pub use matrix::{Matrix, MatrixEntry, Reach, matrix, matrix_of};
pub use query::{QueryOutput, query};
pub use report::{TrialEntry, TrialReport, clear_report, report};
pub use scenario::{CaseReport, TestReport, test, test_policy};
pub use starter::{entity_relations, starter_policy};
pub use subject::Subject;
