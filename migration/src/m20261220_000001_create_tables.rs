use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use sea_orm_migration::prelude::*;
use sea_orm_migration::sea_orm::DbBackend;

use crate::ddl::{self, NewTable, Type};

pub(crate) struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "rowguard_m20261220_000001_create_tables"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        ddl::lock(manager.get_connection()).await?;
        for table in tables(manager.get_database_backend()) {
            table.create(manager).await?;
        }
        let epoch = RandomState::new().hash_one(SystemTime::now()).cast_signed();
        let mut state = Query::insert();
        state
            .into_table("rowguard_state")
            .columns(["id", "format", "epoch", "revision"])
            .values([1.into(), 1.into(), epoch.into(), 0_i64.into()])
            .map_err(|error| DbErr::Migration(error.to_string()))?
            .on_conflict(OnConflict::column("id").do_nothing_on(["id"]).to_owned());
        manager.execute(state).await
    }

    async fn down(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for table in tables(manager.get_database_backend()).into_iter().rev() {
            table.remove(manager).await?;
        }
        Ok(())
    }
}

/// `rowguard_state` comes last, so that where it exists the others do.
fn tables(backend: DbBackend) -> [NewTable; 9] {
    let table = |name| NewTable::new(name, backend);
    [
        table("rowguard_record")
            .column("kind", Type::Word)
            .column("tenant", Type::Key)
            .column("identifier", Type::Key)
            .nullable("body", Type::Document)
            .column("origin", Type::Word)
            .column("revision", Type::BigInteger)
            .nullable("file_digest", Type::Word)
            .column("edited", Type::Boolean)
            .key(&["kind", "tenant", "identifier"])
            .index("revision", &["revision"]),
        link(table("rowguard_row_tag"), "tag").column("origin", Type::Word),
        link(table("rowguard_row_share"), "grantee")
            .column("access", Type::Word)
            .column("origin", Type::Word),
        flags(link(table("rowguard_project_member"), "user_id")).column("origin", Type::Word),
        flags(link(table("rowguard_invite_project"), "invite_id")),
        table("rowguard_synced_link")
            .column("link", Type::Word)
            .column("model", Type::Key)
            .column("row_key", Type::Key)
            .column("subject", Type::Key)
            .column("terms", Type::Word)
            .column("file_digest", Type::Word)
            .column("origin", Type::Word)
            .key(&["link", "model", "row_key", "subject"]),
        table("rowguard_invite")
            .column("id", Type::Word)
            .column("token_hash", Type::Word)
            .column("email", Type::Key)
            .column("role", Type::Key)
            .nullable("inviter", Type::Key)
            .column("inviter_stored", Type::Boolean)
            .nullable("tenant", Type::Key)
            .column("created_at", Type::Moment)
            .column("expires_at", Type::Moment)
            .nullable("accepted_at", Type::Moment)
            .nullable("accepted_by", Type::Key)
            .nullable("revoked_at", Type::Moment)
            .key(&["id"])
            .unique("token_hash")
            .index("inviter", &["inviter"])
            .index("tenant", &["tenant"]),
        table("rowguard_audit")
            .column("id", Type::Serial)
            .column("occurred_at", Type::Moment)
            .nullable("actor", Type::Key)
            .nullable("tenant", Type::Key)
            .column("kind", Type::Word)
            .column("event", Type::Document)
            .index("time", &["occurred_at"])
            .index("tenant", &["tenant", "id"]),
        table("rowguard_state")
            .column("id", Type::Integer)
            .column("format", Type::Integer)
            .column("epoch", Type::BigInteger)
            .column("revision", Type::BigInteger)
            .key(&["id"]),
    ]
}

/// A condition either probes a link from the row or lists a subject's rows, so each of the three
/// forms of a key is indexed from both sides.
fn link(table: NewTable, subject: &'static str) -> NewTable {
    table
        .column("model", Type::Key)
        .column("row_key", Type::Key)
        .column(subject, Type::Key)
        .nullable("row_int", Type::BigInteger)
        .nullable("row_uuid", Type::Uuid)
        .key(&["model", "row_key", subject])
        .sparse_index("row_int", &["model", subject])
        .sparse_index("row_uuid", &["model", subject])
        .index("subject_key", &[subject, "model", "row_key"])
        .index("subject_int", &[subject, "model", "row_int"])
        .index("subject_uuid", &[subject, "model", "row_uuid"])
}

fn flags(table: NewTable) -> NewTable {
    [
        "can_create",
        "can_read",
        "can_update",
        "can_delete",
        "can_read_documents",
        "can_read_personal_info",
        "can_invite_members",
    ]
    .into_iter()
    .fold(table, |table, flag| table.column(flag, Type::Boolean))
}
