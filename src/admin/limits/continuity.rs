//! A tenant's administrators cannot leave it with none, since nobody in it could then undo that.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use crate::PrincipalBuilder;
use crate::admin::edit::Edit;
use crate::admin::resource::administers;
use crate::admin::{Action, Resource};
use crate::policy::Snapshot;
use crate::policy::compiled::Profile;

/// Someone from outside the tenant may, as before deleting it. The error is the reason for denying.
pub(super) fn check(
    caller: &Profile,
    edit: &Edit,
    before: &Arc<Snapshot>,
    after: &Arc<Snapshot>,
    now: DateTime<Utc>,
) -> Result<(), String> {
    let tenant = before.view_of(caller.tenant.as_ref()).tenant_name();
    // The application may keep other administrators, as it does this one.
    if caller.identifier.is_none() || edit.old().unwrap_or(edit.subject()).tenant() != tenant {
        return Ok(());
    }
    for resource in [Resource::Users, Resource::Groups] {
        for moment in [now, DateTime::<Utc>::MAX_UTC] {
            let has_one = |snapshot: &Snapshot| {
                let still_here = |user: &Profile| user.tenant == caller.tenant;
                let first = snapshot.user(&caller.id).filter(still_here);
                first.into_iter().chain(snapshot.users_of(tenant)).any(|user| {
                    let user = PrincipalBuilder(user).build().resolve(snapshot, &move || moment);
                    administers(&user.shape, Action::Update, resource)
                })
            };
            if !has_one(after) && has_one(before) {
                let feature = format!("{resource}.{}", Action::Update);
                return Err(format!(
                    "it would leave no administrator: none would hold `{feature}`"
                ));
            }
        }
    }
    Ok(())
}
