//! Five policies over the same documents, and the filters that an application would write for each.

use std::fmt::Write;

use rowguard::policy::Policy;
use rowguard::{Guard, Principal};
use sea_orm::sea_query::{Expr, ExprTrait, Query, SelectStatement, UnionType};
use sea_orm::{DatabaseConnection, DbBackend};

use crate::data::TAGS;

/// Users share this many groups, each with three tags.
const TAG_GROUPS: u64 = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Tenant,
    Owner,
    Tag,
    /// Owned by the caller, or shared with them.
    Share,
    Project,
}

/// A hand-written filter for a user, and its name.
pub type Form = (&'static str, fn(u64) -> Expr);

pub const STAFF: &str = "- {data_type: Group, identifier: staff, name: Staff, access_rights: {'*': {methods: [GET, POST, PATCH]}}}\n";

pub async fn guard(db: &DatabaseConnection, policy: &str) -> Guard {
    let policy = Policy::from_yaml(policy).unwrap_or_else(|error| panic!("{error}"));
    Guard::builder(db.clone())
        .discover()
        .policy(policy)
        .build()
        .await
        .unwrap_or_else(|error| panic!("{error}"))
}

pub fn tenant(user: u64) -> i64 {
    user as i64 / 100
}

fn tags(group: u64) -> [u64; 3] {
    [0, 1, 2].map(|n| (group * 5 + n * 333 + 1) % TAGS)
}

impl Kind {
    pub const ALL: [Kind; 5] = [Kind::Tenant, Kind::Owner, Kind::Tag, Kind::Share, Kind::Project];

    pub fn policy(self) -> String {
        let model =
            |options: &str| format!("{STAFF}- {{data_type: Model, model: doc, {options}}}\n");
        match self {
            Kind::Tenant => model("tenant_field: tenant_id"),
            Kind::Owner => format!(
                "{STAFF}- {{data_type: RecordRule, identifier: own, name: Own, model: doc, rule: Q(owner_id=uid)}}"
            ),
            Kind::Share => model("access: [levels], owner_field: owner_id, shareable: true"),
            Kind::Project => model("access: [projects], project_field: project_id"),
            Kind::Tag => {
                let mut policy = model("taggable: true");
                for tag in 0..TAGS {
                    writeln!(policy, "- {{data_type: Tag, identifier: t{tag}, name: Tag}}")
                        .unwrap();
                }
                for group in 0..TAG_GROUPS {
                    let [a, b, c] = tags(group);
                    let rights = format!(
                        "tag_scopes: [t{a}, t{b}, t{c}], access_rights: {{'*': {{methods: [GET]}}}}"
                    );
                    writeln!(
                        policy,
                        "- {{data_type: Group, identifier: g{group}, name: Group, {rights}}}"
                    )
                    .unwrap();
                }
                policy
            }
        }
    }

    pub fn principal(self, user: u64) -> Principal {
        let group =
            if self == Kind::Tag { format!("g{}", user % TAG_GROUPS) } else { "staff".to_owned() };
        Principal::builder(user).groups([group]).tenant(tenant(user)).build()
    }

    /// The known ways to write the filter. The first suits a row that is already found.
    pub fn forms(self, backend: DbBackend) -> Vec<Form> {
        let mut forms: Vec<Form> = match self {
            Kind::Tenant => vec![("=", |user| doc("tenant_id").eq(tenant(user)))],
            Kind::Owner => vec![("=", owned)],
            Kind::Tag => vec![
                ("EXISTS", |user| exists(tagged(user), "id")),
                (ARRAY, |user| in_array("id", tagged(user))),
                ("IN", |user| doc("id").in_subquery(tagged(user))),
            ],
            Kind::Project => vec![
                ("EXISTS", |user| exists(projects(user), "project_id")),
                (ARRAY, |user| in_array("project_id", projects(user))),
                ("IN", |user| doc("project_id").in_subquery(projects(user))),
            ],
            Kind::Share => vec![
                ("OR EXISTS", |user| owned(user).or(exists(shared(user), "id"))),
                ("OR IN", |user| owned(user).or(doc("id").in_subquery(shared(user)))),
                (ARRAY, |user| in_array("id", reached(user))),
                ("IN a union", |user| {
                    let keys =
                        Query::select().column("id").from_subquery(reached(user), "reach").take();
                    doc("id").in_subquery(keys)
                }),
            ],
        };
        forms.retain(|(name, _)| *name != ARRAY || backend == DbBackend::Postgres);
        forms
    }
}

const ARRAY: &str = "= ANY(ARRAY)";

fn in_array(column: &'static str, keys: SelectStatement) -> Expr {
    Expr::cust_with_exprs("$1 = ANY(ARRAY $2)", [doc(column), keys.into()])
}

fn reached(user: u64) -> SelectStatement {
    let mut own = Query::select();
    own.column("id").from("doc").and_where(owned(user)).union(UnionType::All, shared(user)).take()
}

pub fn doc(column: &'static str) -> Expr {
    Expr::col(("doc", column))
}

fn owned(user: u64) -> Expr {
    doc("owner_id").eq(user as i64)
}

fn exists(mut links: SelectStatement, column: &'static str) -> Expr {
    Expr::exists(links.and_where(Expr::col("row_int").eq(doc(column))).take())
}

fn links(table: &'static str, model: &'static str, condition: Expr) -> SelectStatement {
    Query::select()
        .column("row_int")
        .from(table)
        .and_where(Expr::col("model").eq(Expr::Constant(model.into())))
        .and_where(condition)
        .take()
}

fn tagged(user: u64) -> SelectStatement {
    links(
        "rowguard_row_tag",
        "doc",
        Expr::col("tag").is_in(tags(user % TAG_GROUPS).map(|tag| format!(":t{tag}"))),
    )
}

fn shared(user: u64) -> SelectStatement {
    links(
        "rowguard_row_share",
        "doc",
        Expr::col("grantee").is_in([format!("user:{user}"), "group::staff".to_owned()]),
    )
}

fn projects(user: u64) -> SelectStatement {
    links(
        "rowguard_project_member",
        "project",
        Expr::col("user_id").eq(user.to_string()).and(Expr::col("can_read")),
    )
}
