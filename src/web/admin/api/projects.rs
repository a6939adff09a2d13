//! Projects' members, and invites.

use axum::Json;
use axum::http::StatusCode;
use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde_json::{Value, json};

use super::endpoint::Trait::Paged;
use super::endpoint::{Endpoint, Verb};
use super::extract::{Body, Params};
use super::records::paged;
use crate::admin::{FlagChoices, IssuedInvite, Member, NewInvite, Page};
use crate::web::admin::input::Options;
use crate::{Error, GuardedConnection, Id};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct InviteBody {
    email: String,
    role: String,
    permissions: Vec<InProject>,
    expires_at: Option<DateTime<Utc>>,
}

/// Every other key must be a flag.
#[derive(Deserialize)]
struct InProject {
    project_id: Id,
    #[serde(flatten)]
    flags: FlagChoices,
}

#[derive(Deserialize)]
struct MemberBody {
    user_id: Id,
    #[serde(flatten)]
    flags: FlagChoices,
}

/// The token is in the body because paths end up in logs.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Acceptance {
    token: String,
}

pub(super) fn endpoints() -> Vec<Endpoint> {
    let (all, one) = ("/projects/{project_id}/members", "/projects/{project_id}/members/{user_id}");
    vec![
        Endpoint::new(Verb::Get, all, members)
            .about("listMembers", "A page of members; needs `can_invite_members`")
            .with(&[Paged])
            .gives(StatusCode::OK, "MemberPage"),
        Endpoint::new(Verb::Post, all, add_member)
            .about("addMember", "Adds a member; the user's role gives the flags left out")
            .takes("NewMember")
            .gives(StatusCode::CREATED, "Member"),
        Endpoint::new(Verb::Patch, one, change_member)
            .about("updateMember", "Gives or takes the flags named")
            .takes("FlagChoices")
            .gives(StatusCode::OK, "Member"),
        Endpoint::new(Verb::Delete, one, remove_member).about("removeMember", "Removes a member"),
        Endpoint::new(Verb::Get, "/projects/{project_id}/invites", invites)
            .about("listInvites", "A page of invites; needs `can_invite_members`")
            .with(&[Paged])
            .gives(StatusCode::OK, "InvitePage"),
        Endpoint::new(Verb::Post, "/admin/invites", invite)
            .about("createInvite", "Makes an invite, and shows its token this once")
            .takes("NewInvite")
            .gives(StatusCode::CREATED, "IssuedInvite"),
        Endpoint::new(Verb::Delete, "/admin/invites/{id}", revoke)
            .about("revokeInvite", "Revokes an invite"),
        Endpoint::new(Verb::Post, "/invites/accept", accept)
            .about("acceptInvite", "Makes the signed-in caller a member of an invite's projects")
            .takes("Acceptance")
            .gives(StatusCode::OK, "Memberships"),
    ]
}

async fn members(
    db: GuardedConnection,
    Params([project]): Params<1>,
    Options(page): Options<Page>,
) -> Result<Json<Value>, Error> {
    let listing = db.admin().members(project, page).await?;
    Ok(Json(paged(json!(listing.items), listing.total, page)))
}

async fn add_member(
    db: GuardedConnection,
    Params([project]): Params<1>,
    Body(new): Body<MemberBody>,
) -> Result<(StatusCode, Json<Member>), Error> {
    Ok((StatusCode::CREATED, Json(db.admin().add_member(project, new.user_id, new.flags).await?)))
}

async fn change_member(
    db: GuardedConnection,
    Params([project, user]): Params<2>,
    Body(flags): Body<FlagChoices>,
) -> Result<Json<Member>, Error> {
    db.admin().change_member(project, user, flags).await.map(Json)
}

async fn remove_member(
    db: GuardedConnection,
    Params([project, user]): Params<2>,
) -> Result<StatusCode, Error> {
    db.admin().remove_member(project, user).await.map(|()| StatusCode::NO_CONTENT)
}

async fn invites(
    db: GuardedConnection,
    Params([project]): Params<1>,
    Options(page): Options<Page>,
) -> Result<Json<Value>, Error> {
    let listing = db.admin().invites(project, page).await?;
    Ok(Json(paged(json!(listing.items), listing.total, page)))
}

async fn invite(
    db: GuardedConnection,
    Body(body): Body<InviteBody>,
) -> Result<(StatusCode, Json<IssuedInvite>), Error> {
    let mut invite = NewInvite::new(body.email, body.role);
    for InProject { project_id, flags } in body.permissions {
        invite = invite.project(project_id, flags);
    }
    if let Some(time) = body.expires_at {
        invite = invite.expires_at(time);
    }
    Ok((StatusCode::CREATED, Json(db.admin().invite(invite).await?)))
}

async fn revoke(db: GuardedConnection, Params([id]): Params<1>) -> Result<StatusCode, Error> {
    db.admin().revoke_invite(&id).await.map(|()| StatusCode::NO_CONTENT)
}

async fn accept(db: GuardedConnection, Body(body): Body<Acceptance>) -> Result<Json<Value>, Error> {
    Ok(Json(json!({ "memberships": db.admin().accept_invite(&body.token).await? })))
}
