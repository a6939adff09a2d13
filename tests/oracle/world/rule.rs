//! Record rules, and their text in the rule language.

use sea_orm::DbBackend;

use super::join;
use super::schema::{Role, SECOND_SCHEMA, Table, Type, Value};
use crate::dice::Dice;

#[derive(Clone, PartialEq)]
pub enum Rule {
    /// Tests of one row at the end of a path.
    Q(Vec<Step>, Vec<Test>),
    /// The caller may read the parent in this table.
    CanRead(usize),
    Not(Box<Rule>),
    And(Box<Rule>, Box<Rule>),
    Or(Box<Rule>, Box<Rule>),
}

/// A step to another table. Two tables have at most one foreign key between them.
#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Parent(usize),
    Children(usize),
}

#[derive(Clone, PartialEq)]
pub struct Test {
    pub column: usize,
    pub lookup: Lookup,
    pub operands: Vec<Operand>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lookup {
    Neq,
    Eq,
    In,
    Nin,
    Gt,
    Lte,
    StartsWith,
    Contains,
    IContains,
}

#[derive(Clone, PartialEq)]
pub enum Operand {
    Literal(Value),
    Variable(Variable),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Variable {
    Uid,
    Cid,
    Cids,
    TenantId,
    Region,
}

#[derive(Clone, Copy, PartialEq)]
enum Sign {
    Plain,
    Negated,
}

impl Step {
    pub fn table(self) -> usize {
        let (Step::Parent(table) | Step::Children(table)) = self;
        table
    }
}

impl Rule {
    pub fn generate(dice: &Dice, tables: &[Table], table: usize) -> Rule {
        Rule::nested(dice, tables, table, Sign::Plain, 2)
    }

    fn nested(dice: &Dice, tables: &[Table], table: usize, sign: Sign, depth: usize) -> Rule {
        let dice = &dice.fork();
        let part = |sign| Box::new(Rule::nested(dice, tables, table, sign, depth - 1));
        let parents = (0..table).filter(|to| tables[table].find(Role::Parent(*to)).is_some());
        match (dice.weighted(&[8, depth * 2, depth, depth * 3, 1]), dice.among(parents)) {
            (1, _) => {
                Rule::Not(part(if sign == Sign::Plain { Sign::Negated } else { Sign::Plain }))
            }
            (2, _) => Rule::And(part(sign), part(sign)),
            (3, _) => Rule::Or(part(sign), part(sign)),
            (4, Some(parent)) if sign == Sign::Plain => Rule::CanRead(parent),
            _ => Rule::q(dice, tables, table, sign),
        }
    }

    fn q(dice: &Dice, tables: &[Table], table: usize, sign: Sign) -> Rule {
        let (mut path, mut end) = (Vec::new(), table);
        for _ in 0..dice.weighted(&[5, 4, 1]) {
            let linked = |child: usize, parent| tables[child].find(Role::Parent(parent)).is_some();
            let up = (0..tables.len()).filter(|to| linked(end, *to)).map(Step::Parent);
            let down = (0..tables.len()).filter(|to| linked(*to, end)).map(Step::Children);
            let Some(step) = dice.among(up.chain(down)) else { break };
            path.push(step);
            end = step.table();
        }
        let mut columns = tables[end].with(|column| path.is_empty() || column.role != Role::Key);
        dice.shuffle(&mut columns);
        columns.truncate(1 + usize::from(dice.chance(20)));
        // Whether "unknown and false" about a child is unknown or false is not specified, and it
        // shows only under `~`.
        let to_many = path.iter().any(|step| matches!(step, Step::Children(_)));
        let variables = if to_many && sign == Sign::Negated && columns.len() > 1 { 0 } else { 35 };
        let test = |column| Test::generate(&dice.fork(), &tables[end], column, variables);
        Rule::Q(path, columns.into_iter().map(test).collect())
    }

    pub fn text(&self, tables: &[Table], table: usize, backend: DbBackend) -> String {
        let text = |rule: &Rule| rule.text(tables, table, backend);
        let link = |child: usize, parent| {
            &tables[child].columns[tables[child].find(Role::Parent(parent)).unwrap()].name
        };
        match self {
            Rule::Not(rule) => format!("~{}", text(rule)),
            Rule::And(left, right) => format!("({} & {})", text(left), text(right)),
            Rule::Or(left, right) => format!("({} | {})", text(left), text(right)),
            Rule::CanRead(parent) => format!("Q({}__can='read')", link(table, *parent)),
            Rule::Q(path, tests) => {
                let (mut prefix, mut end) = (String::new(), table);
                for step in path {
                    prefix += &match *step {
                        Step::Parent(to) => link(end, to).trim_end_matches("_id").to_owned(),
                        Step::Children(to) => child_name(&tables[to], backend),
                    };
                    prefix += "__";
                    end = step.table();
                }
                let keyword = |test: &Test| format!("{prefix}{}", test.text(&tables[end]));
                format!("Q({})", join(tests.iter().map(keyword), ", "))
            }
        }
    }

    /// The tables that the rule's paths pass through.
    pub fn reaches(&self) -> Vec<usize> {
        match self {
            Rule::Q(path, _) => path.iter().map(|step| step.table()).collect(),
            Rule::CanRead(parent) => vec![*parent],
            Rule::Not(rule) => rule.reaches(),
            Rule::And(left, right) | Rule::Or(left, right) => {
                [left.reaches(), right.reaches()].concat()
            }
        }
    }
}

/// A name in quotes is never short for another, so it then has its schema.
fn child_name(table: &Table, backend: DbBackend) -> String {
    let elsewhere = table.elsewhere && backend == DbBackend::Postgres;
    match elsewhere && table.name.contains(' ') {
        true => name(&format!("{SECOND_SCHEMA}.{}", table.name)),
        false => name(&table.name),
    }
}

fn name(name: &str) -> String {
    if name.contains(' ') { format!("\"{name}\"") } else { name.into() }
}

impl Test {
    fn generate(dice: &Dice, table: &Table, column: usize, variables: usize) -> Test {
        use Lookup::*;
        let ty = table.columns[column].ty;
        let lookup = *dice.pick(match ty {
            Type::Bool => &[Neq, Eq][..],
            Type::Int => &[Neq, Eq, In, Nin, Gt, Lte, Lte],
            Type::Text => &[Neq, Neq, Eq, In, Nin, Gt, Lte, StartsWith, Contains, IContains],
        });
        let variable = dice.maybe(variables, |dice| match ty {
            Type::Text => Variable::Region,
            _ if lookup == Nin || lookup == In && dice.chance(50) => Variable::Cids,
            _ => *dice.pick(&[Variable::Uid, Variable::Uid, Variable::Cid, Variable::TenantId]),
        });
        let literal = || {
            let null = dice.chance(15) && matches!(lookup, Eq | Neq | In | Nin);
            Operand::Literal(if null { Value::Null } else { Value::sample(dice, ty) })
        };
        let operands = match (variable.filter(|_| ty != Type::Bool), lookup) {
            (Some(Variable::Cids), _) => vec![Operand::Variable(Variable::Cids)],
            (Some(variable), In) => vec![Operand::Variable(variable), literal()],
            (Some(variable), _) => vec![Operand::Variable(variable)],
            (None, In | Nin) => (0..dice.weighted(&[1, 3, 6, 6])).map(|_| literal()).collect(),
            (None, _) => vec![literal()],
        };
        Test { column, lookup, operands }
    }

    fn text(&self, table: &Table) -> String {
        let column = &table.columns[self.column];
        let operand = |operand: &Operand| match operand {
            Operand::Literal(Value::Null) => "None".to_owned(),
            Operand::Literal(Value::Int(number)) if column.ty == Type::Bool => {
                ["False", "True"][*number as usize].into()
            }
            Operand::Literal(Value::Int(number)) => number.to_string(),
            Operand::Literal(Value::Text(text)) => format!("{text:?}"),
            Operand::Variable(variable) => variable.name().into(),
        };
        let mut value = join(self.operands.iter().map(operand), ", ");
        if matches!(self.lookup, Lookup::In | Lookup::Nin) && value != "cids" {
            value = format!("[{value}]");
        }
        format!("{}__{}={value}", name(&column.name), format!("{:?}", self.lookup).to_lowercase())
    }
}

impl Variable {
    pub fn name(self) -> &'static str {
        match self {
            Variable::Uid => "uid",
            Variable::Cid => "cid",
            Variable::Cids => "cids",
            Variable::TenantId => "tenant_id",
            Variable::Region => "user.region",
        }
    }
}
