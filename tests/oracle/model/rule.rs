//! The value of a rule for one row.

use super::access::Access;
use crate::world::policy::Op;
use crate::world::rule::{Lookup, Operand, Rule, Step, Test, Variable};
use crate::world::schema::{Data, Role, Row, Value};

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
        let truth = |rule| self.truth(rule, data, table, row);
        match rule {
            Rule::Not(rule) => truth(rule).not(),
            Rule::And(left, right) => truth(left).min(truth(right)),
            Rule::Or(left, right) => truth(left).max(truth(right)),
            Rule::Q(path, tests) => self.follow(path, tests, data, table, Some(row)),
            Rule::CanRead(to) => data[*to]
                .iter()
                .filter(|parent| self.is_child(table, row, *to, parent))
                .any(|parent| self.allows(Op::Read, data, *to, parent))
                .into(),
        }
    }

    fn is_child(&self, table: usize, row: &Row, to: usize, parent: &Row) -> bool {
        let tables = &self.world.tables;
        row.cells[tables[table].find(Role::Parent(to)).unwrap()] == parent.cells[tables[to].id()]
    }

    /// A `row` of `None` is a missing parent, which acts as a row of NULLs.
    fn follow(
        &self,
        path: &[Step],
        tests: &[Test],
        data: &Data,
        table: usize,
        row: Option<&Row>,
    ) -> Truth {
        match path.split_first() {
            None => {
                let cell = |test: &Test| row.map_or(&Value::Null, |row| &row.cells[test.column]);
                tests.iter().map(|test| self.test(test, cell(test))).min().unwrap()
            }
            Some((&Step::Parent(to), rest)) => {
                let is_parent =
                    |other: &&Row| row.is_some_and(|row| self.is_child(table, row, to, other));
                self.follow(rest, tests, data, to, data[to].iter().find(is_parent))
            }
            Some((&Step::Children(of), rest)) => {
                let mut operands = tests.iter().flat_map(|test| &test.operands);
                let lacking = operands.any(|operand| self.values(operand).is_empty());
                data[of]
                    .iter()
                    .filter(|other| row.is_some_and(|row| self.is_child(of, other, table, row)))
                    .map(|child| self.follow(rest, tests, data, of, Some(child)))
                    .fold(if lacking { Truth::Unknown } else { Truth::No }, Truth::max)
            }
        }
    }

    fn test(&self, test: &Test, cell: &Value) -> Truth {
        let holds = |value: &Value| match (test.lookup, cell, value) {
            (Lookup::Eq | Lookup::Neq | Lookup::In | Lookup::Nin, ..) => cell == value,
            (_, Value::Null, _) => false,
            (Lookup::Gt, ..) => cell > value,
            (Lookup::Lte, ..) => cell <= value,
            (Lookup::StartsWith, Value::Text(text), Value::Text(part)) => text.starts_with(part),
            (Lookup::Contains, Value::Text(text), Value::Text(part)) => text.contains(part),
            (Lookup::IContains, Value::Text(text), Value::Text(part)) => {
                text.to_lowercase().contains(&part.to_lowercase())
            }
            _ => panic!("a text lookup on a number"),
        };
        let one = |operand| match &self.values(operand)[..] {
            [] => Truth::Unknown,
            values => values.iter().any(holds).into(),
        };
        let any = test.operands.iter().map(one).max().unwrap_or(Truth::No);
        if matches!(test.lookup, Lookup::Neq | Lookup::Nin) { any.not() } else { any }
    }

    /// Empty for a variable that the caller lacks.
    fn values(&self, operand: &Operand) -> Vec<Value> {
        let caller = self.caller;
        let numbers = match operand {
            Operand::Literal(value) => return vec![value.clone()],
            Operand::Variable(Variable::Region) => {
                let known = |region: &Value| *region != Value::Text(String::new());
                return Vec::from_iter(caller.region.clone().filter(known));
            }
            Operand::Variable(Variable::Uid) => caller.id.as_slice(),
            Operand::Variable(Variable::TenantId) => caller.tenant.as_slice(),
            Operand::Variable(Variable::Cid) => caller.companies.get(..1).unwrap_or_default(),
            Operand::Variable(Variable::Cids) => &caller.companies,
        };
        numbers.iter().copied().map(Value::Int).collect()
    }
}
