//! A project under lock, and what someone holds in it.

use std::sync::Arc;

use sea_orm::{ConnectionTrait, DatabaseTransaction};

use crate::admin::actor::{Reach, is_elevated};
use crate::guard::Call;
use crate::guard::answers::answers;
use crate::policy::compiled::Profile;
use crate::policy::library::Library;
use crate::policy::{Flag, Flags, Level};
use crate::schema::{Column, Scalar, Table};
use crate::sql::Probe;
use crate::store::{batch, links, rows};
use crate::{Error, Id};

/// A project whose members cannot change, and which cannot go, until the transaction ends.
pub(super) struct Project {
    pub key: Scalar,
    /// The projects' tenant column, if they have one, and this project's value in it.
    tenant: Option<(Arc<Column>, Option<Scalar>)>,
    pub members: Vec<(Id, Flags)>,
}

/// Someone who gives flags: the caller, or the maker of an invite that is being accepted.
pub(super) struct Granter {
    /// `None` for elevated code.
    pub id: Option<Id>,
    pub tenant: Option<Id>,
    pub reach: Reach,
    /// Holds every flag inside the wall, member or not.
    pub holds_all: bool,
}

impl Project {
    /// `None` where there is no such project.
    pub async fn lock(
        db: &DatabaseTransaction,
        call: &Call<'_>,
        id: &Id,
    ) -> Result<Option<Project>, Error> {
        let policy = call.caller.policy();
        let projects = policy.projects.as_ref();
        let projects = projects.ok_or_else(|| Error::Invalid("no model uses `projects`".into()))?;
        let key = Scalar::from_id(id, &projects.key.ty);
        let Some(key) = key.filter(|key| batch::check_key("", &key.to_string()).is_ok()) else {
            return Ok(None);
        };
        let (key, tenant) = if let Some(table) = &projects.table {
            let column = policy.models.get(&table.id).and_then(|model| model.tenant_field.clone());
            let columns: Vec<_> =
                [projects.key.clone()].into_iter().chain(column.clone()).collect();
            // Foreign keys may lead to a unique column that is not the table's key.
            let table = &Table { key: vec![projects.key.clone()], ..Table::clone(table) };
            let keys = &[vec![rows::key_value(&key)]];
            let probe = Probe { table, keys, conditions: &[], columns: &columns, locking: true };
            let found = answers(&probe, &db.query_all_raw(call.ask(&probe)?).await?)?;
            let mut values = found.into_iter().flatten().flat_map(|answer| answer.values);
            // The row's own spelling: a collation may find `ABC` for `abc`.
            let Some(key) = values.next().flatten() else { return Ok(None) };
            (key, column.map(|column| (column, values.next().flatten())))
        } else {
            // The members are the lock, and a read that had to wait misses those added meanwhile.
            links::lock_members(db, &key).await?;
            (key, None)
        };
        Ok(Some(Project { members: links::lock_members(db, &key).await?, key, tenant }))
    }

    pub fn id(&self) -> Id {
        self.key.to_string().into()
    }

    pub fn member(&self, user: &Id) -> Option<&Flags> {
        self.members.iter().find(|(id, _)| id == user).map(|(_, flags)| flags)
    }

    /// The id of the project's tenant or, where it has none, of the granter's.
    pub fn tenant(&self, granter: &Granter) -> Option<Id> {
        match &self.tenant {
            Some((_, Some(own))) => Some(own.to_string().into()),
            _ => granter.tenant.clone(),
        }
    }

    /// Whether `granter` may deal here with a user of `tenant`.
    pub fn admits(&self, granter: &Granter, tenant: Option<&Id>) -> bool {
        match &self.tenant {
            Some((column, Some(own))) => {
                tenant.and_then(|id| Scalar::from_id(id, &column.ty)).as_ref() == Some(own)
            }
            _ => granter.reach == Reach::All || tenant == granter.tenant.as_ref(),
        }
    }
}

impl Granter {
    pub fn user(user: &Profile, records: &Library) -> Granter {
        Granter {
            id: Some(user.id.clone()),
            tenant: user.tenant.clone(),
            reach: Reach::of_user(user, records),
            holds_all: user.level == Level::Superuser,
        }
    }

    pub fn elevated() -> Granter {
        Granter { id: None, tenant: None, reach: Reach::All, holds_all: true }
    }

    /// The error is why the caller can give nothing.
    pub fn caller(call: &Call<'_>) -> Result<Granter, String> {
        if is_elevated(call) {
            return Ok(Granter::elevated());
        }
        Ok(Granter::user(signed_in(call)?, &call.snapshot.records))
    }

    /// `None` where the project is outside their wall, or they are not in it.
    pub fn flags(&self, project: &Project) -> Option<Flags> {
        match &project.tenant {
            Some((column, tenant)) if !self.reach.has_row(column, tenant.as_ref()) => None,
            _ if self.holds_all => Some(Flag::ALL.iter().copied().collect()),
            _ => project.member(self.id.as_ref()?).cloned(),
        }
    }

    /// The first flag that they lack, of `can_invite_members` and `flags`.
    pub fn lacks(&self, project: &Project, flags: impl IntoIterator<Item = Flag>) -> Option<Flag> {
        let held = self.flags(project).unwrap_or_default();
        [Flag::InviteMembers].into_iter().chain(flags).find(|flag| !held.contains(*flag))
    }
}

/// The calling user. The error is why there is none, or why they are denied everything.
pub(super) fn signed_in<'c>(call: &'c Call<'_>) -> Result<&'c Profile, String> {
    match (&call.caller.shape.refusal, &call.caller.profile) {
        (Some(refusal), _) => Err(refusal.clone()),
        (None, None) => Err("the caller is not signed in".into()),
        (None, Some(user)) => Ok(user),
    }
}
