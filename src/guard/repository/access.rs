//! What the caller may do to a row, and see of it.

use rust_decimal::Decimal;
use sea_orm::{ColumnTrait, EntityTrait, IdenStatic, Iterable, ModelTrait, Value};
use serde::Serialize;
use serde_json::{Map, Value as Json};

use super::{KeyOf, Repository};
use crate::guard::Call;
use crate::guard::answers::{Answer, answers};
use crate::rule::Condition;
use crate::sql::Probe;
use crate::{Error, Op, Ops};

/// The most keys in one query.
const PAGE: usize = 1000;

impl<E: EntityTrait> Repository<'_, E> {
    /// Whether the caller may do `op` to the row with this key, by the condition that enforces it.
    ///
    /// It is false for a hidden row and for a missing one. For [`Op::Create`] it asks whether the
    /// caller could create a row like this one; [`operations`](Self::operations) needs no row.
    pub async fn can(&self, op: Op, key: impl Into<KeyOf<E>>) -> Result<bool, Error> {
        Ok(self.permitted([key]).await?.iter().any(|ops| ops.contains(op)))
    }

    /// The operations that the caller may do to each of these rows, in their order. A page of up
    /// to 1,000 keys takes one query.
    pub async fn permitted(
        &self,
        keys: impl IntoIterator<Item: Into<KeyOf<E>>>,
    ) -> Result<Vec<Ops>, Error> {
        let keys: Vec<_> =
            keys.into_iter().map(|key| self.key_values(key)).collect::<Result<_, _>>()?;
        let call = self.db.call()?;
        let table = Self::table(call.schema())?;
        let conditions = Op::ALL.map(|op| call.decider().admitted_rows(table, op));
        let ops = |answer: Option<Answer>| {
            // Nothing is told of a hidden row, not even that one like it could be created.
            let holds = answer
                .filter(|answer| answer.holds(0))
                .map(|answer| answer.holds)
                .unwrap_or_default();
            Op::ALL.into_iter().zip(holds).filter_map(|(op, holds)| holds.then_some(op)).collect()
        };
        Ok(self.ask(&call, &keys, &conditions).await?.into_iter().map(ops).collect())
    }

    /// The operations that the caller may do to some rows at least. It needs no query.
    pub fn operations(&self) -> Result<Ops, Error> {
        let call = self.db.call()?;
        let table = Self::table(call.schema())?;
        Ok(Op::ALL
            .into_iter()
            .filter(|op| !call.decider().admitted_rows(table, *op).is_false())
            .collect())
    }

    /// A model as serde writes it, less the fields that are hidden from the caller.
    ///
    /// It queries only where fields are hidden row by row. It does not ask whether the caller may
    /// see the row itself.
    pub async fn to_json(&self, model: &E::Model) -> Result<Json, Error>
    where
        E::Model: Serialize,
    {
        Ok(self.to_json_all([model]).await?.pop().unwrap_or_default())
    }

    /// [`to_json`](Self::to_json) for a page of rows, in at most one query for each 1,000.
    pub async fn to_json_all<'m>(
        &self,
        models: impl IntoIterator<Item = &'m E::Model>,
    ) -> Result<Vec<Json>, Error>
    where
        E::Model: Serialize + 'm,
    {
        let models: Vec<_> = models.into_iter().collect();
        let call = self.db.call()?;
        let table = Self::table(call.schema())?;
        call.reported(call.decider().visible_for(table, Op::Read).map_err(Error::from))?;
        let dialect = call.guard.dialect;
        let field = |name: &str| {
            E::Column::iter()
                .find(|own| dialect.fold_column(own.as_str()) == dialect.fold_column(name))
        };

        let masks = call.decider().masks(table);
        let conditions: Vec<_> = masks.iter().map(|mask| mask.visible.clone()).collect();
        let answers = if conditions.iter().all(Condition::is_false) {
            vec![None; models.len()]
        } else {
            let key = |model: &&E::Model| {
                table.key.iter().filter_map(|key| Some(model.get(field(&key.name)?))).collect()
            };
            self.ask(&call, &models.iter().map(key).collect::<Vec<_>>(), &conditions).await?
        };
        let json = models.into_iter().zip(answers).map(|(model, answer)| {
            let hidden = masks
                .iter()
                .enumerate()
                .filter(|(at, _)| !answer.as_ref().is_some_and(|found| found.holds(*at)));
            without::<E>(model, hidden.filter_map(|(_, mask)| field(&mask.column.name)))
        });
        json.collect()
    }

    async fn ask(
        &self,
        call: &Call<'_>,
        keys: &[Vec<Value>],
        conditions: &[Condition],
    ) -> Result<Vec<Option<Answer>>, Error> {
        let mut all = Vec::with_capacity(keys.len());
        for keys in keys.chunks(PAGE) {
            let probe = Probe {
                table: Self::table(call.schema())?,
                keys,
                conditions,
                columns: &[],
                locking: false,
            };
            all.extend(answers(&probe, &self.db.query_unguarded(call.ask(&probe)?).await?)?);
        }
        Ok(all)
    }
}

/// Removes each column under any spelling that serde's `rename_all` can give it, under its own
/// `rename`, and under any other key whose value turns out to depend on it.
fn without<E: EntityTrait>(
    model: &E::Model,
    hidden: impl Iterator<Item = E::Column>,
) -> Result<Json, Error>
where
    E::Model: Serialize,
{
    let letters = |name: &str| name.replace(['_', '-'], "").to_lowercase();
    let mut spellings = Vec::new();
    let mut altered = None;
    for column in hidden {
        spellings.extend([column.json_key(), column.as_str(), &format!("{column:?}")].map(letters));
        let altered = altered.get_or_insert_with(|| model.clone());
        // An enum takes no such value, and is found by its name alone.
        let _ = altered.try_set(column, another(model.get(column)));
    }
    let mut fields = object(model)?;
    if let Some(altered) = altered.as_ref().map(object).transpose()? {
        fields.retain(|name, value| {
            !spellings.contains(&letters(name)) && altered.get(name) == Some(value)
        });
    }
    Ok(fields.into())
}

/// A value of the same type that differs from `value`, or else is the type's zero.
fn another(value: Value) -> Value {
    match value {
        Value::Bool(Some(false)) => true.into(),
        Value::SmallInt(Some(0)) => 1_i16.into(),
        Value::Int(Some(0)) => 1_i32.into(),
        Value::BigInt(Some(0)) => 1_i64.into(),
        Value::Double(Some(0.0)) => 1_f64.into(),
        Value::Decimal(Some(number)) if number.is_zero() => Decimal::ONE.into(),
        Value::String(Some(text)) if text.is_empty() => "-".into(),
        other => other.dummy_value(),
    }
}

fn object(model: &impl Serialize) -> Result<Map<String, Json>, Error> {
    match serde_json::to_value(model) {
        Ok(Json::Object(fields)) => Ok(fields),
        Ok(_) => Err(Error::Invalid("the model does not serialize as an object".into())),
        Err(error) => Err(Error::Invalid(format!("the model does not serialize: {error}"))),
    }
}
