//! Field rules: the cells that they hide, and the updates that would reveal one.

use super::access::Access;
use super::write::{Ruling, States};
use crate::world::policy::{FieldRule, Op};
use crate::world::rule::{Operand, Rule};
use crate::world::schema::{Data, Role, Row};

impl Access<'_> {
    /// The global rules for a field, and those of the caller's groups.
    pub fn field_rules(&self, table: usize, column: usize) -> impl Iterator<Item = &FieldRule> {
        let rules = self.world.policy.models[table].field_rules.iter();
        rules.filter(move |rule| rule.fields.contains(&column) && self.is_in(rule.group))
    }

    /// All global rules, and one of the rules of the caller's groups if there are any.
    pub fn passes_field_rules(&self, data: &Data, table: usize, row: &Row, column: usize) -> bool {
        let holds = |rule: &FieldRule| self.meets(&rule.rule, data, table, row);
        let (global, own): (Vec<_>, Vec<_>) =
            self.field_rules(table, column).partition(|rule| rule.group.is_none());
        global.into_iter().all(holds) && (own.is_empty() || own.into_iter().any(holds))
    }

    /// Whether a field rule hides a cell of a row that the caller sees.
    pub fn misses_cells(&self, table: usize) -> bool {
        let data = &self.world.data;
        data[table].iter().any(|row| {
            (0..row.cells.len()).any(|at| !self.passes_field_rules(data, table, row, at))
                && self.allows(Op::Read, data, table, row)
        })
    }

    /// Whether a rule for the field reads the clock, another row by `F`, or a column that can be hidden. An update is
    /// then judged as an upsert is.
    pub fn is_incomparable(&self, table: usize, column: usize) -> bool {
        let can_hide = |at: &usize| {
            !self.has_field(Op::Read, table, *at)
                || self.world.policy.models[table].personal.contains(at)
                || self.field_rules(table, *at).next().is_some()
        };
        self.rules_behind(table, column).into_iter().any(|(on, rule)| {
            let parts = rule.parts(on);
            let mut operands = parts.iter().flat_map(|(_, part)| part.operands());
            let mut hidden = (0..self.world.tables[table].columns.len()).filter(can_hide);
            operands.any(|it| matches!(it, Operand::Now(_)))
                || parts.iter().any(|(_, part)| compares_two_rows(part, on))
                || hidden.any(|at| self.is_read_for(table, column, at))
        })
    }

    /// The rules for a field, and those that their `can` brings in, each with its table.
    fn rules_behind(&self, table: usize, column: usize) -> Vec<(usize, &Rule)> {
        let mut all: Vec<_> = self.field_rules(table, column).map(|it| (table, &it.rule)).collect();
        let (mut asked, mut next) = (Vec::new(), 0);
        while let Some((on, rule)) = all.get(next).copied() {
            for (_, part) in rule.parts(on) {
                if let Rule::CanRead(link) = part
                    && !asked.contains(&link.parent)
                {
                    asked.push(link.parent);
                    let rules = self.world.policy.models[link.parent].rules.iter();
                    let rules = rules.filter(|it| it.ops.contains(&Op::Read));
                    all.extend(rules.map(|it| (link.parent, &it.rule)));
                }
            }
            next += 1;
        }
        all
    }

    /// Whether the column `at` has a say in whether a field that is under a rule shows.
    fn is_read_for(&self, table: usize, column: usize, at: usize) -> bool {
        let rules = self.rules_behind(table, column);
        let is_personal = self.world.policy.models[table].personal.contains(&column);
        rules.iter().any(|(on, rule)| rule.names(*on, (table, at)))
            || !rules.is_empty()
                && is_personal
                && self.world.tables[table].find(Role::Project) == Some(at)
    }

    /// Whether an update may change a row so, as far as one of its fields goes.
    pub fn may_update_beside(
        &self,
        (table, column): (usize, usize),
        (old, new): (&Row, &Row),
        states: &States,
    ) -> Ruling {
        let passes = |data, row| self.passes_field_rules(data, table, row, column);
        if passes(states.before, old) || !passes(states.after, new) {
            return Ruling::Allowed;
        }
        // Something else can still hide the field, or its row.
        let shows = !self.is_hidden(states.after, table, new, column)
            && self.allows(Op::Read, states.after, table, new);
        if shows { Ruling::Denied } else { Ruling::Open }
    }

    /// The same for an upsert, which may change what a rule reads only where the field shows. An
    /// `unsteady` column is not known to keep its value.
    pub fn may_upsert_beside(
        &self,
        (table, column): (usize, usize),
        (old, new): (&Row, &Row),
        states: &States,
        unsteady: &[usize],
    ) -> Ruling {
        let passes = |data, row| self.passes_field_rules(data, table, row, column);
        let may_change = |at: &usize| old.cells[*at] != new.cells[*at] || unsteady.contains(at);
        let mut changed = (0..old.cells.len()).filter(may_change);
        let shows = passes(states.before, old)
            && passes(states.after, old)
            && !self.is_private(table, old, column);
        if shows || !changed.any(|at| self.is_read_for(table, column, at)) {
            Ruling::Allowed
        } else if passes(states.before, new) {
            self.may_update_beside((table, column), (old, new), states).max(Ruling::Open)
        } else {
            Ruling::Open
        }
    }
}

fn compares_two_rows(part: &Rule, table: usize) -> bool {
    let has_field = |rule: &Rule, steps: usize| {
        let mut operands = rule.operands();
        operands.any(|it| matches!(it, Operand::Field(links, _) if links.len() + steps > 0))
    };
    match part {
        Rule::Q(path, _) => has_field(part, path.len()),
        Rule::Exists(_, Some(inner)) => inner.parts(table).iter().any(|(_, it)| has_field(it, 1)),
        _ => false,
    }
}
