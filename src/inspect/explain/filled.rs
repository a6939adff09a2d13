//! An insert fills in a NULL tenant, owner or scope, so a copy of a row can differ from the row.

use super::row::Row;
use crate::Error;
use crate::guard::Call;
use crate::rule::{Condition, Operand, Predicate};
use crate::schema::{Column, Scalar};

/// What `row` must meet for a copy of it to meet `condition` once it is inserted.
pub(super) async fn as_inserted(
    call: &Call<'_>,
    row: &Row,
    mut condition: Condition,
) -> Result<Condition, Error> {
    for fill in call.decider().fills(&row.table).iter().filter(|fill| fill.replaces_null) {
        if row.meets(call, &[Condition::test(&fill.column, Predicate::IsNull)]).await? == [true]
            && let Some([value]) = values(call, &fill.value)
        {
            condition = with_value(call, &condition, &fill.column, value);
        }
    }
    Ok(condition)
}

/// Settles the tests of `column` for NULL and for equality, which are all that the walls make.
/// Any other test of it is left to the row as it is.
fn with_value(
    call: &Call<'_>,
    condition: &Condition,
    column: &Column,
    value: &Scalar,
) -> Condition {
    let settle = |part| with_value(call, part, column, value);
    match condition {
        Condition::All(parts) => Condition::all(parts.iter().map(settle)),
        Condition::Any(parts) => Condition::any(parts.iter().map(settle)),
        Condition::Not(inner) => settle(inner).negated(),
        Condition::From(source, inner) => Condition::From(source.clone(), Box::new(settle(inner))),
        Condition::Test(own, Predicate::IsNull) if **own == *column => Condition::FALSE,
        Condition::Test(own, Predicate::Equals(operand) | Predicate::In(operand))
            if **own == *column =>
        {
            values(call, operand)
                .map_or(condition.clone(), |all| Condition::Constant(all.contains(value)))
        }
        _ => condition.clone(),
    }
}

fn values<'a>(call: &'a Call<'_>, operand: &'a Operand) -> Option<&'a [Scalar]> {
    match operand {
        Operand::Fixed(values) => Some(values),
        Operand::Slot(slot, _) => Some(call.caller.slot(*slot)),
        Operand::Clock(_) | Operand::Caller(_) | Operand::Cell(..) => None,
    }
}
