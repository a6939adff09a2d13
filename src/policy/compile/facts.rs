//! `RowTag`, `RowShare` and `ProjectMember` records.

use std::collections::HashMap;
use std::sync::Arc;

use super::catalog::{Entry, check_name};
use super::tenancy::{self, Names, Tenants};
use crate::Id;
use crate::policy::compiled::{Grantee, Model, Name, RowFact, Shared};
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{Flags, Kind, ProjectMember, Record, RowShare, RowTag, User};
use crate::schema::{Column, Scalar, Table};

pub(super) struct Facts<'a> {
    pub policy: &'a Shared,
    pub tenants: &'a Tenants,
    pub tags: &'a Names,
    pub groups: &'a Names,
    /// By identifier.
    pub users: HashMap<&'a str, &'a User>,
    pub report: &'a mut Report,
}

impl<'a> Facts<'a> {
    pub fn compile(&mut self, records: &mut [Entry<'_, Record>]) -> Vec<RowFact> {
        let compile = |(place, record): &mut Entry<'_, Record>| {
            tenancy::check_known(self.tenants, record.tenant(), place, self.report);
            match record {
                Record::RowTag(tag) => self.tag(tag, place),
                Record::RowShare(share) => self.share(share, place),
                Record::ProjectMember(member) => self.member(member, place),
                _ => None,
            }
        };
        records.iter_mut().filter_map(compile).collect()
    }

    fn tag(&mut self, record: &mut RowTag, place: &Place<'_>) -> Option<RowFact> {
        let tag = self.adopt(self.tags, &mut record.tenant, &record.tag, &place.at("tag"));
        let (table, row) = self.row(
            &mut record.model,
            &mut record.row,
            "taggable",
            |model| model.taggable,
            place,
        )?;
        Some(RowFact::Tag { table, row, tag: tag?.clone() })
    }

    fn share(&mut self, record: &mut RowShare, place: &Place<'_>) -> Option<RowFact> {
        let grantee = match (&record.user, &record.group) {
            (Some(user), None) => self.user(user, record.tenant.as_deref(), place).map(|user| {
                record.tenant = record.tenant.take().or_else(|| user.tenant.clone());
                Grantee::User(user.id.clone())
            }),
            (None, Some(group)) => self
                .adopt(self.groups, &mut record.tenant, group, &place.at("group"))
                .map(|group| Grantee::Group(group.clone())),
            _ => {
                self.report.error(place, "a share names either a `user` or a `group`");
                None
            }
        };
        let (table, row) = self.row(
            &mut record.model,
            &mut record.row,
            "shareable",
            |model| model.shareable,
            place,
        )?;
        Some(RowFact::Share { table, row, grantee: grantee?, access: record.access })
    }

    fn member(&mut self, record: &mut ProjectMember, place: &Place<'_>) -> Option<RowFact> {
        let user = self.user(&record.user, None, place);
        let place = place.at("project_id");
        let Some(projects) = &self.policy.projects else {
            if !self.report.has_lost(Kind::Model) {
                let hint = "give a `Model` record `access: [projects]` and a `project_field`";
                self.report.hinted(&place, "no model uses projects", hint);
            }
            return None;
        };
        let project = self.key(&mut record.project_id, &projects.key, &place)?;
        let user = user?;
        let role = user.role.as_ref().and_then(|role| self.policy.roles.get(role));
        let flags = record.flags(role.unwrap_or(&Flags::default()));
        Some(RowFact::Member { project, user: user.id.clone(), flags })
    }

    /// Resolves the reference of a record that, with no `tenant`, takes that of what it names.
    fn adopt(
        &mut self,
        names: &'a Names,
        tenant: &mut Option<String>,
        identifier: &str,
        place: &Place<'_>,
    ) -> Option<&'a Name> {
        let is_clear = names.adopt(tenant, identifier, place, self.report);
        is_clear.then(|| names.resolve(tenant.as_deref(), identifier, place, self.report))?
    }

    /// The user that a record's `user` names. A tenant's record never finds another tenant's.
    fn user(
        &mut self,
        identifier: &str,
        tenant: Option<&str>,
        record: &Place<'_>,
    ) -> Option<&'a User> {
        let is_near = |user: &User| user.tenant.is_none() || user.tenant.as_deref() == tenant;
        let found =
            self.users.get(identifier).copied().filter(|user| tenant.is_none() || is_near(user));
        if found.is_none() {
            let known =
                self.users.values().filter(|user| is_near(user)).map(|user| &*user.identifier);
            self.report.dangling(&record.at("user"), Kind::User, identifier, known);
        }
        found
    }

    /// The row that a record names, in a model that must have `option`.
    fn row(
        &mut self,
        model: &mut String,
        row: &mut Id,
        option: &str,
        has_option: fn(&Model) -> bool,
        record: &Place<'_>,
    ) -> Option<(Arc<Table>, Scalar)> {
        let table = self.policy.context.tables.resolve(model, record, self.report)?;
        let allowed = self.policy.models.get(&table.id).is_some_and(has_option);
        let Some(key) = table.single_key().filter(|_| allowed) else {
            if !self.report.has_lost(Kind::Model) {
                let hint = format!("give its `Model` record `{option}: true`");
                self.report.hinted(&record.at("model"), format!("`{model}` is not {option}"), hint);
            }
            return None;
        };
        Some((table.clone(), self.key(row, key, &record.at("row"))?))
    }

    /// An id in its column's type. It is respelt as the column has it, so that one row has one key.
    fn key(&mut self, id: &mut Id, column: &Column, place: &Place<'_>) -> Option<Scalar> {
        check_name(&id.to_string(), place, self.report);
        let Some(key) = Scalar::from_id(id, &column.ty) else {
            let Column { name, native, .. } = column;
            self.report.error(place, format!("`{id}` does not fit `{name}`, which is `{native}`"));
            return None;
        };
        *id = key.to_string().into();
        Some(key)
    }
}
