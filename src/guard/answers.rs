//! Asks the database which conditions some rows meet. `can`, tagging, sharing and explanations all
//! ask this way, with the conditions that statements are rewritten with.

use sea_orm::{QueryResult, Statement};

use super::Call;
use super::reply::number;
use crate::Error;
use crate::schema::Scalar;
use crate::sql::{self, Probe};

/// What was found out about one row.
#[derive(Clone, Debug)]
pub(crate) struct Answer {
    /// For each condition.
    pub holds: Vec<bool>,
    /// For each column. `None` for NULL, and for a type that rowguard has no values of.
    pub values: Vec<Option<Scalar>>,
}

impl Call<'_> {
    /// The select that answers `probe`.
    pub fn ask(&self, probe: &Probe<'_>) -> Result<Statement, Error> {
        sql::probe(probe, self.guard.dialect)?.bind(&self.bindings(&[]))
    }
}

/// Reads that select's rows: for each key, its answer, or `None` where there is no such row.
pub(crate) fn answers(
    probe: &Probe<'_>,
    rows: &[QueryResult],
) -> Result<Vec<Option<Answer>>, Error> {
    let mut answers = vec![None; probe.keys.len()];
    let first_value = 1 + probe.conditions.len();
    for row in rows {
        let holds = (1..first_value).map(|at| Ok(number::<u8>(row, at)? == 1));
        let values = probe.columns.iter().zip(first_value..).map(|(column, at)| {
            let text: Option<String> = row.try_get_by_index(at)?;
            Ok(text.and_then(|text| Scalar::from_text(&text, &column.ty)))
        });
        let answer = Answer {
            holds: holds.collect::<Result<_, Error>>()?,
            values: values.collect::<Result<_, Error>>()?,
        };
        // The database names only the first of several equal keys.
        let key = probe.keys.get(number::<usize>(row, 0)?);
        for (slot, _) in answers.iter_mut().zip(probe.keys).filter(|(_, other)| Some(*other) == key)
        {
            *slot = Some(answer.clone());
        }
    }
    Ok(answers)
}

impl Answer {
    pub fn holds(&self, condition: usize) -> bool {
        self.holds.get(condition) == Some(&true)
    }
}
