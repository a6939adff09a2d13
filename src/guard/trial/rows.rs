//! Compares the results of two reads, whatever their types.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use sea_orm::{ConnectionTrait, QueryResult};

use crate::Error;
use crate::guard::reply::unexpected;
use crate::guard::send::Fetch;
use crate::guard::write::Write;
use crate::schema::Column;
use crate::sql::Steps;

/// `None` where the bare read differs from itself, as under a concurrent write or with a random value.
pub(super) async fn differ(
    db: &impl ConnectionTrait,
    bare: Write<'_>,
    enforced: Write<'_>,
    hidden: &[&Arc<Column>],
) -> Result<Option<bool>, Error> {
    let before = digests(db, bare, hidden).await?;
    if digests(db, enforced, hidden).await? == before {
        return Ok(Some(false));
    }
    Ok((digests(db, bare, hidden).await? == before).then_some(true))
}

/// One for each row, sorted. Hidden fields are left out, also under an alias such as `A_name`.
async fn digests(
    db: &impl ConnectionTrait,
    Write { call, plan, order }: Write<'_>,
    hidden: &[&Arc<Column>],
) -> Result<Vec<u64>, Error> {
    let Steps::Read(read) = &plan.steps else { return Err(unexpected()) };
    let statement = read.statement.bind(&call.bindings(order.given()))?;
    let rows = match order.fetch {
        Fetch::One => Vec::from_iter(db.query_one_raw(statement).await?),
        _ => db.query_all_raw(statement).await?,
    };
    let names = rows.first().map(QueryResult::column_names).unwrap_or_default();
    let is_hidden = |name: &String| {
        let mut prefixes = hidden.iter().filter_map(|it| name.strip_suffix(&it.name));
        prefixes.any(|it| it.is_empty() || it.len() == 2 && it.ends_with('_'))
    };
    let shown: Vec<_> = (0..).zip(&names).filter(|(_, name)| !is_hidden(name)).collect();
    let digest = |row: &QueryResult| {
        let mut hasher = DefaultHasher::new();
        shown.iter().for_each(|(at, _)| bytes(row, *at).hash(&mut hasher));
        hasher.finish()
    };
    let mut digests: Vec<_> = rows.iter().map(digest).collect();
    digests.sort_unstable();
    Ok(digests)
}

/// A cell as the database sent it.
#[allow(unused_variables, reason = "without a driver there are no rows")]
fn bytes(row: &QueryResult, at: usize) -> Option<Vec<u8>> {
    #[cfg(any(feature = "sqlite", feature = "postgres", feature = "mysql"))]
    use sea_orm::sqlx::Row;
    #[cfg(feature = "sqlite")]
    if let Some(row) = row.try_as_sqlite_row() {
        return row.try_get_unchecked(at).ok()?;
    }
    #[cfg(feature = "postgres")]
    if let Some(row) = row.try_as_pg_row() {
        return row.try_get_unchecked(at).ok()?;
    }
    #[cfg(feature = "mysql")]
    if let Some(row) = row.try_as_mysql_row() {
        return row.try_get_unchecked(at).ok()?;
    }
    None
}
