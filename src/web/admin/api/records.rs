//! Groups, templates, tags and users, and users' assignments.

use axum::Json;
use axum::http::header::{ETAG, LOCATION};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::endpoint::Trait::{Conditional, InTenant, Paged, Tagged};
use super::endpoint::{Endpoint, Verb};
use super::extract::{Body, IfMatch, Params};
use crate::admin::{Action, Admin, Managed, Page, Stored};
use crate::policy::{AccessGroupTemplate, DataAccess, Group, Record, Tag, User};
use crate::web::admin::input::{Options, admin_in, encoded, invalid};
use crate::web::problem::Problem;
use crate::{Error, GuardedConnection};

type Object = Map<String, Value>;

/// A type of record that has routes.
pub(super) trait Routed: Managed + schemars::JsonSchema {
    const FOLDER: &str;
    /// The `data_type` that a new one is read as, and its name in the OpenAPI document.
    const NAME: &str;
    /// The key that a new one may leave out.
    const OPTIONAL: Option<&str>;
}

macro_rules! routed {
    ($($record:ident: $folder:literal, $name:literal, $optional:expr;)*) => {$(
        impl Routed for $record {
            const FOLDER: &str = $folder;
            const NAME: &str = $name;
            const OPTIONAL: Option<&str> = $optional;
        }
    )*};
}

routed! {
    Group: "access-groups", "AccessGroup", Some("identifier");
    AccessGroupTemplate: "access-group-templates", "AccessGroupTemplate", Some("identifier");
    Tag: "tags", "Tag", None;
    User: "users", "User", Some("id");
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Place {
    tenant: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Slice {
    tenant: Option<String>,
    offset: Option<u32>,
    limit: Option<u32>,
}

pub(super) fn endpoints<R: Routed>() -> Vec<Endpoint> {
    let (name, features) = (R::NAME, R::RESOURCE);
    let (all, one) = (&format!("/{}/", R::FOLDER), &format!("/{}/{{id}}", R::FOLDER));
    vec![
        Endpoint::new(Verb::Get, all, list::<R>)
            .about(format!("list{name}s"), format!("A page of records; needs `{features}.list`"))
            .with(&[InTenant, Paged, Tagged])
            .gives(StatusCode::OK, format!("{name}Page")),
        Endpoint::new(Verb::Post, all, create::<R>)
            .about(format!("create{name}"), format!("Adds a record; needs `{features}.create`"))
            .with(&[InTenant, Tagged])
            .takes(format!("New{name}"))
            .gives(StatusCode::CREATED, name),
        Endpoint::new(Verb::Get, one, view::<R>)
            .about(format!("get{name}"), format!("One record; needs `{features}.view`"))
            .with(&[InTenant, Tagged])
            .gives(StatusCode::OK, name),
        Endpoint::new(Verb::Patch, one, update::<R>)
            .about(
                format!("update{name}"),
                format!("Replaces the keys given; needs `{features}.view` and `{features}.update`"),
            )
            .with(&[InTenant, Tagged, Conditional])
            .takes(format!("{name}Patch"))
            .gives(StatusCode::OK, name),
        Endpoint::new(Verb::Delete, one, delete::<R>)
            .about(format!("delete{name}"), format!("Deletes a record; needs `{features}.delete`"))
            .with(&[InTenant, Conditional]),
    ]
}

pub(super) fn assignments() -> Vec<Endpoint> {
    vec![
        Endpoint::new(Verb::Post, "/users/{id}/assignments", assign)
            .about("assignGroup", "Gives a user a group; needs `users.update`, and is a 204 without `users.view`")
            .with(&[InTenant, Tagged])
            .takes("DataAccess")
            .gives(StatusCode::OK, User::NAME),
        Endpoint::new(Verb::Delete, "/users/{id}/assignments/{group}", unassign)
            .about("unassignGroup", "Takes a group from a user; needs `users.update`, and is a 204 without `users.view`")
            .with(&[InTenant, Tagged])
            .gives(StatusCode::OK, User::NAME),
    ]
}

async fn list<R: Routed>(
    db: GuardedConnection,
    Options(slice): Options<Slice>,
) -> Result<Response, Problem> {
    let first = Page::default();
    let page = Page::new(slice.offset.unwrap_or(first.offset), slice.limit.unwrap_or(first.limit));
    let listing = admin_in(&db, slice.tenant.as_deref()).list::<R>(page).await?;
    let body = paged(listing.items.iter().map(shown).collect(), listing.total, page);
    let tag = format!("\"{:.32x}\"", Sha256::digest(body.to_string()));
    Ok(([(ETAG, tag)], Json(body)).into_response())
}

async fn view<R: Routed>(
    db: GuardedConnection,
    Params([id]): Params<1>,
    Options(place): Options<Place>,
) -> Result<Response, Problem> {
    Ok(tagged(&place.admin(&db).get::<R>(&id).await?))
}

async fn create<R: Routed>(
    db: GuardedConnection,
    uri: Uri,
    Options(place): Options<Place>,
    Body(keys): Body<Object>,
) -> Result<Response, Problem> {
    let admin = place.admin(&db);
    admin.actor(Action::Create, R::RESOURCE)?;
    let stored = admin.create::<R>(read(R::NAME, keys)?).await?;

    // Relative, so that it holds under any prefix and behind any proxy.
    let key = stored.record.clone().into().key();
    let folder = if uri.path().ends_with('/') { "." } else { R::FOLDER };
    let tenant = key.tenant.map(|tenant| format!("?tenant={}", encoded(&tenant)));
    let location = format!("{folder}/{}{}", encoded(&key.identifier), tenant.unwrap_or_default());
    Ok((StatusCode::CREATED, [(LOCATION, location)], tagged(&stored)).into_response())
}

async fn update<R: Routed>(
    db: GuardedConnection,
    Params([id]): Params<1>,
    Options(place): Options<Place>,
    headers: HeaderMap,
    Body(mut patch): Body<Object>,
) -> Result<Response, Problem> {
    let admin = place.admin(&db);
    admin.actor(Action::Update, R::RESOURCE)?;
    let condition = IfMatch::of(&headers)?;
    let old = admin.get::<R>(&id).await?;
    let linked = take_links(&mut patch)?;
    let new: R = read(R::KIND.as_str(), patched(&old.record, patch))?;
    let new = with_links(&admin, new, linked)?;
    // With another key, the update would find another record than the one that was named.
    if new.clone().into().key() != old.record.into().key() {
        return Err(invalid("`identifier` and `tenant` cannot be changed"));
    }
    Ok(tagged(&admin.update(new, condition.against(old.revision)).await.map_err(stale)?))
}

async fn delete<R: Routed>(
    db: GuardedConnection,
    Params([id]): Params<1>,
    Options(place): Options<Place>,
    headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    let admin = place.admin(&db);
    admin.actor(Action::Delete, R::RESOURCE)?;
    let revision = match IfMatch::of(&headers)? {
        // One revision needs no read, and so no right to view.
        IfMatch::OneOf(revisions) if revisions.len() == 1 => revisions[0],
        condition => condition.against(admin.get::<R>(&id).await?.revision),
    };
    admin.delete::<R>(&id, revision).await.map_err(stale)?;
    Ok(StatusCode::NO_CONTENT)
}

async fn assign(
    db: GuardedConnection,
    Params([user]): Params<1>,
    Options(place): Options<Place>,
    Body(assignment): Body<DataAccess>,
) -> Result<Response, Problem> {
    let admin = place.admin(&db);
    Ok(if_viewable(&admin, &admin.assign(&user, assignment).await?))
}

async fn unassign(
    db: GuardedConnection,
    Params([user, group]): Params<2>,
    Options(place): Options<Place>,
) -> Result<Response, Problem> {
    let admin = place.admin(&db);
    Ok(if_viewable(&admin, &admin.unassign(&user, &group).await?))
}

/// Changing a user's groups is no right to read their record.
fn if_viewable(admin: &Admin<'_>, user: &Stored<User>) -> Response {
    match admin.may(Action::View, User::RESOURCE) {
        true => tagged(user),
        false => StatusCode::NO_CONTENT.into_response(),
    }
}

impl Place {
    fn admin<'a>(&self, db: &'a GuardedConnection) -> Admin<'a> {
        admin_in(db, self.tenant.as_deref())
    }
}

/// Reads keys as a policy file's are read, with the same defaults and the same errors.
fn read<R: Routed>(data_type: &str, mut keys: Object) -> Result<R, Problem> {
    if keys.insert("data_type".into(), data_type.into()).is_some() {
        return Err(invalid("the route gives the `data_type`: leave it out"));
    }
    let record = Record::deserialize(Value::Object(keys));
    let record = record.map_err(|error| invalid(error.to_string()))?;
    R::from_record(record).ok_or_else(|| invalid(format!("the body is not a `{data_type}`")))
}

/// A key is replaced whole. Merging into `access_rights` would keep what a client meant to revoke.
fn patched<R: Routed>(record: &R, patch: Object) -> Object {
    // Any other `null` is kept, to be refused: a misspelt key, or `active`, whose default grants.
    let schema = schemars::schema_for!(R);
    let is_removable = |key: &str| {
        let known = schema.get("properties").and_then(|all| all.get(key)).is_some();
        known && !matches!(key, "active" | "id" | "identifier")
    };
    let record = json!(record);
    let mut keys = if let Value::Object(keys) = record { keys } else { Object::new() };
    for (key, value) in patch {
        match (key.as_str(), value) {
            // So that a client can send back what it was given.
            ("revision" | "read_only", _) => {}
            (_, Value::Null) if is_removable(&key) => drop(keys.remove(&key)),
            (_, value) => drop(keys.insert(key, value)),
        }
    }
    keys
}

/// Takes out each list of references that is written as links, `[["L", "a"]]`.
fn take_links(patch: &mut Object) -> Result<Vec<(&'static str, Vec<String>)>, Problem> {
    let mut linked = Vec::new();
    for key in ["groups", "implied_groups", "features", "tag_scopes"] {
        let Some(Value::Array(items)) = patch.get(key) else { continue };
        if !items.iter().any(Value::is_array) {
            continue;
        }
        let names = items.iter().map(|item| match item.as_array().map(Vec::as_slice) {
            Some([command, Value::String(name)]) if command == "L" => Ok(name.clone()),
            _ => Err(invalid(format!(
                "`{key}` is either all names, which replace, or all `[\"L\", name]`, which link"
            ))),
        });
        linked.push((key, names.collect::<Result<_, _>>()?));
        patch.remove(key);
    }
    Ok(linked)
}

fn with_links<R: Routed>(
    admin: &Admin<'_>,
    mut record: R,
    linked: Vec<(&str, Vec<String>)>,
) -> Result<R, Problem> {
    for (key, names) in linked {
        let mut keys = patched(&record, Object::new());
        let mut all: Vec<String> =
            keys.get(key).and_then(|it| Vec::deserialize(it).ok()).unwrap_or_default();
        if let (Record::User(mut user), "groups") = (record.into(), key) {
            admin.link_groups(&mut user, &names)?;
            keys = patched(&user, Object::new());
        } else {
            for name in names {
                if !all.contains(&name) {
                    all.push(name);
                }
            }
            keys.insert(key.into(), all.into());
        }
        record = read(R::KIND.as_str(), keys)?;
    }
    Ok(record)
}

fn shown<R: Routed>(stored: &Stored<R>) -> Value {
    let mut record = json!(stored.record);
    if let Value::Object(keys) = &mut record {
        keys.insert("revision".into(), stored.revision.into());
        keys.insert("read_only".into(), stored.read_only.into());
    }
    record
}

fn tagged<R: Routed>(stored: &Stored<R>) -> Response {
    ([(ETAG, format!("\"{}\"", stored.revision))], Json(shown(stored))).into_response()
}

pub(super) fn paged(items: Value, total: u64, page: Page) -> Value {
    json!({ "items": items, "total": total, "offset": page.offset, "limit": page.limit })
}

fn stale(error: Error) -> Problem {
    match error {
        Error::Conflict(_) => Problem::new(StatusCode::PRECONDITION_FAILED, error.to_string()),
        other => other.into(),
    }
}
