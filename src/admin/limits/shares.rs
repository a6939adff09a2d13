//! A group also gives the rows that are shared with it, which no record says.

use std::collections::BTreeSet;

use sea_orm::{ConnectionTrait, DatabaseTransaction};

use crate::admin::actor::Actor;
use crate::guard::answers::answers;
use crate::policy::ShareAccess;
use crate::policy::compiled::{Grantee, Model, Name};
use crate::schema::Scalar;
use crate::sql::Probe;
use crate::store::{links, rows};
use crate::{Error, Op};

/// The most keys in one query.
const PAGE: usize = 1000;

/// Checks that the caller reaches what is shared with `groups` inside their wall.
pub(super) async fn check(
    actor: &Actor<'_>,
    db: &DatabaseTransaction,
    groups: &BTreeSet<Name>,
) -> Result<(), Error> {
    for model in actor.policy().models.values().filter(|model| model.shareable) {
        let label = model.table.label();
        for group in groups {
            let shares = links::shared_with(db, &label, &Grantee::Group(group.clone())).await?;
            for shares in shares.chunks(PAGE) {
                if !reaches(actor, db, model, shares).await? {
                    return Err(actor.deny(format!(
                        "it would give rows of `{label}` that are shared with `{}`, beyond what \
                         the caller holds",
                        group.identifier
                    )));
                }
            }
        }
    }
    Ok(())
}

async fn reaches(
    actor: &Actor<'_>,
    db: &DatabaseTransaction,
    model: &Model,
    shares: &[(String, ShareAccess)],
) -> Result<bool, Error> {
    let table = &model.table;
    let shares = shares.iter().filter_map(|(key, access)| {
        Some((vec![rows::key_value(&Scalar::from_text(key, &table.single_key()?.ty)?)], *access))
    });
    let (keys, access): (Vec<_>, Vec<_>) = shares.unzip();
    if keys.is_empty() {
        return Ok(true);
    }
    let conditions =
        [Op::Read, Op::Update].map(|op| actor.call.decider().permitted_rows(table, op));
    let columns = model.tenant_field.as_slice();
    let probe = Probe { table, keys: &keys, conditions: &conditions, columns, locking: false };
    let found = answers(&probe, &db.query_all_raw(actor.call.ask(&probe)?).await?)?;
    let mut found =
        found.iter().zip(access).filter_map(|(row, access)| Some((row.as_ref()?, access)));
    Ok(found.all(|(row, access)| {
        let mut tenant = columns.iter().zip(&row.values);
        tenant.any(|(column, value)| !actor.reach.has_row(column, value.as_ref()))
            || (row.holds(0) && (access == ShareAccess::View || row.holds(1)))
    }))
}
