//! Reading and writing `rowguard_state` and `rowguard_record`.

use std::sync::Arc;

use futures_util::TryStreamExt;
use rowguard_entity::{record, state};
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, StreamTrait};

use super::batch;
use super::version::Position;
use crate::Error;
use crate::policy::library::{Body, Entries, Entry};
use crate::policy::{Kind, RecordKey};

/// The newest stored format that this build understands.
const FORMAT: i32 = 1;

/// Fails unless the tables are there, in a known format.
pub(super) async fn require(db: &impl ConnectionTrait) -> Result<(), Error> {
    if !rowguard_migration::is_installed(db).await? {
        return Err(not_migrated());
    }
    position(db).await.map(drop)
}

pub(super) async fn position(db: &impl ConnectionTrait) -> Result<Position, Error> {
    let state = state::Entity::find_by_id(1).one(db).await?.ok_or_else(not_migrated)?;
    if state.format > FORMAT {
        return Err(Error::Invalid(format!(
            "the store has format {}, and this version reads up to {FORMAT}: upgrade rowguard",
            state.format
        )));
    }
    Ok(Position { epoch: state.epoch, revision: state.revision })
}

/// Takes the next revision. The row stays locked, so revisions commit in their order.
pub(super) async fn bump(db: &impl ConnectionTrait) -> Result<Position, Error> {
    state::Entity::update_many()
        .col_expr(state::Column::Revision, Expr::col(state::Column::Revision).add(1_i64))
        .filter(state::Column::Id.eq(1))
        .exec(db)
        .await?;
    position(db).await
}

/// The entries changed after `revision`, or all. Being one statement, it sees whole revisions.
pub(super) async fn read(
    db: &(impl ConnectionTrait + StreamTrait),
    after: Option<i64>,
) -> Result<Vec<(RecordKey, Arc<Entry>)>, Error> {
    let mut select = record::Entity::find();
    if let Some(revision) = after {
        select = select.filter(record::Column::Revision.gt(revision));
    }
    let (mut rows, mut entries) = (select.stream(db).await?, Vec::new());
    while let Some(row) = rows.try_next().await? {
        entries.push(entry(row)?);
    }
    Ok(entries)
}

pub(super) async fn write(db: &impl ConnectionTrait, entries: &Entries) -> Result<(), Error> {
    let columns =
        ["kind", "tenant", "identifier", "body", "origin", "revision", "file_digest", "edited"];
    let rows = entries.iter().map(|(key, entry)| {
        vec![
            key.kind.as_str().into(),
            key.tenant.as_deref().unwrap_or_default().into(),
            key.identifier.as_str().into(),
            entry.json().map(str::to_owned).into(),
            entry.origin.into(),
            entry.revision.into(),
            entry.file_digest.as_deref().map(str::to_owned).into(),
            entry.edited.into(),
        ]
    });
    Ok(batch::upsert(db, "rowguard_record", &columns, 3, rows.collect()).await?)
}

fn entry(row: record::Model) -> Result<(RecordKey, Arc<Entry>), Error> {
    let record::Model { kind, tenant, identifier, body, origin, revision, file_digest, edited } =
        row;
    let known = Kind::ALL.iter().copied().find(|each| each.as_str() == kind && !each.is_fact());
    let kind = known.ok_or_else(|| {
        Error::Invalid(format!("the store has a record of unknown type `{kind}`: upgrade rowguard"))
    })?;
    let key = RecordKey { kind, tenant: Some(tenant).filter(|name| !name.is_empty()), identifier };
    let (body, file_digest) =
        (body.map(|json| Body::Json(json.into())), file_digest.map(Box::from));
    Ok((key, Arc::new(Entry { body, origin, revision, file_digest, edited })))
}

fn not_migrated() -> Error {
    Error::Invalid(
        "rowguard's tables are missing: run the migrations, with `rowguard migrate` or the \
         builder's `migrate()`"
            .into(),
    )
}
