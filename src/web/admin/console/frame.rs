//! What surrounds every page: the menu, the choice of tenant, links and paging.

use axum::http::Extensions;
use serde::Deserialize;

use super::explain;
use super::visit::{PAGE_SIZE, Query, Visit};
use crate::admin::actor::Reach;
use crate::admin::{Action, Admin, Resource};
use crate::web::admin::AdminRouter;
use crate::web::admin::input::encoded;
use crate::web::layer::connection;
use crate::{Error, GuardedConnection};

#[derive(Default)]
pub(super) struct Frame {
    pub title: String,
    /// The page of the menu that this one belongs under.
    pub section: &'static str,
    /// Those that the caller may see.
    pub sections: Vec<&'static Section>,
    pub home: Option<String>,
    /// The caller's identifier.
    pub user: Option<String>,
    /// The tenant that was chosen.
    pub tenant: Option<String>,
    /// The tenants to choose among. It is empty for a caller who has only their own.
    pub tenants: Vec<String>,
    pub token: String,
    pub done: Option<Done>,
    /// The tables that are on trial, as a phrase.
    pub trial: Option<String>,
}

pub(super) struct Section {
    pub page: &'static str,
    pub label: &'static str,
    needs: &'static [(Action, Resource)],
}

const SECTIONS: &[Section] = &[
    Section { page: "users", label: "Users", needs: &[(Action::List, Resource::Users)] },
    Section { page: "groups", label: "Groups", needs: &[(Action::List, Resource::Groups)] },
    Section {
        page: "matrix",
        label: "Matrix",
        needs: &[(Action::List, Resource::ModelAccess), (Action::List, Resource::Groups)],
    },
    Section { page: "rules", label: "Rules", needs: &[(Action::List, Resource::RecordRules)] },
    Section { page: "explain", label: "Explain", needs: explain::NEEDS },
    Section { page: "audit", label: "Audit log", needs: &[(Action::List, Resource::Audit)] },
];

/// What the request before this one did. A link can choose among these, and write no text.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Done {
    Created,
    Saved,
    Deleted,
}

/// Where a page stands in its list.
pub(super) struct Pager {
    pub search: String,
    pub total: u64,
    offset: u64,
}

impl Visit {
    pub fn frame(&self, section: &'static str, title: impl Into<String>) -> Result<Frame, Error> {
        let call = self.db.guard().0.call(self.db.principal().as_ref())?;
        let reach = Reach::of_caller(&call);
        let reached = reach.identifiers(&call.snapshot.records);
        let mut tenants: Vec<_> = reached.iter().map(|it| (*it).to_owned()).collect();
        if reach != Reach::All && reached.into_iter().eq(call.caller.tenant()) {
            tenants.clear();
        }
        Ok(Frame {
            title: title.into(),
            section,
            tenant: self.query.tenant.clone(),
            tenants,
            token: self.token(),
            done: self.query.done,
            ..Frame::of(&self.settings, &self.db)
        })
    }
}

impl Frame {
    /// The frame of an error, which may be that there is no caller.
    pub fn bare(settings: &AdminRouter, extensions: &Extensions) -> Frame {
        let nobody = |_| Frame { home: settings.home.clone(), ..Frame::default() };
        connection(extensions).map_or_else(nobody, |db| Frame::of(settings, db))
    }

    fn of(settings: &AdminRouter, db: &GuardedConnection) -> Frame {
        let call = db.guard().0.call(db.principal().as_ref()).ok();
        let user = call
            .and_then(|call| call.caller.profile.clone())
            .map(|user| user.identifier.clone().unwrap_or_else(|| user.id.to_string()));
        let admin = db.admin();
        let sections: Vec<_> =
            SECTIONS.iter().filter(|section| holds_all(&admin, section.needs)).collect();
        // A visitor who may see no page is not told which tables are open.
        let trial = db.guard().trial().filter(|_| !sections.is_empty()).map(ToString::to_string);
        Frame { sections, home: settings.home.clone(), user, trial, ..Frame::default() }
    }

    pub fn url<'a>(
        page: &str,
        keys: impl IntoIterator<Item = (&'a str, Option<&'a str>)>,
    ) -> String {
        let pairs =
            keys.into_iter().filter_map(|(key, it)| Some(format!("{key}={}", encoded(it?))));
        match pairs.collect::<Vec<_>>().join("&") {
            query if query.is_empty() => page.to_owned(),
            query => format!("{page}?{query}"),
        }
    }

    /// Links to a page, in the tenant that was chosen.
    pub fn link(&self, page: &str) -> String {
        Frame::url(page, [("tenant", self.tenant.as_deref())])
    }

    /// Links to a page about one record, in that record's tenant.
    pub fn link_to(&self, page: &str, id: &str, tenant: &Option<String>) -> String {
        let own = tenant.as_deref().filter(|_| !self.tenants.is_empty());
        Frame::url(page, [("id", Some(id)), ("tenant", own.or(self.tenant.as_deref()))])
    }

    pub fn link_at(&self, pager: &Pager, offset: &u64) -> String {
        let (offset, search) = (offset.to_string(), pager.search.as_str());
        let search = Some(search).filter(|search| !search.is_empty());
        let tenant = self.tenant.as_deref();
        Frame::url(
            self.section,
            [("tenant", tenant), ("search", search), ("offset", Some(&offset))],
        )
    }

    pub fn offers(&self, page: &str) -> bool {
        self.sections.iter().any(|section| section.page == page)
    }

    pub fn is_in(&self, tenant: &str) -> bool {
        self.tenant.as_deref() == Some(tenant)
    }
}

fn holds_all(admin: &Admin<'_>, needs: &[(Action, Resource)]) -> bool {
    needs.iter().all(|(action, resource)| admin.may(*action, *resource))
}

impl Done {
    pub fn as_str(self) -> &'static str {
        match self {
            Done::Created => "created",
            Done::Saved => "saved",
            Done::Deleted => "deleted",
        }
    }
}

impl Pager {
    pub fn new(query: &Query, total: u64) -> Pager {
        Pager { search: query.search.clone(), total, offset: query.offset.into() }
    }

    pub fn first(&self) -> u64 {
        self.total.min(self.offset + 1)
    }

    pub fn last(&self) -> u64 {
        self.total.min(self.offset + u64::from(PAGE_SIZE))
    }

    pub fn previous(&self) -> Option<u64> {
        (self.offset > 0).then(|| self.offset.min(self.total).saturating_sub(PAGE_SIZE.into()))
    }

    pub fn next(&self) -> Option<u64> {
        Some(self.last()).filter(|last| *last < self.total)
    }
}
