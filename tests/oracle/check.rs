//! Runs one caller's statements through rowguard, and holds each against every oracle.

use std::fmt::Debug;

use rowguard::{GuardedConnection, elevate, with_tags};
use sea_orm::{ConnectionTrait, DbBackend, TransactionTrait};

use crate::model::access::Access;
use crate::model::twin::Twin;
use crate::model::write::{Cause, Facts, Verdict};
use crate::outcome::{self, Outcome, cells, dump};
use crate::stage::Stage;
use crate::statement::text::{constructs, tables_read};
use crate::statement::{Action, Insert, Kind, Statement, Write};
use crate::tally::{Count, Tally};
use crate::world::policy::Op;
use crate::{expect, form};

/// Valid statements that rowguard refuses on purpose. They are reported, and not counted as statements.
const REFUSED_ON_PURPOSE: [&str; 4] = [
    "`INSERT IGNORE` under `check_references`",
    "whose meaning depends on where its CTE is used",
    "reading a hidden field after setting what it is hidden by",
    "`(a, b) IN (SELECT ...)` beside a field that is hidden row by row",
];

fn is_refused_on_purpose(outcome: &Outcome) -> bool {
    matches!(outcome, Outcome::Refused(text) if REFUSED_ON_PURPOSE.iter().any(|known| text.contains(known)))
}

pub struct Difference {
    /// The oracle that disagrees, and how. Shrinking keeps it.
    pub sort: String,
    pub expected: String,
    pub got: String,
}

fn differ(sort: &str, expected: impl Debug, got: impl Debug) -> Difference {
    Difference { sort: sort.into(), expected: format!("{expected:?}"), got: format!("{got:?}") }
}

fn same<T: PartialEq + Debug>(sort: &str, expected: T, got: T) -> Result<(), Difference> {
    if expected == got { Ok(()) } else { Err(differ(sort, expected, got)) }
}

/// A statement that agreed with the first oracle.
pub struct Passed {
    pub outcome: Outcome,
    write: Option<(Facts, Verdict)>,
}

pub struct Checker<'a> {
    pub stage: &'a Stage,
    pub access: &'a Access<'a>,
    pub db: GuardedConnection,
    pub tally: &'a mut Tally,
}

impl Checker<'_> {
    /// `None` where the statement does not count, because the bare database rejects it.
    pub async fn check(&mut self, statement: &Statement) -> Result<Option<Passed>, Difference> {
        let passed = match &statement.kind {
            Kind::Read { ordered } => self.read(statement, *ordered).await?,
            Kind::Write(write) => self.write(statement, write).await?,
        };
        self.tally.note(
            constructs(&statement.text),
            passed.as_ref().map(|passed| passed.outcome.succeeded()),
        );
        if let Ok(Passed { write, .. }) = &passed {
            let verdict = write.as_ref().map(|(_, verdict)| verdict);
            self.tally.note_statement_under(form::binding(self.access, statement, verdict));
        }
        Ok(passed.ok())
    }

    async fn send(&self, db: &impl ConnectionTrait, statement: &Statement) -> Outcome {
        let sql = self.stage.real.render(&statement.text, statement.numbering);
        match &statement.kind {
            Kind::Read { ordered } => outcome::read(db, sql, *ordered).await,
            Kind::Write(write) => {
                let sent = outcome::write(db, sql, !write.returning.is_empty());
                match write.action {
                    Action::Insert(Insert { tag: Some(tag), .. }) => with_tags([tag], sent).await,
                    _ => sent.await,
                }
            }
        }
    }

    fn hides_fields(&self, statement: &Statement, target: Option<usize>) -> bool {
        tables_read(&statement.text)
            .into_iter()
            .chain(target)
            .any(|at| self.access.hides_fields(at))
    }

    async fn read(
        &mut self,
        statement: &Statement,
        ordered: bool,
    ) -> Result<Result<Passed, String>, Difference> {
        let pruned = &self.stage.pruned;
        let sql = || pruned.render(&statement.text, statement.numbering);
        let bare = async || outcome::read(&pruned.db, sql(), ordered).await;
        let expected = match expect::repeatable(self.stage, bare).await {
            Ok(expected) => expected,
            Err(reason) => return Ok(Err(reason)),
        };
        let Outcome::Rows(rows) = &expected else { return Ok(Err(expected.sort())) };
        let outcome = self.send(&self.db, statement).await;
        if is_refused_on_purpose(&outcome) {
            self.tally.add(Count::RefusedOnPurpose);
            return Ok(Err(outcome.sort()));
        }
        let fragile = ["LEFT", "RIGHT", "OVER"].iter().any(|word| statement.text.contains(word));
        if outcome != expected && fragile && self.stage.backend == DbBackend::MySql {
            let mut unmerged = sql();
            unmerged.sql.insert_str(0, "SET STATEMENT optimizer_switch = 'derived_merge=off' FOR ");
            if outcome.succeeded() && outcome::read(&pruned.db, unmerged, ordered).await == outcome
            {
                return Ok(Err("the database gives another result when it merges".into()));
            }
        }
        // SQLite settles a test for NULL on a `NOT NULL` column before it sees that the column is out of reach.
        let out_of_reach = |it: &Outcome| matches!(it, Outcome::Failed(text) if text.contains("tables to its right"));
        if out_of_reach(&outcome) {
            let mut unsettled = sql();
            unsettled.sql =
                unsettled.sql.replace("IS NOT NULL", "IS NOT 0").replace("IS NULL", "IS 0");
            if out_of_reach(&outcome::read(&pruned.db, unsettled, ordered).await) {
                return Ok(Err(outcome.sort()));
            }
        }
        self.tally.add(Count::Reads);
        if expect::reads_unreadable(self.access, statement) {
            same("read without the right", "denial", &outcome.sort())?;
            self.tally.add(Count::ReadsDenied);
            return Ok(Ok(Passed { outcome, write: None }));
        }
        same(&format!("read against the pruned copy: {}", outcome.sort()), &expected, &outcome)?;
        self.tally.add_if(!rows.cells.is_empty(), Count::ReadsWithRows);
        let unguarded = self.send(&self.stage.real.db, statement).await;
        self.tally.add_if(unguarded != outcome, Count::ReadsNarrowed);
        if let Some((native, _)) =
            self.stage.native.as_ref().filter(|_| !self.hides_fields(statement, None))
        {
            same("read against row security", &self.send(&native.db, statement).await, &outcome)?;
            self.tally.add(Count::NativeReads);
        }
        Ok(Ok(Passed { outcome, write: None }))
    }

    async fn write(
        &mut self,
        statement: &Statement,
        write: &Write,
    ) -> Result<Result<Passed, String>, Difference> {
        let (stage, access) = (self.stage, self.access);
        let facts = match expect::facts(stage, statement, write).await {
            Ok(facts) => facts,
            Err(reason) => return Ok(Err(reason)),
        };
        let (before, table) = (&stage.world.data, &stage.world.tables[write.table]);
        let verdict = expect::verdict(stage, access, before, statement, write, &facts);
        if verdict.unordered {
            return Ok(Err("an upsert meets one row twice".into()));
        }
        let transaction = self.db.begin().await.unwrap();
        let outcome = self.send(&transaction, statement).await;
        let left = elevate(dump(&transaction, table)).await;
        // Tags show only in what the caller sees afterwards.
        let tagged = table.taggable && outcome.succeeded() && access.may(Op::Read, write.table);
        let seen = if tagged { Some(dump(&transaction, table).await) } else { None };
        // If the statement crashed the server, that is the difference to report.
        let rolled_back = transaction.rollback().await;
        assert!(rolled_back.is_ok() || matches!(outcome, Outcome::Failed(_)), "{rolled_back:?}");

        if is_refused_on_purpose(&outcome) {
            same("data left after a refusal", Ok(cells(&before[write.table])), left)?;
            self.tally.add(Count::RefusedOnPurpose);
            return Ok(Err(outcome.sort()));
        }
        self.tally.add(Count::Writes);
        if !verdict.admits(&outcome) {
            let mut sort = format!("write against the model: {}", outcome.sort());
            if let Some(cause) = verdict.must_deny.first().filter(|_| outcome.succeeded()) {
                sort += &format!(" despite {cause:?}");
            }
            return Err(differ(&sort, format_args!("{}", verdict.summary()), outcome));
        }
        let after = if outcome.succeeded() { &verdict.data } else { before };
        // A broken key ends a transaction on PostgreSQL, with or without rowguard.
        if left.is_ok() || !matches!(outcome, Outcome::Violation(_)) {
            same(
                &format!("data left after a {}", outcome.sort()),
                &Ok(cells(&after[write.table])),
                &left,
            )?;
        }
        if let Some(seen) = seen {
            same("rows seen after a write", Ok(cells(&access.visible(after, write.table))), seen)?;
        }
        self.tally.add_if(after != before, Count::WritesChanging);
        self.tally.add_if(matches!(outcome, Outcome::Denied(_)), Count::WritesDenied);
        self.tally.add_if(matches!(outcome, Outcome::Violation(_)), Count::WritesBreakingKeys);
        self.tally.add_if(!verdict.is_definite(), Count::WritesOpen);
        self.native_write(statement, write, &verdict, (&outcome, left.ok())).await?;
        Ok(Ok(Passed { outcome, write: Some((facts, verdict)) }))
    }

    /// The model says only which statements meet a deliberate difference from row security.
    async fn native_write(
        &mut self,
        statement: &Statement,
        write: &Write,
        verdict: &Verdict,
        (outcome, left): (&Outcome, Option<outcome::Cells>),
    ) -> Result<(), Difference> {
        let Some((native, _)) = &self.stage.native else { return Ok(()) };
        let denied_for = |cause| verdict.must_deny.contains(&cause);
        let comparable = match verdict.must_deny[..] {
            [] => verdict.is_definite() && !verdict.out_of_view,
            _ => [Cause::Right, Cause::Unwritable, Cause::NewRow, Cause::Conflict]
                .into_iter()
                .any(denied_for),
        };
        if !comparable
            || verdict.filled
            || denied_for(Cause::Tags)
            || self.hides_fields(statement, Some(write.table))
            || expect::reads_unreadable(self.access, statement)
            || !self.access.may(Op::Read, write.table) && matches!(write.action, Action::Insert(_))
        {
            return Ok(());
        }
        let transaction = native.db.begin().await.unwrap();
        let expected = self.send(&transaction, statement).await;
        let _ = transaction.execute_unprepared("SET LOCAL ROLE NONE").await;
        let native_left = dump(&transaction, &self.stage.world.tables[write.table]).await.ok();
        transaction.rollback().await.unwrap();
        let passed_over = |count| denied_for(Cause::Unwritable) && count < verdict.count;
        let agrees = match (&expected, outcome) {
            (Outcome::Failed(text), _)
                if !text.contains("row-level security") && !text.contains("permission denied") =>
            {
                false
            }
            (_, Outcome::Count(_) | Outcome::Rows(_)) => {
                expected == *outcome && native_left == left
            }
            // Row security passes over a row that it may not write.
            (Outcome::Count(count), _) => passed_over(*count),
            (Outcome::Rows(rows), _) => passed_over(rows.cells.len() as u64),
            _ => true,
        };
        if !agrees {
            let sort =
                format!("write against row security: {}, not {}", outcome.sort(), expected.sort());
            return Err(differ(&sort, (expected, native_left), (outcome, left)));
        }
        self.tally.add(Count::NativeWrites);
        Ok(())
    }

    /// Non-interference: runs the statements again with other hidden data, and expects the same.
    pub async fn check_twin(
        &mut self,
        twin: &Twin,
        passed: &[(usize, &Statement, Passed)],
    ) -> Vec<(usize, Difference)> {
        let (stage, mut differences) = (self.stage, Vec::new());
        if twin.changes.is_empty() {
            return differences;
        }
        let transaction = self.db.begin().await.unwrap();
        for change in &twin.changes {
            elevate(transaction.execute_unprepared(change))
                .await
                .unwrap_or_else(|error| panic!("{change}: {error}"));
        }
        for (table, rows) in stage.world.tables.iter().zip(&twin.data) {
            assert_eq!(
                elevate(dump(&transaction, table)).await,
                Ok(cells(rows)),
                "the twin was not made"
            );
        }
        for (index, statement, first) in passed {
            let second = match (&statement.kind, &first.write) {
                (Kind::Write(write), Some((facts, verdict))) => {
                    // Keys and the conditions on writes are meant to depend on hidden data.
                    let other =
                        expect::verdict(stage, self.access, &twin.data, statement, write, facts);
                    if other.unordered
                        || other.summary() != verdict.summary()
                        || !verdict.is_definite()
                    {
                        continue;
                    }
                    let savepoint = transaction.begin().await.unwrap();
                    let outcome = self.send(&savepoint, statement).await;
                    let rolled_back = savepoint.rollback().await;
                    assert!(
                        rolled_back.is_ok() || matches!(outcome, Outcome::Failed(_)),
                        "{rolled_back:?}"
                    );
                    self.tally.add(Count::TwinWrites);
                    if !outcome.succeeded() && !first.outcome.succeeded() && other.admits(&outcome)
                    {
                        continue;
                    }
                    outcome
                }
                _ => {
                    self.tally.add(Count::TwinReads);
                    self.send(&transaction, statement).await
                }
            };
            if let Err(mut difference) = same("non-interference", &first.outcome, &second) {
                difference.got += &format!("\nafter: {}", twin.changes.join("; "));
                differences.push((*index, difference));
                // It may have crashed the server, and is then the difference to report.
                if matches!(second, Outcome::Failed(_)) {
                    break;
                }
            }
        }
        assert!(transaction.rollback().await.is_ok() || !differences.is_empty());
        differences
    }

    /// Runs a write again outside a transaction, and reads every table on the plain connection.
    pub async fn check_committed(
        &mut self,
        statement: &Statement,
        passed: &Passed,
    ) -> Result<(), Difference> {
        let Some((_, verdict)) = &passed.write else { return Ok(()) };
        let outcome = self.send(&self.db, statement).await;
        self.tally.add(Count::Committed);
        if !verdict.admits(&outcome) {
            return Err(differ("committed write", &passed.outcome, outcome));
        }
        let after = if outcome.succeeded() { &verdict.data } else { &self.stage.world.data };
        same(
            "committed data",
            after.iter().map(|rows| cells(rows)).collect(),
            self.stage.contents().await,
        )
    }
}

impl Passed {
    /// Whether it is a write that succeeded and touched a row.
    pub fn wrote(&self) -> bool {
        self.outcome.succeeded()
            && self.write.as_ref().is_some_and(|(_, verdict)| verdict.count > 0)
    }

    /// Whether it is a write that was denied only once its rows were known.
    pub fn denied_late(&self) -> bool {
        self.write.as_ref().is_some_and(|(_, verdict)| {
            matches!(verdict.must_deny[..], [Cause::NewRow | Cause::Reveals | Cause::Reference, ..])
        })
    }
}
