//! Finding out which of the application's rows exist.

use std::collections::HashSet;

use sea_orm::sea_query::{Expr, ExprTrait, Func, LockType, Query};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, Statement, Value};
use uuid::Uuid;

use super::batch::ROWS;
use crate::schema::{Column, ColumnType, Scalar, Table, TableKind};

/// The keys of those of `rows` that exist, as a link spells them. They cannot be deleted until the
/// transaction ends, so a link made meanwhile is never left behind.
///
/// The keys are the rows' own: a collation may find `ABC` for `abc`, which a link would not match.
pub(super) async fn existing(
    db: &impl ConnectionTrait,
    table: &Table,
    rows: &[&Scalar],
) -> Result<HashSet<String>, DbErr> {
    let mut found = HashSet::new();
    let Some(key) = table.single_key() else { return Ok(found) };
    for rows in rows.chunks(ROWS) {
        let statement = select(db.get_database_backend(), table, key, rows);
        for row in db.query_all_raw(statement).await? {
            found.insert(match key.ty {
                ColumnType::Uuid => row.try_get_by_index::<Uuid>(0)?.to_string(),
                _ => row.try_get_by_index(0)?,
            });
        }
    }
    Ok(found)
}

/// A key that a link can hold, as a parameter.
pub(crate) fn key_value(row: &Scalar) -> Value {
    match row {
        Scalar::Integer(number) => Value::from(*number),
        Scalar::Uuid(uuid) => (*uuid).into(),
        other => other.to_string().into(),
    }
}

fn select(backend: DbBackend, table: &Table, key: &Column, rows: &[&Scalar]) -> Statement {
    let column = || Expr::col(key.name.clone());
    let values = rows.iter().copied().map(key_value);
    let mut select = Query::select();
    select.and_where(column().is_in(values)).expr(match (&key.ty, backend) {
        (ColumnType::Uuid, _) => column(),
        // Without the zeros of `ZEROFILL`.
        (ColumnType::Integer, DbBackend::MySql) => column().add(Expr::cust("0")).cast_as("CHAR"),
        _ if key.padded => Func::cust("RTRIM").arg(column()).cast_as("CHAR"),
        (_, DbBackend::MySql) => column().cast_as("CHAR"),
        _ => column().cast_as("TEXT"),
    });
    match &table.namespace {
        Some(namespace) => select.from((namespace.clone(), table.name.clone())),
        None => select.from(table.name.clone()),
    };
    if backend == DbBackend::Postgres && table.kind == TableKind::Table {
        select.lock(LockType::KeyShare);
    }
    let mut statement = backend.build(&select);
    // MariaDB does not know `FOR SHARE`.
    if backend == DbBackend::MySql {
        statement.sql.push_str(" LOCK IN SHARE MODE");
    }
    statement
}
