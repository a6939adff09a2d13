//! Ordinary sea-orm handlers. None of them filters by tenant or checks a role.

use std::collections::BTreeMap;

use axum::extract::Path;
use axum::response::Redirect;
use axum::{Form, Json};
use rowguard::{Error, GuardedConnection, Repository};
use sea_orm::{ActiveModelTrait, ColumnTrait, EntityTrait, QueryOrder, QuerySelect, Set};
use serde_json::Value;

use crate::entities::ticket::{ActiveModel, Column, Entity};

const SUBJECT_LENGTH: usize = 200;

pub async fn list(db: GuardedConnection) -> Result<Json<Vec<Value>>, Error> {
    let tickets = Entity::find().order_by_asc(Column::Id).all(&db).await?;
    Ok(Json(Repository::<Entity>::new(&db).to_json_all(&tickets).await?))
}

pub async fn show(db: GuardedConnection, Path(id): Path<i32>) -> Result<Json<Value>, Error> {
    let tickets = Repository::<Entity>::new(&db);
    Ok(Json(tickets.to_json(&tickets.get(id).await?).await?))
}

#[derive(serde::Deserialize)]
pub struct NewTicket {
    subject: String,
}

/// The guard fills in the tenant and the requester.
pub async fn open(db: GuardedConnection, Form(new): Form<NewTicket>) -> Result<Redirect, Error> {
    let subject = new.subject.trim();
    if !(1..=SUBJECT_LENGTH).contains(&subject.chars().count()) || subject.contains('\0') {
        return Err(Error::Invalid(format!("a subject has 1 to {SUBJECT_LENGTH} characters")));
    }
    let (subject, status) = (Set(subject.into()), Set("open".into()));
    ActiveModel { subject, status, ..Default::default() }.insert(&db).await?;
    Ok(Redirect::to("/"))
}

pub async fn solve(db: GuardedConnection, Path(id): Path<i32>) -> Result<Redirect, Error> {
    ActiveModel { id: Set(id), status: Set("solved".into()), ..Default::default() }
        .update(&db)
        .await?;
    Ok(Redirect::to("/"))
}

/// Counts only the tickets that the caller may see.
pub async fn report(db: GuardedConnection) -> Result<Json<BTreeMap<String, i64>>, Error> {
    let counts = Entity::find()
        .select_only()
        .column(Column::Status)
        .column_as(Column::Id.count(), "tickets")
        .group_by(Column::Status);
    Ok(Json(counts.into_tuple::<(String, i64)>().all(&db).await?.into_iter().collect()))
}
