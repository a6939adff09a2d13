//! Two tenants under a stored policy, with the administration routes mounted.

use axum::Router;
use rowguard::web::AdminRouter;

use super::client::sign_in;
use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, tenant_id INTEGER NOT NULL, assignee_id INTEGER);
CREATE TABLE faq (id INTEGER PRIMARY KEY);
CREATE TABLE salary (id INTEGER PRIMARY KEY);
CREATE TABLE project (id INTEGER PRIMARY KEY, tenant_id INTEGER NOT NULL);
INSERT INTO ticket VALUES (1, 1, 3), (2, 1, NULL), (3, 2, NULL);
INSERT INTO faq VALUES (1);
INSERT INTO salary VALUES (1);
INSERT INTO project VALUES (1, 1), (2, 2);
";

/// Everything of South's has `south` in its name, so that a leak shows in any page.
const POLICY: &str = "
- {data_type: Tenant, identifier: north, id: 1}
- {data_type: Tenant, identifier: south, id: 2}
- {data_type: Model, model: ticket, tenant_field: tenant_id}
- {data_type: Model, model: faq, taggable: true}
- {data_type: Model, model: project, access: [projects], project_field: id, tenant_field: tenant_id}

- {data_type: Group, identifier: lead, name: Lead, category: Desk,
   access_rights: {ticket: {methods: [GET, POST, PATCH, DELETE]}, faq: {methods: [GET]}}}
- {data_type: Group, identifier: agent, name: Agent, category: Desk, access_rights: {ticket: {methods: [GET]}}}
- {data_type: Group, identifier: payroll, access_rights: {salary: {methods: [GET]}}}
- {data_type: Group, identifier: listers, features: [access_groups.list]}
- {data_type: RecordRule, identifier: assigned, model: ticket, groups: [agent], rule: Q(assignee_id=uid)}
- {data_type: RecordRule, identifier: every, model: ticket, groups: [lead], rule: Q()}

- {data_type: Group, identifier: night, tenant: north, access_rights: {faq: {methods: [GET]}}, tag_scopes: [urgent]}
- {data_type: Tag, identifier: urgent, tenant: north}
- {data_type: AccessGroupTemplate, identifier: viewer, name: Viewer, tenant: north,
   access_rights: {ticket: {methods: [GET]}}}

- {data_type: Group, identifier: south_group, tenant: south}
- {data_type: Tag, identifier: south_tag, tenant: south}
- {data_type: RowTag, model: faq, row: 1, tag: south_tag}
- {data_type: ModelAccess, identifier: south_access, name: x, model: faq, group: agent, tenant: south, read_perm: true}
- {data_type: RecordRule, identifier: south_rule, model: ticket, groups: [south_group], rule: Q()}

- {data_type: User, identifier: root, id: 1, tier: system, level: superuser}
- {data_type: User, identifier: admin, id: 2, tenant: north, role: admin, groups: [core_admin, lead]}
- {data_type: User, identifier: agent, id: 3, tenant: north, role: guest, groups: [agent, night]}
- {data_type: User, identifier: idle, id: 4, tenant: north, role: guest}
- {data_type: User, identifier: lister, id: 5, tenant: north, groups: [listers]}
- {data_type: User, identifier: gone, id: 6, tenant: north, groups: [core_admin], active: false}
- {data_type: User, identifier: roamer, id: 7, tenant: north, tier: system, groups: [lead]}
- {data_type: User, identifier: south_admin, id: 8, tenant: south, role: admin, groups: [core_admin, lead]}
- {data_type: ProjectMember, user: admin, project_id: 1, can_delete: false}
- {data_type: ProjectMember, user: agent, project_id: 1}
- {data_type: ProjectMember, user: south_admin, project_id: 2}
";

pub struct Desk {
    pub world: World,
    /// Has the routes under `/access`.
    pub app: Router,
}

impl Desk {
    pub async fn new(scratch: &Scratch) -> Desk {
        let world =
            World::with(scratch.connect().await, SCHEMA, POLICY, |it| it.stored_policy()).await;
        let app = Router::new().nest("/access", AdminRouter::new().build());
        Desk { app: app.layer(sign_in(&world.guard)), world }
    }

    pub async fn tickets(&self, user: &str) -> Vec<String> {
        rows(&self.world.user(user), "SELECT id FROM ticket").await
    }
}
