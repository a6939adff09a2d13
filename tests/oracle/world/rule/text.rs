//! Rules in the rule language.

use sea_orm::DbBackend;
use serde_json::Value as Json;

use super::{Comparison, Lookup, Operand, Rule, Step, Test, Variable};
use crate::world::link::Link;
use crate::world::schema::SECOND_SCHEMA;
use crate::world::{World, join};

struct Writer<'a> {
    world: &'a World,
    /// The rule's own table.
    root: usize,
}

impl Rule {
    pub fn text(&self, world: &World, table: usize) -> String {
        Writer { world, root: table }.rule(self, table)
    }
}

impl Writer<'_> {
    fn rule(&self, rule: &Rule, table: usize) -> String {
        let text = |rule| self.rule(rule, table);
        match rule {
            Rule::Not(rule) => format!("~{}", text(rule)),
            Rule::And(left, right) => format!("({} & {})", text(left), text(right)),
            Rule::Or(left, right) => format!("({} | {})", text(left), text(right)),
            Rule::CanRead(link) => format!("Q({}__can='read')", self.up(link)),
            Rule::Lacks(step) => format!("Q({}__isnull=True)", self.step(step)),
            Rule::Caller(attribute, comparison) => {
                format!("Q(user.{}{})", attribute.name(), self.comparison(comparison))
            }
            Rule::Exists(other, inner) => {
                let inner = inner.as_ref().map(|rule| format!(", {}", self.rule(rule, *other)));
                format!("Exists({:?}{})", self.world.tables[*other].name, inner.unwrap_or_default())
            }
            Rule::Q(path, tests) => {
                let prefix = join(path.iter().map(|step| self.step(step) + "__"), "");
                let columns = &self.world.tables[path.last().map_or(table, Step::table)].columns;
                let keyword = |test: &Test| {
                    let column = name(&columns[test.column].name);
                    format!("{prefix}{column}{}", self.comparison(&test.comparison))
                };
                format!("Q({})", join(tests.iter().map(keyword), ", "))
            }
        }
    }

    fn step(&self, step: &Step) -> String {
        match step {
            Step::Parent(link) => self.up(link),
            Step::Children(link) => self.down(link),
            Step::Ancestors(_) => "self_or_ancestor".into(),
        }
    }

    fn up(&self, link: &Link) -> String {
        let column = &self.world.tables[link.child].columns[link.columns[0].0];
        match link.relation() {
            Some(relation) if !relation.by_column => relation.name.clone(),
            _ => column.name.trim_end_matches("_id").into(),
        }
    }

    fn down(&self, link: &Link) -> String {
        let table = &self.world.tables[link.child];
        let elsewhere = table.elsewhere && self.world.backend == DbBackend::Postgres;
        match link.relation().and_then(|relation| relation.reverse.clone()) {
            Some(reverse) => reverse,
            // A name in quotes is never short for another, so it then has its schema.
            None if elsewhere && table.name.contains(' ') => {
                name(&format!("{SECOND_SCHEMA}.{}", table.name))
            }
            None => name(&table.name),
        }
    }

    /// What follows the column's name.
    fn comparison(&self, Comparison { keys, lookup, operands }: &Comparison) -> String {
        let key = |key: &&str| match key.len() == 1 && *key != "0" {
            true => format!("__{key}"),
            false => format!("__{key:?}"),
        };
        let mut value = join(operands.iter().map(|operand| self.operand(operand)), ", ");
        if lookup.takes_list() && !matches!(operands[..], [Operand::Variable(it)] if it.is_list()) {
            value = format!("[{value}]");
        }
        let lookup = match lookup {
            Lookup::Eq if !keys.is_empty() => String::new(),
            Lookup::HasAny => "__has_any".into(),
            _ => format!("__{lookup:?}").to_lowercase(),
        };
        format!("{}{lookup}={value}", join(keys.iter().map(key), ""))
    }

    fn operand(&self, operand: &Operand) -> String {
        match operand {
            Operand::Literal(Json::Null) => "None".into(),
            Operand::Literal(Json::Bool(truth)) => ["False", "True"][usize::from(*truth)].into(),
            Operand::Literal(literal) => literal.to_string(),
            Operand::Variable(Variable::Uid) => "uid".into(),
            Operand::Variable(Variable::Cid) => "cid".into(),
            Operand::Variable(Variable::Cids) => "cids".into(),
            Operand::Variable(Variable::TenantId) => "tenant_id".into(),
            Operand::Variable(Variable::User(attribute)) => format!("user.{}", attribute.name()),
            Operand::Now(offset) if offset.is_empty() => "now".into(),
            Operand::Now(offset) => {
                let parts = offset.iter().map(|(unit, amount)| format!("{unit:?}={amount}"));
                format!("now({})", join(parts, ", ").to_lowercase())
            }
            Operand::Field(path, column) => {
                let table = &self.world.tables[path.last().map_or(self.root, |link| link.parent)];
                let prefix = join(path.iter().map(|link| self.up(link) + "__"), "");
                format!("F('{prefix}{}')", name(&table.columns[*column].name))
            }
        }
    }
}

fn name(name: &str) -> String {
    if name.contains(' ') { format!("\"{name}\"") } else { name.into() }
}
