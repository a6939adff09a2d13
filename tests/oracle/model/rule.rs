//! The value of a rule for one row.

use std::mem::discriminant;

use serde_json::{Value as Json, json};

use super::access::Access;
use super::link::{follow, parents};
use super::lookup::{holds, inside, instant, spelt};
use crate::world::link::Link;
use crate::world::policy::Op;
use crate::world::rule::{Attribute, Comparison, Operand, Rule, Step, Test, Unit, Variable};
use crate::world::schema::{Data, Row};
use crate::world::value::{Type, Value, moment};

/// Ordered so that "and" is the minimum and "or" the maximum.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Truth {
    No,
    Unknown,
    Yes,
}

impl From<bool> for Truth {
    fn from(holds: bool) -> Truth {
        if holds { Truth::Yes } else { Truth::No }
    }
}

impl Truth {
    fn not(self) -> Truth {
        if self == Truth::Unknown { self } else { (self == Truth::No).into() }
    }
}

impl Comparison {
    /// Puts together what `one` says of each operand.
    fn truth(&self, one: impl Fn(&Operand) -> Truth) -> Truth {
        let any = self.operands.iter().map(one).max().unwrap_or(Truth::No);
        if self.lookup.is_negative() { any.not() } else { any }
    }
}

/// A rule being asked of a row.
#[derive(Clone, Copy)]
struct Question<'a> {
    access: &'a Access<'a>,
    data: &'a Data,
    /// The rule's own table and row, where `F` starts.
    root: (usize, &'a Row),
}

impl Access<'_> {
    /// Whether `row` meets the rule, with paths leading into `data`.
    pub fn meets(&self, rule: &Rule, data: &Data, table: usize, row: &Row) -> bool {
        self.truth(rule, data, table, row) == Truth::Yes
    }

    /// Whether the rule is true or unknown, which is when a lock holds.
    pub fn may_meet(&self, rule: &Rule, data: &Data, table: usize, row: &Row) -> bool {
        self.truth(rule, data, table, row) != Truth::No
    }

    fn truth(&self, rule: &Rule, data: &Data, table: usize, row: &Row) -> Truth {
        Question { access: self, data, root: (table, row) }.rule(rule, table, row)
    }
}

impl Question<'_> {
    fn rule(&self, rule: &Rule, table: usize, row: &Row) -> Truth {
        let (world, data) = (self.access.world, self.data);
        let truth = |rule| self.rule(rule, table, row);
        match rule {
            Rule::Not(rule) => truth(rule).not(),
            Rule::And(left, right) => truth(left).min(truth(right)),
            Rule::Or(left, right) => truth(left).max(truth(right)),
            Rule::Q(path, tests) => {
                let searches = path.iter().any(|step| !matches!(step, Step::Parent(_)));
                let least = if searches { self.least(rule, table) } else { Truth::No };
                self.path(path, tests, table, Some(row)).max(least)
            }
            Rule::Lacks(step) => follow(world, data, step, row).is_empty().into(),
            Rule::CanRead(link) => parents(world, data, link, row)
                .into_iter()
                .any(|parent| self.access.allows(Op::Read, data, link.parent, parent))
                .into(),
            Rule::Caller(attribute, comparison) => self.caller(*attribute, comparison),
            Rule::Exists(other, None) => (!data[*other].is_empty()).into(),
            Rule::Exists(other, Some(inner)) => {
                let each = data[*other].iter().map(|row| self.rule(inner, *other, row));
                each.fold(self.least(inner, *other), Truth::max)
            }
        }
    }

    /// What a search for rows comes to if it finds none. With an unknown lookup, it is never false.
    fn least(&self, rule: &Rule, table: usize) -> Truth {
        let is_unknown = |(table, part): (usize, &Rule)| match part {
            Rule::Caller(attribute, test) => self.caller(*attribute, test) == Truth::Unknown,
            Rule::Q(path, tests) => tests.iter().any(|Test { column, comparison }| {
                let end = &self.access.world.tables[path.last().map_or(table, Step::table)];
                let ty = end.columns[*column].ty;
                comparison.operands.iter().any(|operand| self.values(operand, ty).is_none())
            }),
            _ => false,
        };
        if rule.unsettled_parts(table).into_iter().any(is_unknown) {
            Truth::Unknown
        } else {
            Truth::No
        }
    }

    /// A `row` of `None` is a missing parent, which acts as a row of NULLs.
    fn path(&self, path: &[Step], tests: &[Test], table: usize, row: Option<&Row>) -> Truth {
        let Some((step, rest)) = path.split_first() else {
            return tests.iter().map(|test| self.test(test, table, row)).min().unwrap();
        };
        let rows = row.map_or(Vec::new(), |row| follow(self.access.world, self.data, step, row));
        if rows.is_empty() && !matches!(step, Step::Children(_)) {
            return self.path(rest, tests, step.table(), None);
        }
        let each = rows.into_iter().map(|row| self.path(rest, tests, step.table(), Some(row)));
        each.fold(Truth::No, Truth::max)
    }

    fn test(&self, Test { column, comparison }: &Test, table: usize, row: Option<&Row>) -> Truth {
        let ty = self.access.world.tables[table].columns[*column].ty;
        let cell = row.map_or(&Value::Null, |row| &row.cells[*column]);
        let Comparison { keys, lookup, .. } = comparison;
        // A whole column is NULL or not, whatever JSON it holds.
        if keys.is_empty() && comparison.operands == [Operand::Literal(Json::Null)] {
            return comparison.truth(|_| (*cell == Value::Null).into());
        }
        let whole = cell.parsed(ty);
        comparison.truth(|operand| {
            let Some(values) = self.values(operand, ty) else { return Truth::Unknown };
            let Some(left) = whole.as_ref().map(|whole| inside(whole, keys)) else {
                // Not valid JSON. A test against nothing, as an `F` that is NULL, is false even so.
                return if values.is_empty() { Truth::No } else { Truth::Unknown };
            };
            let meets = |right: Json| match ty {
                _ if ty.is_time() => holds(*lookup, &instant(left.clone()), &instant(right)),
                // Only `F` brings an integer and a text together.
                Type::Int | Type::Text if left.is_number() != right.is_number() => {
                    holds(*lookup, &spelt(left.clone()), &spelt(right))
                }
                _ => holds(*lookup, left, &right),
            };
            values.into_iter().any(meets).into()
        })
    }

    fn caller(&self, attribute: Attribute, comparison: &Comparison) -> Truth {
        let value = inside(&self.access.caller.attributes[attribute.name()], &comparison.keys);
        comparison.truth(|operand| {
            let Operand::Literal(literal) = operand else { panic!("not a literal") };
            let readable = match comparison.lookup.is_about_items() {
                true => value.is_array(),
                false => discriminant(value) == discriminant(literal) && *value != "",
            };
            if readable { holds(comparison.lookup, value, literal).into() } else { Truth::Unknown }
        })
    }

    /// What an operand stands for beside a column of this type. `None` is unknown.
    fn values(&self, operand: &Operand, ty: Type) -> Option<Vec<Json>> {
        let caller = self.access.caller;
        let ids = match operand {
            Operand::Literal(value) => return Some(vec![value.clone()]),
            Operand::Field(path, column) => return Some(Vec::from_iter(self.field(path, *column))),
            Operand::Now(offset) => return Some(vec![now(offset, ty)]),
            Operand::Variable(Variable::User(attribute)) => {
                let value = &caller.attributes[attribute.name()];
                let values = value.as_array().cloned().unwrap_or_else(|| vec![value.clone()]);
                let fits = |value: &Json| match ty.item().unwrap_or(ty) {
                    _ if value.is_null() || *value == "" => false,
                    Type::Int => value.is_number(),
                    Type::Bool => value.is_boolean(),
                    Type::Text => value.is_string(),
                    _ => true,
                };
                return values.iter().all(fits).then_some(values);
            }
            Operand::Variable(Variable::Uid) => caller.id.as_slice(),
            Operand::Variable(Variable::TenantId) => caller.tenant.as_slice(),
            Operand::Variable(Variable::Cid) => caller.companies.get(..1).unwrap_or_default(),
            Operand::Variable(Variable::Cids) => &caller.companies,
        };
        (!ids.is_empty()).then(|| ids.iter().map(|id| json!(id)).collect())
    }

    /// `None` for a NULL, which equals nothing.
    fn field(&self, path: &[Link], column: usize) -> Option<Json> {
        let (world, (mut table, mut row)) = (self.access.world, self.root);
        for link in path {
            (table, row) = (link.parent, *parents(world, self.data, link, row).first()?);
        }
        row.cells[column].parsed(world.tables[table].columns[column].ty).filter(|it| !it.is_null())
    }
}

fn now(offset: &[(Unit, i64)], ty: Type) -> Json {
    let minutes = |(unit, amount): &(Unit, i64)| match unit {
        Unit::Weeks => amount * 7 * 24 * 60,
        Unit::Days => amount * 24 * 60,
        Unit::Hours => amount * 60,
        Unit::Minutes => *amount,
    };
    let moment = moment(offset.iter().map(minutes).sum());
    json!(if ty == Type::Date { moment.date().to_string() } else { moment.to_string() })
}
