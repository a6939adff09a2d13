//! One row as it really is, with what hangs on it.

use std::sync::Arc;

use sea_orm::{ConnectionTrait, Value};

use crate::guard::Call;
use crate::guard::answers::{Answer, answers};
use crate::inspect::grid::quoted;
use crate::inspect::rows::bound;
use crate::policy::compiled::{Grantee, Name, ProjectPath};
use crate::policy::{Flags, ShareAccess, find_table};
use crate::rule::{Condition, Way};
use crate::schema::{Column, Scalar, Table};
use crate::sql::Probe;
use crate::store::links;
use crate::{Error, Id};

/// The most conditions in one select. Each database limits a select's columns.
const CONDITIONS: usize = 200;

pub(super) struct Row {
    pub table: Arc<Table>,
    key: Vec<Value>,
    pub tags: Vec<Name>,
    pub shares: Vec<(Grantee, ShareAccess)>,
    /// Its project's id, and the members.
    pub project: Option<(Scalar, Vec<(Id, Flags)>)>,
}

impl Row {
    pub async fn find(call: &Call<'_>, table: &str, given: &[Id]) -> Result<Row, Error> {
        let table = find_table(call.schema(), table).map_err(Error::Invalid)?.clone();
        let (db, label) = (&call.guard.db, table.label());
        let key = key_values(call, &table, given)?;
        let found = ask(call, &table, &key, &[], &table.key).await?;
        let found =
            found.ok_or_else(|| Error::NotFound(format!("row {} of `{label}`", quoted(given))))?;

        let mut row = Row { table, key, tags: Vec::new(), shares: Vec::new(), project: None };
        let Some(model) = call.caller.policy().models.get(&row.table.id) else { return Ok(row) };
        if let [Some(key)] = found.values.as_slice() {
            if model.taggable {
                row.tags = links::tags(db, &label, key).await?;
            }
            if model.shareable {
                row.shares = links::shares(db, &label, key).await?;
            }
        }
        if let Some(path) = &model.project
            && let Some(project) = row.project_id(call, path).await?
        {
            let members = links::members(db, &project).await?;
            row.project = Some((project, members));
        }
        Ok(row)
    }

    /// Whether it meets each condition.
    pub async fn meets(
        &self,
        call: &Call<'_>,
        conditions: &[Condition],
    ) -> Result<Vec<bool>, Error> {
        let open: Vec<_> =
            conditions.iter().filter(|each| each.constant().is_none()).cloned().collect();
        let mut holds = Vec::new();
        for conditions in open.chunks(CONDITIONS) {
            let answer = ask(call, &self.table, &self.key, conditions, &[]).await?;
            let gone = || Error::NotFound(format!("row of `{}`", self.table.label()));
            holds.extend(answer.ok_or_else(gone)?.holds);
        }
        let mut holds = holds.into_iter();
        let answer = |each: &Condition| each.constant().or_else(|| holds.next()) == Some(true);
        Ok(conditions.iter().map(answer).collect())
    }

    /// `None` where the path breaks off, or joins on anything but primary keys.
    async fn project_id(
        &self,
        call: &Call<'_>,
        path: &ProjectPath,
    ) -> Result<Option<Scalar>, Error> {
        let (mut table, mut key) = (&self.table, self.key.clone());
        for Way { table: parent, on, when, .. } in &path.steps {
            let own =
                |column| on.iter().find(|(_, theirs)| theirs == column).map(|(own, _)| own.clone());
            let Some(own) = parent.key.iter().map(own).collect::<Option<Vec<_>>>() else {
                return Ok(None);
            };
            let found = ask(call, table, &key, std::slice::from_ref(when), &own).await?;
            let values = found.filter(|it| it.holds == [true]).map(|found| found.values);
            let next = values.unwrap_or_default().into_iter().zip(&parent.key);
            let next = next.map(|(value, column)| bound(call, column, &value?.to_string()));
            match next.collect::<Option<Vec<_>>>().filter(|next| !next.is_empty()) {
                Some(next) => (table, key) = (parent, next),
                None => return Ok(None),
            }
        }
        let found = ask(call, table, &key, &[], std::slice::from_ref(&path.column)).await?;
        Ok(found.and_then(|mut found| found.values.pop()?))
    }
}

fn key_values(call: &Call<'_>, table: &Table, given: &[Id]) -> Result<Vec<Value>, Error> {
    let label = table.label();
    if table.key.is_empty() {
        return Err(Error::Invalid(format!("`{label}` has no primary key to find a row by")));
    }
    if given.len() != table.key.len() {
        let names = quoted(table.key.iter().map(|column| &column.name));
        return Err(Error::Invalid(format!(
            "the key of `{label}` is {names}: give one value for each column"
        )));
    }
    let value = |(id, column): (&Id, &Arc<Column>)| {
        let Column { name, native, .. } = &**column;
        bound(call, column, &id.to_string()).ok_or_else(|| {
            Error::Invalid(format!("`{id}` does not fit `{name}`, which is `{native}`"))
        })
    };
    given.iter().zip(&table.key).map(value).collect()
}

async fn ask(
    call: &Call<'_>,
    table: &Table,
    key: &[Value],
    conditions: &[Condition],
    columns: &[Arc<Column>],
) -> Result<Option<Answer>, Error> {
    let probe = Probe { table, keys: &[key.to_vec()], conditions, columns, locking: false };
    let rows = call.guard.db.query_all_raw(call.ask(&probe)?).await?;
    Ok(answers(&probe, &rows)?.pop().flatten())
}
