//! A rule or a lock binds its own author, who then holds too little to loosen it. So a change to one
//! is also judged as if the caller's own last changes to it had not been made.
//!
//! Whatever was granted meanwhile was judged under the rule, and may be far wider without it. So the
//! result is compared with the whole policy as it was then, too.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::grantor::Grantor;
use super::holder::Era;
use super::policy::{self, Extent};
use super::{PassedOn, peeking, users};
use crate::Error;
use crate::admin::actor::Actor;
use crate::admin::edit::Edit;
use crate::policy::compiled::Profile;
use crate::policy::{Kind, Record};
use crate::store::change::ValidChange;
use crate::store::history;

/// How many of the caller's changes to the record are tried.
const STEPS: usize = 10;

/// `None` where the change is more than taking back what the caller did.
pub(super) async fn check(
    actor: &Actor<'_>,
    caller: &Profile,
    edit: &Edit,
    change: &ValidChange<'_>,
) -> Result<Option<PassedOn>, Error> {
    let Some(record @ (Record::RecordRule(_) | Record::FieldRule(_) | Record::FieldLock(_))) =
        edit.old()
    else {
        return Ok(None);
    };
    let (key, current) = (record.key(), change.before()?);
    let tenant = record.tenant().and_then(|it| current.records.tenant(it)).map(|it| &it.id);
    let history = history::latest(change.db(), &current.records, tenant).await?;
    let (after, time) = (Era::new(change.after()), actor.call.guard.clock.now());
    let (mut reverted, mut steps) = (BTreeMap::new(), 0);
    let mut extent = Extent::of(edit).for_everyone();
    for past in history {
        reverted.insert(past.key.clone(), past.before.clone());
        if past.key != key {
            continue;
        }
        steps += 1;
        if past.actor.as_ref() != Some(&caller.id) || steps > STEPS {
            break;
        }
        past.before.record(&key).iter().for_each(|it| extent.add(it));
        let [Ok(without_it), Ok(back_then)] =
            [vec![(key.clone(), past.before)], reverted.clone().into_iter().collect()]
                .map(|entries| current.supposing(entries).map(|it| Era::new(&Arc::new(it))))
        else {
            break;
        };
        let author = match caller.identifier {
            Some(_) => back_then.snapshot.user(&caller.id),
            None => Some(caller.clone()),
        };
        let Some(author) = author else { break };
        let now = Grantor::new(caller, &actor.reach, &without_it, time);
        let then = Grantor::new(&author, &actor.reach, &back_then, time);
        let verdict = policy::check(&now, &extent, &after)
            .and_then(|()| {
                peeking::check(&now, record.tenant(), &after, &actor.call.guard.licenses)
            })
            .and_then(|()| policy::check(&then, &extent, &after));
        // Under the rule, a stronger user may have seemed no stronger, and so been open to change.
        let mut changed =
            reverted.keys().filter(|it| it.kind == Kind::User).map(|it| &it.identifier);
        let is_stronger = |name: &String| {
            [&now, &then].into_iter().any(|grantor| {
                let user = grantor.era.snapshot.user_named(name);
                user.is_some_and(|user| users::surplus(grantor, &user).is_some())
            })
        };
        if verdict.is_ok() && !changed.any(is_stronger) {
            return Ok(Some(
                now.passed_on.take().into_iter().chain(then.passed_on.take()).collect(),
            ));
        }
    }
    Ok(None)
}
