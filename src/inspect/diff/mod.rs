//! Who gains or loses what if some files are synced.

mod terms;

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use sea_orm::{ConnectionTrait, Statement};
use serde::Serialize;

use super::grid::grid;
use super::matrix::{Reach, models};
use super::rows;
use super::subject::{Cast, Subject};
use crate::guard::Call;
use crate::policy::{ADMINISTRATION, Policy};
use crate::rule::Condition;
use crate::schema::{RESERVED_PREFIX, Table};
use crate::store::{Facts, Writer};
use crate::{Error, Guard, Op, SyncReport};
use terms::{FieldTerms, Terms};

/// What a sync would change for each group, each user who has a record, and the anonymous visitor.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diff {
    /// Changes to the rows that an operation reaches.
    pub rows: Vec<RowChange>,
    /// Changes to the fields that an operation reaches, where it is allowed before and after.
    pub fields: Vec<FieldChange>,
    /// Changes to groups, features, levels and rights on the administration API.
    pub holdings: Vec<HoldingChange>,
}

/// An operation whose condition changes, or whose rows do through tags, shares or memberships.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RowChange {
    /// For whom.
    pub subject: Subject,
    /// The table's name.
    pub table: String,
    /// The operation.
    pub op: Op,
    /// Its reach now.
    pub before: Reach,
    /// Its reach afterwards.
    pub after: Reach,
    /// How many of today's rows come within reach. `None` for a group, and for creating.
    pub gained: Option<u64>,
    /// How many of today's rows go out of reach. `None` where `gained` is.
    pub lost: Option<u64>,
}

/// A field that an operation can see or set in other rows than before.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FieldChange {
    /// For whom.
    pub subject: Subject,
    /// The table's name.
    pub table: String,
    /// The field's name.
    pub field: String,
    /// The operation.
    pub op: Op,
    /// In which of the operation's rows it reaches the field now.
    pub before: Reach,
    /// In which it does afterwards.
    pub after: Reach,
}

/// What a subject holds apart from tables, as phrases such as ``group `sales` ``.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HoldingChange {
    /// For whom.
    pub subject: Subject,
    /// What they hold only afterwards.
    pub gained: Vec<String>,
    /// What they hold only now.
    pub lost: Vec<String>,
}

/// Compares the guard's stored policy with what [`Guard::sync`] would make of it.
///
/// It changes nothing. Where `policy` changes a row's tags, shares or members, they are imported
/// in a transaction that is rolled back, and other changes to the policy wait until it ends.
pub async fn diff(guard: &Guard, policy: &Policy) -> Result<Diff, Error> {
    let store = &guard.0.store;
    let after = Cast::new(guard, store.preview(policy).await?);
    let before = Cast::new(guard, store.snapshot()?);
    let facts = Facts::new(&store.load_files(policy, &*store.read_latest().await?)?)?;
    let links_change = !facts.are_imported(&guard.0.db).await?;

    let (mut diff, mut candidates) = (Diff::default(), Vec::new());
    for subject in before.subjects().into_iter().chain(after.subjects()).collect::<BTreeSet<_>>() {
        let calls = [&before, &after].map(|cast| cast.call(&cast.principal(&subject)));
        diff.holdings.extend(holding_change(&subject, &calls));
        for (old, new) in models(&before.snapshot.policy).zip(models(&after.snapshot.policy)) {
            for op in Op::ALL {
                let [was, is] = [(&calls[0], old), (&calls[1], new)]
                    .map(|(call, model)| Terms::of(call, &subject, model, op));
                diff.fields.extend(field_changes(&subject, &new.table, op, &was, &is));
                let differs = (was.reach, &was.rows, &was.rest) != (is.reach, &is.rows, &is.rest);
                let counted = !subject.is_group() && op != Op::Create;
                let relinked =
                    counted && links_change && (uses_links(&was.rows) || uses_links(&is.rows));
                if !differs && !relinked {
                    continue;
                }
                let (subject, table) = (subject.clone(), new.table.label());
                let change = RowChange {
                    subject,
                    table,
                    op,
                    before: was.reach,
                    after: is.reach,
                    gained: None,
                    lost: None,
                };
                let count = match (counted, relinked) {
                    (false, _) => Count::Not,
                    (true, false) => Count::ByCondition(Count::both_ways(
                        &calls[1], &new.table, was.rows, is.rows,
                    )?),
                    (true, true) => {
                        let select = |rows| rows::select_keys(&calls[1], &new.table, rows);
                        Count::ByKeys(&new.table, [select(&was.rows)?, select(&is.rows)?])
                    }
                };
                candidates.push(Candidate { change, differs, count });
            }
        }
    }
    count_by_condition(guard, &mut candidates).await?;
    if candidates.iter().any(|each| matches!(each.count, Count::ByKeys(..))) {
        count_by_keys(Writer::begin(store).await?, &facts, &after, &mut candidates).await?;
    }
    candidates.retain(|each| {
        each.differs || (each.change.gained, each.change.lost) != (Some(0), Some(0))
    });
    diff.rows = candidates.into_iter().map(|each| each.change).collect();
    Ok(diff)
}

fn uses_links(condition: &Condition) -> bool {
    condition.tables().iter().any(|table| table.name.starts_with(RESERVED_PREFIX))
}

/// An operation that comes with some fields withheld is not told as a change to those fields.
fn field_changes(
    subject: &Subject,
    table: &Table,
    op: Op,
    was: &Terms,
    is: &Terms,
) -> Vec<FieldChange> {
    let changed = was.fields.iter().zip(&is.fields).filter(|(before, after)| before != after);
    let change = |(before, after): (&FieldTerms, &FieldTerms)| FieldChange {
        subject: subject.clone(),
        table: table.label(),
        field: after.name.clone(),
        op,
        before: before.reach,
        after: after.reach,
    };
    changed.map(change).collect()
}

fn holding_change(subject: &Subject, calls: &[Call<'_>; 2]) -> Option<HoldingChange> {
    let [before, after] = calls.each_ref().map(|call| holdings(subject, call));
    (before != after).then(|| HoldingChange {
        subject: subject.clone(),
        gained: after.difference(&before).cloned().collect(),
        lost: before.difference(&after).cloned().collect(),
    })
}

fn holdings(subject: &Subject, call: &Call<'_>) -> BTreeSet<String> {
    let (shape, mut held) = (&call.caller.shape, BTreeSet::new());
    for group in shape.held() {
        let identifier = &group.name.identifier;
        if !matches!(subject, Subject::Group { identifier: own, .. } if own == identifier) {
            held.insert(format!("group `{identifier}`"));
        }
        held.extend(group.features.0.iter().map(|feature| format!("feature `{feature}`")));
        for (resource, rights) in group.rights.iter() {
            held.extend(
                rights.features.0.iter().map(|it| format!("feature `{it}` on `{resource}`")),
            );
            let methods = rights.methods.iter().filter(|_| ADMINISTRATION.contains(&&**resource));
            held.extend(methods.map(|op| format!("{op} on `{resource}`")));
        }
    }
    let Some(user) = call.caller.profile.as_ref().filter(|_| !subject.is_group()) else {
        return held;
    };
    held.insert(format!("level `{}`", shape.level));
    // One that starts later changes no right today, and must still be seen.
    for each in
        user.assignments.iter().filter(|each| each.valid_from.or(each.valid_until).is_some())
    {
        let from = each.valid_from.map(|from| format!(" from {from}")).unwrap_or_default();
        let until = each.valid_until.map(|until| format!(" until {until}")).unwrap_or_default();
        held.insert(format!("group `{}`{from}{until}", each.group));
    }
    held
}

/// A change, unless it turns out that only links changed and that no row moved with them.
struct Candidate<'a> {
    change: RowChange,
    differs: bool,
    count: Count<'a>,
}

/// How the rows gained and lost are counted.
enum Count<'a> {
    Not,
    /// A count of each.
    ByCondition([Statement; 2]),
    /// The keys before the links change, and after.
    ByKeys(&'a Table, [Statement; 2]),
}

impl Count<'_> {
    fn both_ways(
        call: &Call<'_>,
        table: &Table,
        was: Condition,
        is: Condition,
    ) -> Result<[Statement; 2], Error> {
        let only = |one: &Condition, other: &Condition| {
            rows::select_count(call, table, &Condition::all([one.clone(), other.clone().negated()]))
        };
        Ok([only(&is, &was)?, only(&was, &is)?])
    }
}

/// Users with the same rights have the same statements, which are run once.
async fn count_by_condition(guard: &Guard, candidates: &mut [Candidate<'_>]) -> Result<(), Error> {
    let mut known = HashMap::new();
    for Candidate { change, count, .. } in candidates {
        let Count::ByCondition(selects) = count else { continue };
        for (select, count) in selects.iter().zip([&mut change.gained, &mut change.lost]) {
            let text = format!("{select:?}");
            if !known.contains_key(&text) {
                let row = guard.0.db.query_one_raw(select.clone()).await?;
                let rows = row.map(|row| row.try_get_by_index::<i64>(0)).transpose()?;
                known.insert(text.clone(), rows.unwrap_or_default().unsigned_abs());
            }
            *count = known.get(&text).copied();
        }
    }
    Ok(())
}

async fn count_by_keys(
    mut writer: Writer<'_>,
    facts: &Facts,
    after: &Cast<'_>,
    candidates: &mut [Candidate<'_>],
) -> Result<(), Error> {
    let mut before = HashMap::new();
    for candidate in &*candidates {
        if let Count::ByKeys(table, [was, _]) = &candidate.count
            && !before.contains_key(&format!("{was:?}"))
        {
            before.insert(format!("{was:?}"), rows::keys(&writer.db, table, was.clone()).await?);
        }
    }
    facts.import(&mut writer, &after.snapshot, &mut SyncReport::default()).await?;
    let mut known = HashMap::new();
    for Candidate { change, count, .. } in candidates {
        let Count::ByKeys(table, [was, is]) = count else { continue };
        let (text, Some(old)) = (format!("{was:?}{is:?}"), before.get(&format!("{was:?}"))) else {
            continue;
        };
        if !known.contains_key(&text) {
            let new = rows::keys(&writer.db, table, is.clone()).await?;
            known.insert(
                text.clone(),
                (new.difference(old).count() as u64, old.difference(&new).count() as u64),
            );
        }
        (change.gained, change.lost) = known.get(&text).copied().unzip();
    }
    Ok(writer.db.rollback().await?)
}

impl Diff {
    /// Whether nobody gains or loses anything.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.fields.is_empty() && self.holdings.is_empty()
    }
}

impl fmt::Display for Diff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("nobody gains or loses anything");
        }
        let number = |count: Option<u64>| count.map(|count| count.to_string()).unwrap_or_default();
        let rows = self.rows.iter().map(
            |RowChange { subject, table, op, before, after, gained, lost }| {
                [
                    subject.to_string(),
                    table.clone(),
                    op.to_string(),
                    format!("{before} -> {after}"),
                    number(*gained),
                    number(*lost),
                ]
            },
        );
        let fields =
            self.fields.iter().map(|FieldChange { subject, table, field, op, before, after }| {
                [
                    subject.to_string(),
                    format!("{table}.{field}"),
                    op.to_string(),
                    format!("{before} -> {after}"),
                ]
            });
        let holdings = self.holdings.iter().flat_map(|HoldingChange { subject, gained, lost }| {
            let changes = gained
                .iter()
                .map(|it| format!("gains {it}"))
                .chain(lost.iter().map(|it| format!("loses {it}")));
            changes.map(move |change| [subject.to_string(), change])
        });
        let tables = [
            (!self.rows.is_empty())
                .then(|| grid(&["who", "table", "operation", "rows", "gained", "lost"], rows)),
            (!self.fields.is_empty()).then(|| grid(&["who", "field", "operation", "rows"], fields)),
            (!self.holdings.is_empty()).then(|| grid(&["who", "change"], holdings)),
        ];
        f.write_str(&tables.into_iter().flatten().collect::<Vec<_>>().join("\n\n"))
    }
}
