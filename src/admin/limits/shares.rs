//! A group also gives the rows that are shared with it, which no record says.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use sea_orm::{ConnectionTrait, DatabaseTransaction};

use crate::admin::actor::Actor;
use crate::decide::Decider;
use crate::guard::answers::answers;
use crate::policy::ShareAccess;
use crate::policy::compiled::{Grantee, Model, Name};
use crate::principal::Lifted;
use crate::schema::Scalar;
use crate::sql::Probe;
use crate::store::{links, rows};
use crate::{Error, Op};

/// The most keys in one query.
const PAGE: usize = 1000;

/// Why the rows that are shared with a group matter to a change.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Passing {
    /// The user who is being changed has the group.
    Held,
    /// Someone gains it.
    Given,
    /// Someone gains it for a time from `start`, when these groups of the caller's have lapsed.
    Outlasting { start: DateTime<Utc>, lapsed: BTreeSet<Name> },
}

impl Passing {
    fn reason(&self, label: &str, group: &Name) -> String {
        let rows = format!("rows of `{label}` that are shared with `{}`", group.identifier);
        match self {
            Passing::Held => format!("the user has {rows}, beyond what the caller holds"),
            Passing::Given => format!("it would give {rows}, beyond what the caller holds"),
            Passing::Outlasting { start, .. } => {
                format!("it would give {rows} after {start}, when the caller's share has lapsed")
            }
        }
    }
}

/// Checks that the caller reaches what is shared with `groups` inside their wall.
pub(super) async fn check(
    actor: &Actor<'_>,
    db: &DatabaseTransaction,
    groups: &BTreeSet<(Name, Passing)>,
) -> Result<(), Error> {
    for model in actor.policy().models.values().filter(|model| model.shareable) {
        let label = model.table.label();
        for (group, passing) in groups {
            let mut shares = links::shared_with(db, &label, &Grantee::Group(group.clone())).await?;
            if let Passing::Outlasting { lapsed, .. } = passing {
                let mut lent = BTreeSet::new();
                for name in lapsed {
                    let found =
                        links::shared_with(db, &label, &Grantee::Group(name.clone())).await?;
                    lent.extend(found.into_iter().map(|(key, _)| key));
                }
                shares.retain(|(key, _)| lent.contains(key));
            }
            let is_lent = matches!(passing, Passing::Outlasting { .. });
            for shares in shares.chunks(PAGE) {
                if !reaches(actor, db, model, shares, is_lent).await? {
                    return Err(actor.deny(passing.reason(&label, group)));
                }
            }
        }
    }
    Ok(())
}

/// Rows that are only lent to the caller do not count as reached.
async fn reaches(
    actor: &Actor<'_>,
    db: &DatabaseTransaction,
    model: &Model,
    shares: &[(String, ShareAccess)],
    is_lent: bool,
) -> Result<bool, Error> {
    let table = &model.table;
    let shares = shares.iter().filter_map(|(key, access)| {
        Some((vec![rows::key_value(&Scalar::from_text(key, &table.single_key()?.ty)?)], *access))
    });
    let (keys, access): (Vec<_>, Vec<_>) = shares.unzip();
    if keys.is_empty() {
        return Ok(true);
    }
    // An elevation ends, and what is given does not.
    let caller = Decider { lifted: &Lifted::Nothing, ..actor.call.decider() };
    let conditions = [Op::Read, Op::Update].map(|op| caller.permitted_rows(table, op));
    let columns = model.tenant_field.as_slice();
    let probe = Probe { table, keys: &keys, conditions: &conditions, columns, locking: false };
    let found = answers(&probe, &db.query_all_raw(actor.call.ask(&probe)?).await?)?;
    let mut found =
        found.iter().zip(access).filter_map(|(row, access)| Some((row.as_ref()?, access)));
    Ok(found.all(|(row, access)| {
        let mut tenant = columns.iter().zip(&row.values);
        tenant.any(|(column, value)| !actor.reach.has_row(column, value.as_ref()))
            || (!is_lent && row.holds(0) && (access == ShareAccess::View || row.holds(1)))
    }))
}
