//! Makes up rules that fit a world's tables.

use serde_json::Value as Json;

use super::{Attribute, Comparison, Lookup, Operand, Rule, Step, Test, Unit, Variable};
use crate::dice::Dice;
use crate::world::World;
use crate::world::link::{Link, tree};
use crate::world::schema::{Column, Role};
use crate::world::value::{KEYS, Type, Value, scalar};

#[derive(Clone, Copy)]
struct Place<'a> {
    world: &'a World,
    /// The rule's own table, where `F` starts.
    root: usize,
    /// Another, inside `Exists`.
    table: usize,
    negated: bool,
    /// `can` may ask about the tables before this one, so it has no cycle.
    delegates_below: usize,
}

impl Rule {
    pub fn generate(dice: &Dice, world: &World, table: usize) -> Rule {
        Place { world, root: table, table, negated: false, delegates_below: table }.rule(dice, 2)
    }

    /// A test of one of the row's own numbers, which an update can easily turn.
    pub fn of_a_number(dice: &Dice, world: &World, table: usize) -> Rule {
        let place = Place { world, root: table, table, negated: false, delegates_below: 0 };
        let numbers = world.tables[table].with(|it| it.role == Role::Plain && it.ty == Type::Int);
        let column = *dice.pick(&numbers);
        Rule::Q(
            Vec::new(),
            vec![Test { column, comparison: place.comparison(dice, table, column) }],
        )
    }

    /// A rule with no `can`, which means the same under any policy.
    pub fn self_contained(dice: &Dice, world: &World, table: usize) -> Rule {
        let place = Place { world, root: table, table, negated: false, delegates_below: 0 };
        place.rule(dice, 1 + dice.weighted(&[5, 4, 1]))
    }
}

impl Place<'_> {
    fn rule(self, dice: &Dice, depth: usize) -> Rule {
        let dice = &dice.fork();
        let part = |place: Place| Box::new(place.rule(dice, depth - 1));
        let made = match dice.weighted(&[20, depth * 4, depth * 2, depth * 6, 3, 3, depth * 3, 1]) {
            1 => Some(Rule::Not(part(Place { negated: !self.negated, ..self }))),
            2 => Some(Rule::And(part(self), part(self))),
            3 => Some(Rule::Or(part(self), part(self))),
            4 if !self.negated => {
                let parents = self.parents(self.table);
                let link = dice.among(parents.filter(|link| link.parent < self.delegates_below));
                link.map(Rule::CanRead)
            }
            5 => Some(caller_test(dice)),
            6 => {
                let table = dice.below(self.world.tables.len());
                let inside = Place { table, ..self };
                // Untied, nearly every one would hold for every row.
                let tie = dice.maybe(60, |dice| inside.tie(dice)).flatten();
                let inner = dice.chance(if tie.is_some() { 70 } else { 90 }).then(|| part(inside));
                let both = tie.map(Box::new).into_iter().chain(inner);
                Some(Rule::Exists(table, both.reduce(|tie, inner| Rule::And(tie, inner).into())))
            }
            7 => {
                let steps = self.steps(self.table).into_iter();
                let fits = |step: &Step| !matches!(step, Step::Ancestors(_)) && reads_key(step);
                dice.among(steps.filter(fits)).map(Rule::Lacks)
            }
            _ => None,
        };
        made.unwrap_or_else(|| self.q(dice))
    }

    /// That a number of this row equals one of the rule's own.
    fn tie(self, dice: &Dice) -> Option<Rule> {
        let is_number = |column: &Column| column.ty == Type::Int;
        let column = *dice.pick(&self.world.tables[self.table].with(is_number));
        let operands = vec![self.field(dice, is_number)?];
        let comparison = Comparison { keys: Vec::new(), lookup: Lookup::Eq, operands };
        Some(Rule::Q(Vec::new(), vec![Test { column, comparison }]))
    }

    fn parents(self, table: usize) -> impl Iterator<Item = Link> {
        let links = self.world.links.iter();
        links.filter(move |link| link.child == table && link.is_declared()).cloned()
    }

    fn steps(self, table: usize) -> Vec<Step> {
        let World { tables, links, .. } = self.world;
        let down = links.iter().filter(|link| link.parent == table && link.has_step_back(links));
        let above = tree(tables, links, table).cloned().map(Step::Ancestors);
        let up = self.parents(table).map(Step::Parent);
        up.chain(down.cloned().map(Step::Children)).chain(above).collect()
    }

    fn q(self, dice: &Dice) -> Rule {
        let (mut path, mut end) = (Vec::new(), self.table);
        for _ in 0..dice.weighted(&[10, 8, 3, 1]) {
            let steps = self.steps(end);
            let above = steps.iter().find(|step| matches!(step, Step::Ancestors(_))).cloned();
            let Some(step) = above.filter(|_| dice.chance(35)).or_else(|| dice.among(steps)) else {
                break;
            };
            end = step.table();
            path.push(step);
        }
        let table = &self.world.tables[end];
        let keys = path.last().is_none_or(reads_key);
        let mut columns = table.with(|column| keys || column.role != Role::Key);
        dice.shuffle(&mut columns);
        if dice.chance(35) {
            columns.sort_by_key(|at| table.columns[*at].ty.is_simple());
        }
        columns.truncate(1 + usize::from(dice.chance(20)));
        let test =
            |column: usize| Test { column, comparison: self.comparison(&dice.fork(), end, column) };
        Rule::Q(path, columns.into_iter().map(test).collect())
    }

    fn comparison(self, dice: &Dice, table: usize, column: usize) -> Comparison {
        let ty = self.world.tables[table].columns[column].ty;
        let cells = self.world.data[table].iter().map(|row| &row.cells[column]);
        let cell = dice.among(cells.filter_map(|cell| cell.parsed(ty)).filter(|it| !it.is_null()));
        let Aim { keys, in_list, value } = Aim::at(&dice.fork(), ty, cell.unwrap_or_default());
        if !ty.is_simple() && !ty.is_time() && keys.is_empty() && dice.chance(15) {
            let lookup = *dice.pick(&[Lookup::Eq, Lookup::Neq]);
            return Comparison { keys, lookup, operands: vec![Operand::Literal(Json::Null)] };
        }
        // What a key holds, or an item of a list, is tested as if it were of some simple type.
        let like = match ty {
            Type::Json if value.is_number() => Type::Int,
            Type::Json if value.is_string() => Type::Text,
            Type::Json if value.is_boolean() => Type::Bool,
            Type::Json => [Type::Int, Type::Text, Type::Bool][dice.weighted(&[5, 4, 1])],
            _ => ty.item().unwrap_or(ty),
        };
        let lookup = if like != ty && (keys.is_empty() || in_list != dice.chance(12)) {
            *dice.pick(&[Lookup::Has, Lookup::HasAny])
        } else {
            lookup(dice, like)
        };
        let literal = || {
            Operand::Literal(match ty {
                _ if dice.chance(15) && lookup.is_equality() => Json::Null,
                _ if dice.chance(55) && !value.is_null() => match value.as_str() {
                    Some(text) if lookup == Lookup::IExact => text.to_uppercase().into(),
                    _ => value.clone(),
                },
                Type::Json if lookup.is_equality() || lookup.is_about_items() => scalar(dice),
                _ => Value::sample(dice, like).json(like),
            })
        };
        let special = || match dice.weighted(&[8, if like.is_time() { 16 } else { 6 }, 5]) {
            0 => None,
            1 if like.is_time() => Some(now(dice)),
            1 => Some(Operand::Variable(variable(dice, like, lookup))),
            _ => self.field(dice, |column| match (like, column.ty) {
                (Type::Int, Type::Text) | (Type::Text, Type::Int) => {
                    like == ty && lookup.is_equality() && dice.chance(40)
                }
                (like, other) => like == other || like.is_time() && other.is_time(),
            }),
        };
        let operands = match special() {
            Some(Operand::Variable(list)) if list.is_list() => vec![Operand::Variable(list)],
            Some(operand) if lookup.takes_list() => vec![operand, literal()],
            Some(operand) => vec![operand],
            None if lookup.takes_list() => {
                (0..dice.weighted(&[1, 3, 6, 6])).map(|_| literal()).collect()
            }
            None => vec![literal()],
        };
        Comparison { keys, lookup, operands }
    }

    fn field(self, dice: &Dice, fits: impl Fn(&Column) -> bool) -> Option<Operand> {
        let (tables, mut path, mut end) = (&self.world.tables, Vec::new(), self.root);
        for _ in 0..dice.weighted(&[5, 4, 1]) {
            let parents = self.parents(end).filter(|link| link.is_to_one(tables));
            let Some(link) = dice.among(parents) else { break };
            end = link.parent;
            path.push(link);
        }
        let keys = path.last().is_none_or(|link| reads_key(&Step::Parent(link.clone())));
        let columns = tables[end].with(|column| (keys || column.role != Role::Key) && fits(column));
        Some(Operand::Field(path, dice.among(columns)?))
    }
}

/// A place in some row's cell, so that a test of it can go either way.
struct Aim {
    keys: Vec<&'static str>,
    in_list: bool,
    /// What is there, if it is neither a list nor an object.
    value: Json,
}

impl Aim {
    fn at(dice: &Dice, ty: Type, cell: Json) -> Aim {
        let (mut keys, mut value) = (Vec::new(), &cell);
        while ty == Type::Json
            && keys.len() < 3
            && dice.chance(if value.is_object() { 92 } else { 15 })
        {
            let present = dice.among(KEYS.into_iter().filter(|key| value.get(key).is_some()));
            let key = present.filter(|_| !dice.chance(12)).unwrap_or_else(|| *dice.pick(&KEYS));
            keys.push(key);
            value = &value[key];
        }
        let item = value.as_array().and_then(|items| dice.among(items)).unwrap_or(value);
        let is_scalar = !item.is_array() && !item.is_object();
        Aim {
            keys,
            in_list: value.is_array(),
            value: if is_scalar { item.clone() } else { Json::Null },
        }
    }
}

/// Whether `step__id` is the key of the row that the step leads to. Under a column's name, it is
/// that column.
fn reads_key(step: &Step) -> bool {
    !matches!(step, Step::Parent(link) if link.relation().is_none_or(|it| it.by_column))
}

fn lookup(dice: &Dice, ty: Type) -> Lookup {
    use Lookup::*;
    *dice.pick(match ty {
        Type::Bool => &[Neq, Eq][..],
        Type::Text => &[
            Neq, Neq, Neq, Eq, Eq, In, Nin, Nin, Gt, Gte, Lt, Lte, StartsWith, EndsWith, Contains,
            IContains, IExact, IExact, IExact,
        ],
        _ => &[Neq, Neq, Eq, Eq, In, Nin, Gt, Gte, Lt, Lte, Lte],
    })
}

fn variable(dice: &Dice, ty: Type, lookup: Lookup) -> Variable {
    use Variable::*;
    match (ty, lookup.takes_list() && dice.chance(60)) {
        (Type::Bool, _) => User(Attribute::Mfa),
        (Type::Text, true) => User(Attribute::Teams),
        (Type::Text, false) => User(Attribute::Region),
        (_, true) => Cids,
        (_, false) => *dice.pick(&[Uid, Uid, Cid, TenantId, User(Attribute::Rank)]),
    }
}

fn now(dice: &Dice) -> Operand {
    let amounts = [
        (Unit::Weeks, [-1, -1, 1]),
        (Unit::Days, [-1, 1, -7]),
        (Unit::Hours, [-24, -6, 1]),
        (Unit::Minutes, [-30, 60, -361]),
    ];
    let amount = |(unit, amounts): (Unit, [i64; 3])| (unit, *dice.pick(&amounts));
    Operand::Now(dice.subset(35, amounts).into_iter().map(amount).collect())
}

fn caller_test(dice: &Dice) -> Rule {
    use Attribute::*;
    let attribute = *dice.pick(&[Mfa, Rank, Region, Teams, Plan]);
    let ty = match attribute {
        Mfa => Type::Bool,
        Rank | Plan => Type::Int,
        Region | Teams => Type::Text,
    };
    let lookup = match attribute {
        Teams => *dice.pick(&[Lookup::Has, Lookup::HasAny]),
        _ => lookup(dice, ty),
    };
    let count = if lookup.takes_list() { 1 + dice.below(3) } else { 1 };
    let operands = (0..count).map(|_| Operand::Literal(Value::sample(dice, ty).json(ty)));
    let keys = if attribute == Plan { vec!["a"] } else { Vec::new() };
    Rule::Caller(attribute, Comparison { keys, lookup, operands: operands.collect() })
}
