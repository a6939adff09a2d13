//! Tagging and sharing rows.

use sea_orm::{ConnectionTrait, DatabaseTransaction, EntityTrait, Value};
use serde::{Deserialize, Serialize};

use super::{KeyOf, Repository};
use crate::decide::Tagging;
use crate::guard::Call;
use crate::guard::answers::answers;
use crate::policy::compiled::{Compiled, Grantee, GroupState, Model, Profile};
use crate::policy::{ShareAccess, Tier};
use crate::schema::Scalar;
use crate::schema::links::Link;
use crate::sql::Probe;
use crate::store::links;
use crate::{Denial, Error, Id, Op};

/// Who a row is shared with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ShareWith {
    /// The user with this id.
    User(Id),
    /// Everyone who holds the group with this identifier.
    Group(String),
}

/// One share of a row.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Share {
    /// Who it is with.
    pub with: ShareWith,
    /// What it gives.
    pub access: ShareAccess,
}

impl ShareWith {
    /// The user with this id.
    pub fn user(id: impl Into<Id>) -> Self {
        ShareWith::User(id.into())
    }

    /// Everyone who holds this group.
    pub fn group(identifier: impl Into<String>) -> Self {
        ShareWith::Group(identifier.into())
    }
}

/// Something to do about one row's links.
enum Task<'a> {
    Tags,
    Tag(&'a str),
    Untag(&'a str),
    Shares,
    Share(&'a ShareWith, ShareAccess),
    Unshare(&'a ShareWith),
}

/// The row's links, where a task lists them.
#[derive(Default)]
struct Listing {
    tags: Vec<String>,
    shares: Vec<Share>,
}

/// A row that the caller has been found to reach.
struct Row<'a> {
    call: &'a Call<'a>,
    key: Scalar,
    /// The id of the tenant whose tags, groups and users it can be linked to: its own where its
    /// table has tenants, and otherwise the caller's.
    tenant: Option<Id>,
    /// Its table has a tenant column, so none of its shares is another tenant's.
    is_walled: bool,
    /// The caller is behind no tenant's wall.
    passes_walls: bool,
}

/// How a user stands to a row's tenant.
#[derive(PartialEq, Eq)]
enum Standing {
    Fellow,
    /// Of another tenant or of none, but of a tier that reaches the row, so that a share works.
    Visitor,
    Foreign,
    /// The policy has no `User` record with the id. Such a share is still listed and can be
    /// ended, since it gives access to a principal that the application builds.
    Unrecorded,
}

impl<E: EntityTrait> Repository<'_, E> {
    /// The identifiers of a row's tags, sorted. Another tenant's are left out.
    pub async fn tags(&self, key: impl Into<KeyOf<E>>) -> Result<Vec<String>, Error> {
        Ok(self.on_row(self.key_values(key)?, Task::Tags).await?.tags)
    }

    /// Tags a row. It needs update on the row, and a tag within the caller's tag scopes.
    pub async fn tag(&self, key: impl Into<KeyOf<E>>, tag: &str) -> Result<(), Error> {
        self.on_row(self.key_values(key)?, Task::Tag(tag)).await.map(drop)
    }

    /// Takes a tag off a row, on the same terms. The caller cannot remove the last tag by which
    /// they reach it.
    pub async fn untag(&self, key: impl Into<KeyOf<E>>, tag: &str) -> Result<(), Error> {
        self.on_row(self.key_values(key)?, Task::Untag(tag)).await.map(drop)
    }

    /// A row's shares. It needs update on the row. Another tenant's are left out.
    pub async fn shares(&self, key: impl Into<KeyOf<E>>) -> Result<Vec<Share>, Error> {
        Ok(self.on_row(self.key_values(key)?, Task::Shares).await?.shares)
    }

    /// Shares a row, replacing any share with the same user or group. It needs update on the
    /// row, so a view share cannot be passed on.
    pub async fn share(
        &self,
        key: impl Into<KeyOf<E>>,
        with: ShareWith,
        access: ShareAccess,
    ) -> Result<(), Error> {
        self.on_row(self.key_values(key)?, Task::Share(&with, access)).await.map(drop)
    }

    /// Ends a share, if there is one. It needs update on the row.
    pub async fn unshare(&self, key: impl Into<KeyOf<E>>, with: ShareWith) -> Result<(), Error> {
        self.on_row(self.key_values(key)?, Task::Unshare(&with)).await.map(drop)
    }

    pub(super) fn taggable(&self, call: &Call<'_>) -> Result<Tagging, Error> {
        let table = Self::table(call.schema())?;
        let tagging = call.decider().links(table, Op::Update).tagging;
        let tagging = tagging.filter(|it| it.table == table.label());
        tagging.ok_or_else(|| Error::Invalid(format!("`{}` is not `taggable`", table.label())))
    }

    async fn on_row(&self, key: Vec<Value>, task: Task<'_>) -> Result<Listing, Error> {
        let call = self.db.call()?;
        let table = Self::table(call.schema())?;
        let model = call.caller.policy().models.get(&table.id).ok_or_else(Self::not_found)?;
        match task {
            Task::Tags | Task::Tag(_) | Task::Untag(_) => drop(self.taggable(&call)?),
            _ if model.shareable => {}
            _ => return Err(Error::Invalid(format!("`{}` is not `shareable`", table.label()))),
        }
        let atomic = self.db.atomic().await?;
        let result = self.perform(atomic.db(), &call, model, key, task).await;
        call.reported(atomic.finish(result).await)
    }

    async fn perform(
        &self,
        db: &DatabaseTransaction,
        call: &Call<'_>,
        model: &Model,
        key: Vec<Value>,
        task: Task<'_>,
    ) -> Result<Listing, Error> {
        let label = &model.table.label();
        let op = if matches!(task, Task::Tags) { Op::Read } else { Op::Update };
        let row = Self::reach(db, call, model, &key, op).await?;
        let (policy, keys) = (row.policy(), std::slice::from_ref(&row.key));
        let tag =
            |identifier| Ok::<_, Error>(self.taggable(call)?.resolve(policy, identifier)?.key());
        let mut listing = Listing::default();
        match task {
            Task::Tags => {
                let tags = links::tags(db, label, &row.key).await?.into_iter();
                let own = tags.filter(|tag| policy.tag(&tag.identifier) == Some(tag));
                listing.tags = own.map(|tag| tag.identifier).collect();
                listing.tags.sort();
            }
            Task::Tag(identifier) => {
                links::attach(db, Link::Tag, label, keys, &[("tag", tag(identifier)?.into())])
                    .await?
            }
            Task::Untag(identifier) => {
                links::detach(db, Link::Tag, label, keys, Some(("tag", &tag(identifier)?))).await?;
                match Self::reach(db, call, model, &key, Op::Update).await {
                    Err(Error::NotFound(_) | Error::Denied(_)) => {
                        return Err(Denial::new(
                            Op::Update,
                            label,
                            "without that tag the row would be out of the caller's reach",
                        )
                        .into());
                    }
                    other => drop(other?),
                }
            }
            Task::Shares => {
                for (grantee, access) in links::shares(db, label, &row.key).await? {
                    let with = match &grantee {
                        Grantee::User(id) => ShareWith::user(id),
                        Grantee::Group(name) => ShareWith::group(&name.identifier),
                    };
                    let own = match &grantee {
                        Grantee::User(id) => row.user(id)? != Standing::Foreign,
                        Grantee::Group(name) => {
                            row.group(&name.identifier).is_ok_and(|found| found == grantee)
                        }
                    };
                    listing.shares.extend(own.then_some(Share { with, access }));
                }
            }
            Task::Share(with, access) => {
                let values = [
                    ("grantee", row.grantee(with)?.key().into()),
                    ("access", access.as_str().into()),
                ];
                links::attach(db, Link::Share, label, keys, &values).await?;
            }
            Task::Unshare(with) => {
                let grantee = match with {
                    ShareWith::Group(identifier) => row.group(identifier)?,
                    // It may be another tenant's share. The answer is as if there were none.
                    ShareWith::User(id)
                        if !row.is_walled
                            && !row.passes_walls
                            && row.user(id)? == Standing::Foreign =>
                    {
                        return Ok(listing);
                    }
                    ShareWith::User(id) => Grantee::User(id.clone()),
                };
                links::detach(db, Link::Share, label, keys, Some(("grantee", &grantee.key())))
                    .await?;
            }
        }
        Ok(listing)
    }

    /// Finds the row and checks `op` on it. For an update it stays locked, so that it can neither
    /// be deleted nor leave the caller's reach before its links have changed.
    async fn reach<'c>(
        db: &DatabaseTransaction,
        call: &'c Call<'c>,
        model: &Model,
        key: &[Value],
        op: Op,
    ) -> Result<Row<'c>, Error> {
        let table = &model.table;
        let conditions =
            [call.decider().visible_for(table, op)?, call.decider().permitted(table, op)?.rows];
        let columns: Vec<_> = table.key.iter().chain(&model.tenant_field).cloned().collect();
        let probe = Probe {
            table,
            keys: &[key.to_vec()],
            conditions: &conditions,
            columns: &columns,
            locking: op == Op::Update,
        };
        let found = answers(&probe, &db.query_all_raw(call.ask(&probe)?).await?)?.pop().flatten();
        let answer = found.filter(|answer| answer.holds(0)).ok_or_else(Self::not_found)?;
        if !answer.holds(1) {
            return Err(Denial::new(
                op,
                table.label(),
                "tags and shares need the right to update the row",
            )
            .into());
        }
        let mut values = answer.values.into_iter();
        let key = values.next().flatten().ok_or_else(Self::not_found)?;
        let tenant = match values.next() {
            Some(own) => own.map(|id| Id::from(id.to_string())),
            None => call.caller.profile.as_ref().and_then(|user| user.tenant.clone()),
        };
        let passes_walls = call.caller.shape.tier == Tier::System || call.lifted.covers(table);
        Ok(Row { call, key, tenant, is_walled: model.tenant_field.is_some(), passes_walls })
    }
}

impl Row<'_> {
    /// That of the row's tenant.
    fn policy(&self) -> &Compiled {
        self.call.snapshot.view_of(self.tenant.as_ref())
    }

    /// Another tenant's user or group is not found, exactly as one that does not exist.
    fn grantee(&self, with: &ShareWith) -> Result<Grantee, Error> {
        let id = match with {
            ShareWith::Group(identifier) => return self.group(identifier),
            ShareWith::User(id) => id,
        };
        match self.user(id)? {
            Standing::Fellow => Ok(Grantee::User(id.clone())),
            Standing::Unrecorded if self.call.caller.vouches_for_ids() => {
                Ok(Grantee::User(id.clone()))
            }
            Standing::Unrecorded | Standing::Visitor | Standing::Foreign => {
                Err(Error::NotFound(format!("user `{id}`")))
            }
        }
    }

    fn group(&self, identifier: &str) -> Result<Grantee, Error> {
        let group = self.policy().group(identifier).filter(|it| it.state == GroupState::Sound);
        let group = group.ok_or_else(|| Error::NotFound(format!("group `{identifier}`")))?;
        Ok(Grantee::Group(group.name.clone()))
    }

    fn user(&self, id: &Id) -> Result<Standing, Error> {
        let open_to_all_tenants = self.tenant.is_none() && self.passes_walls;
        Ok(match self.call.guard.store.snapshot()?.user(id) {
            Some(user) if open_to_all_tenants || user.tenant == self.tenant => Standing::Fellow,
            Some(user) if self.is_walled && self.is_reached_by(&user) => Standing::Visitor,
            Some(_) => Standing::Foreign,
            None => Standing::Unrecorded,
        })
    }

    fn is_reached_by(&self, user: &Profile) -> bool {
        let tenant = self.policy().tenant.as_ref();
        match user.tier {
            Tier::System => true,
            Tier::Partner => {
                user.partner.is_some() && tenant.is_some_and(|it| it.partner == user.partner)
            }
            Tier::Tenant => false,
        }
    }
}
