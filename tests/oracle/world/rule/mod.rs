//! Rules, as trees.

mod generate;
mod text;

use serde_json::Value as Json;

use super::link::Link;

#[derive(Clone, PartialEq)]
pub enum Rule {
    /// Tests of one row at the end of a path.
    Q(Vec<Step>, Vec<Test>),
    /// The step leads to no row.
    Lacks(Step),
    /// The caller may read the parent.
    CanRead(Link),
    /// A test of an attribute, against literals.
    Caller(Attribute, Comparison),
    Exists(usize, Option<Box<Rule>>),
    Not(Box<Rule>),
    And(Box<Rule>, Box<Rule>),
    Or(Box<Rule>, Box<Rule>),
}

#[derive(Clone, PartialEq)]
pub enum Step {
    Parent(Link),
    Children(Link),
    /// To the row itself and all above it.
    Ancestors(Link),
}

#[derive(Clone, PartialEq)]
pub struct Test {
    pub column: usize,
    pub comparison: Comparison,
}

#[derive(Clone, PartialEq)]
pub struct Comparison {
    /// Keys in JSON, one inside another.
    pub keys: Vec<&'static str>,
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
    Gte,
    Lt,
    Lte,
    StartsWith,
    EndsWith,
    Contains,
    IContains,
    IExact,
    Has,
    HasAny,
}

#[derive(Clone, PartialEq)]
pub enum Operand {
    Literal(Json),
    Variable(Variable),
    /// `now`, plus so many of each unit.
    Now(Vec<(Unit, i64)>),
    /// `F`: a column of the rule's own row, or of the parent that these links lead to.
    Field(Vec<Link>, usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    Weeks,
    Days,
    Hours,
    Minutes,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Variable {
    Uid,
    Cid,
    Cids,
    TenantId,
    User(Attribute),
}

/// A caller can lack any of these, or have a value of another type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Attribute {
    /// Text.
    Region,
    /// A number.
    Rank,
    /// A boolean.
    Mfa,
    /// A list of texts.
    Teams,
    /// An object with a number at the key `a`.
    Plan,
}

impl Step {
    pub fn link(&self) -> &Link {
        let (Step::Parent(link) | Step::Children(link) | Step::Ancestors(link)) = self;
        link
    }

    pub fn table(&self) -> usize {
        match self {
            Step::Parent(link) | Step::Ancestors(link) => link.parent,
            Step::Children(link) => link.child,
        }
    }
}

impl Lookup {
    pub fn is_negative(self) -> bool {
        matches!(self, Lookup::Neq | Lookup::Nin)
    }

    pub fn is_equality(self) -> bool {
        matches!(self, Lookup::Eq | Lookup::Neq | Lookup::In | Lookup::Nin)
    }

    pub fn takes_list(self) -> bool {
        matches!(self, Lookup::In | Lookup::Nin | Lookup::HasAny)
    }

    pub fn is_about_items(self) -> bool {
        matches!(self, Lookup::Has | Lookup::HasAny)
    }
}

impl Variable {
    pub fn is_list(self) -> bool {
        matches!(self, Variable::Cids | Variable::User(Attribute::Teams))
    }
}

impl Attribute {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl Rule {
    /// The rule and all inside it, each with the table that it is about.
    pub fn parts(&self, table: usize) -> Vec<(usize, &Rule)> {
        let inner = match self {
            Rule::Exists(other, Some(rule)) => rule.parts(*other),
            Rule::Not(rule) => rule.parts(table),
            Rule::And(left, right) | Rule::Or(left, right) => {
                [left.parts(table), right.parts(table)].concat()
            }
            _ => Vec::new(),
        };
        [vec![(table, self)], inner].concat()
    }

    /// The answer, where empty lists settle it for every row and caller.
    fn settled(&self) -> Option<bool> {
        let join = |left: &Rule, right: &Rule, wins: bool| match (left.settled(), right.settled()) {
            (left, right) if left == Some(wins) || right == Some(wins) => Some(wins),
            (left, right) => left.and(right),
        };
        match self {
            Rule::Q(path, tests) => {
                let is = |answer, Test { comparison, .. }: &Test| {
                    comparison.operands.is_empty() && comparison.lookup.is_negative() == answer
                };
                let has_row = !path.iter().any(|step| matches!(step, Step::Children(_)));
                if tests.iter().any(|test| is(false, test)) {
                    return Some(false);
                }
                (has_row && tests.iter().all(|test| is(true, test))).then_some(true)
            }
            Rule::Exists(_, Some(rule)) => rule.settled().filter(|holds| !holds),
            Rule::Not(rule) => rule.settled().map(|holds| !holds),
            Rule::And(left, right) => join(left, right, false),
            Rule::Or(left, right) => join(left, right, true),
            _ => None,
        }
    }

    /// Its parts, without those that are settled or lie in one that is.
    pub fn unsettled_parts(&self, table: usize) -> Vec<(usize, &Rule)> {
        let mut parts = self.parts(table);
        let settled = parts.iter().filter(|(_, part)| part.settled().is_some());
        let gone: Vec<_> = settled.flat_map(|(table, part)| part.parts(*table)).collect();
        parts.retain(|(_, part)| gone.iter().all(|(_, other)| !std::ptr::eq(*part, *other)));
        parts
    }

    /// Its own tests, without those of the rules inside it.
    pub fn tests(&self) -> &[Test] {
        if let Rule::Q(_, tests) = self { tests } else { &[] }
    }

    /// The operands of those.
    pub fn operands(&self) -> impl Iterator<Item = &Operand> {
        self.tests().iter().flat_map(|test| &test.comparison.operands)
    }

    /// Its own steps, with those of `can` and `F`.
    pub fn steps(&self) -> Vec<Step> {
        let mut steps = match self {
            Rule::Q(path, _) => path.clone(),
            Rule::Lacks(step) => vec![step.clone()],
            Rule::CanRead(link) => vec![Step::Parent(link.clone())],
            _ => Vec::new(),
        };
        for operand in self.operands() {
            if let Operand::Field(path, _) = operand {
                steps.extend(path.iter().cloned().map(Step::Parent));
            }
        }
        steps
    }

    /// Whether, as a rule of the table `on`, it tests this column or follows it.
    pub fn names(&self, on: usize, (table, column): (usize, usize)) -> bool {
        let follows = |step: &Step| {
            let link = step.link();
            link.parent == table && link.to().contains(&column)
                || link.child == table && link.reads(column)
        };
        let is_field = |operand: &Operand| {
            let Operand::Field(links, at) = operand else { return false };
            (links.last().map_or(on, |link| link.parent), *at) == (table, column)
        };
        let reads = |(at, part): (usize, &Rule)| {
            let ends_here =
                matches!(part, Rule::Q(path, _) if path.last().map_or(at, Step::table) == table);
            ends_here && part.tests().iter().any(|test| test.column == column)
                || part.operands().any(is_field)
                || part.steps().iter().any(follows)
        };
        self.parts(on).into_iter().any(reads)
    }

    /// The tables in which it looks for rows.
    pub fn reaches(&self, table: usize) -> Vec<usize> {
        let reached = |(_, part): (usize, &Rule)| match part {
            Rule::Exists(table, _) => vec![*table],
            _ => part.steps().iter().map(Step::table).collect(),
        };
        self.parts(table).into_iter().flat_map(reached).collect()
    }
}
