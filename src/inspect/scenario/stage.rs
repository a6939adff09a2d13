//! Sets the stage for a scenario: a guard with its policy, and its rows and links.

use std::sync::Arc;

use rowguard_entity::Origin;
use sea_orm::sea_query::{Expr, ExprTrait, Query};
use sea_orm::{ConnectionTrait, DatabaseTransaction, Statement, Value};

use super::file::{Row, Scenario};
use crate::base::limits::CACHE_BYTES;
use crate::guard::{Call, Setup};
use crate::inspect::rows::bound;
use crate::policy::Snapshot;
use crate::policy::compiled::{Model, PROJECT_MODEL, RowFact};
use crate::schema::links::Link;
use crate::schema::{ColumnType, Dialect};
use crate::store::{Audit, Settings, Store, links};
use crate::{Error, Guard, migration, sql};

/// A guard like `guard` that enforces `snapshot`. It writes nothing to the store, and its
/// denials, which are expected, go to no audit sink.
pub(super) async fn understudy(guard: &Guard, snapshot: &Arc<Snapshot>) -> Result<Guard, Error> {
    let Setup { db, dialect, clock, licenses, allowed, .. } = &**guard.0;
    if uses_links(snapshot) && !migration::is_installed(db).await? {
        let message = "tags, shares and projects need rowguard's tables: run `rowguard migrate`";
        return Err(Error::Invalid(message.to_owned()));
    }
    let setup = Setup {
        db: db.clone(),
        dialect: *dialect,
        store: Store::holding(db.clone(), snapshot.clone(), Settings::default()),
        clock: clock.clone(),
        audit: Audit::default(),
        licenses: licenses.clone(),
        allowed: allowed.clone(),
        trial: None,
    };
    Ok(Guard::new(setup, CACHE_BYTES))
}

fn uses_links(snapshot: &Snapshot) -> bool {
    let linked = |model: &Model| model.taggable || model.shareable || model.project.is_some();
    snapshot.policy.models.values().any(linked)
}

/// Writes the scenario's rows and links. `unsynced` replaces the links that came from files.
pub(super) async fn fill(
    call: &Call<'_>,
    db: &DatabaseTransaction,
    scenario: &Scenario,
    unsynced: Option<&[RowFact]>,
) -> Result<(), Error> {
    for row in &scenario.rows {
        if let Err(error) = db.execute_raw(insert(call, row)?).await {
            let fault =
                row.written.error("the row cannot be inserted").with_hint(Some(error.to_string()));
            return Err(Error::Policy(fault.into()));
        }
    }
    if unsynced.is_some() && uses_links(&scenario.snapshot) {
        for link in [Link::Tag, Link::Share, Link::Member] {
            let synced = Expr::col("origin").eq(Origin::File);
            let delete = Query::delete().from_table(link.table_name()).and_where(synced).to_owned();
            db.execute(&delete).await?;
        }
    }
    for fact in unsynced.unwrap_or_default().iter().chain(&scenario.facts) {
        let (link, model, row, values) = match fact {
            RowFact::Tag { table, row, tag } => {
                (Link::Tag, table.label(), row, vec![("tag", tag.key().into())])
            }
            RowFact::Share { table, row, grantee, access } => {
                let values =
                    vec![("grantee", grantee.key().into()), ("access", access.as_str().into())];
                (Link::Share, table.label(), row, values)
            }
            RowFact::Member { project, user, flags } => {
                let mut values = links::flag_values(flags);
                values.push(("user_id", user.to_string().into()));
                (Link::Member, PROJECT_MODEL.to_owned(), project, values)
            }
        };
        links::attach(db, link, &model, std::slice::from_ref(row), &values).await?;
    }
    Ok(())
}

fn insert(call: &Call<'_>, row: &Row) -> Result<Statement, Error> {
    let dialect = call.guard.dialect;
    let (mut names, mut items, mut values) = (Vec::new(), Vec::new(), Vec::new());
    for (column, text) in &row.values {
        names.push(dialect.quote(&column.name));
        let Some(text) = text else {
            items.push("NULL".to_owned());
            continue;
        };
        // From text, PostgreSQL reads any type: also those that rowguard has no values of.
        let as_text = dialect == Dialect::Postgres && column.ty != ColumnType::Bytes;
        let value = if as_text { Some(Value::from(text)) } else { bound(call, column, text) };
        let unfit = || {
            Error::Policy(
                row.written
                    .at(&column.name)
                    .error(format!("`{text}` does not fit `{}`", column.name))
                    .into(),
            )
        };
        values.push(value.ok_or_else(unfit)?);
        items.push(match dialect {
            Dialect::Postgres => format!("CAST(${} AS {})", values.len(), column.native),
            _ => "?".to_owned(),
        });
    }
    let table = sql::table_name(&row.table, dialect);
    let overriding = if dialect == Dialect::Postgres { " OVERRIDING SYSTEM VALUE" } else { "" };
    let sql = format!(
        "INSERT INTO {table} ({}){overriding} VALUES ({})",
        names.join(", "),
        items.join(", ")
    );
    Ok(Statement::from_sql_and_values(dialect.backend(), sql, values))
}
