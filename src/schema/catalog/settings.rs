//! The settings under which a guard would be wrong, and so is not built.

use sea_orm::{DatabaseConnection, DbBackend};

use super::rows;
use crate::Error;

/// A `LIMIT` of its own overrides `sql_select_limit`, which can be 0.
const MYSQL: &str = "
    SELECT @@sql_mode, CAST(@@sql_select_limit AS CHAR), @@character_set_client,
        @@character_set_connection, COALESCE(@@character_set_results, 'utf8mb4')
    LIMIT 1";

pub(crate) async fn check_settings(db: &DatabaseConnection) -> Result<(), Error> {
    // sea-orm panics when it is asked for the backend of a connection that has none.
    db.ping().await?;
    let fault = match db.get_database_backend() {
        DbBackend::MySql => rows(db, MYSQL, &[]).await?.into_iter().find_map(mysql_fault),
        DbBackend::Postgres => {
            let query = "SELECT pg_catalog.current_setting('standard_conforming_strings')";
            rows(db, query, &[]).await?.into_iter().any(|[it]| it != "on").then(|| {
                "`standard_conforming_strings = off`, which changes where a string ends".to_owned()
            })
        }
        DbBackend::Sqlite => {
            let mut encoding = rows(db, "PRAGMA encoding", &[]).await?.into_iter();
            encoding.find(|[it]| it != "UTF-8").map(|[it]| {
                format!("the `encoding` {it}, in which text sorts otherwise than in UTF-8")
            })
        }
        _ => None,
    };
    fault.map_or(Ok(()), |it| Err(Error::Invalid(format!("a guard cannot work under {it}"))))
}

fn mysql_fault([mode, limit, charsets @ ..]: [String; 5]) -> Option<String> {
    let modes = [
        ("ORACLE", "has a grammar of its own"),
        ("EMPTY_STRING_IS_NULL", "turns the empty text of a rule into NULL"),
    ];
    if let Some((name, reason)) = modes.iter().find(|it| mode.split(',').any(|on| on == it.0)) {
        return Some(format!("the `sql_mode` {name}, which {reason}"));
    }
    if limit.parse() != Ok(u64::MAX) {
        return Some(format!(
            "`sql_select_limit = {limit}`, which would cut short the policy and the checks"
        ));
    }
    let mut named = ["client", "connection", "results"].into_iter().zip(charsets);
    let (part, charset) = named.find(|(_, charset)| !charset.starts_with("utf8"))?;
    Some(format!("`character_set_{part} = {charset}`, since the driver's text is in UTF-8"))
}
