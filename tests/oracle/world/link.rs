//! What leads from the rows of one table to those of another: foreign keys and `Relation` records.

use super::schema::{Column, Role, Table};
use super::value::{Type, Value};
use crate::dice::Dice;

#[derive(Clone, PartialEq)]
pub struct Link {
    pub child: usize,
    pub parent: usize,
    /// Each column of the child, with the parent's that it names.
    pub columns: Vec<(usize, usize)>,
    pub origin: Origin,
}

#[derive(Clone, PartialEq)]
pub enum Origin {
    ForeignKey,
    Relation(Relation),
    /// A `parent_id` that nothing declares. It is only a tree.
    Convention,
}

#[derive(Clone, PartialEq)]
pub struct Relation {
    pub name: String,
    pub when: Option<(usize, Vec<Value>)>,
    pub reverse: Option<String>,
    /// Rules call it by its column, as they would a foreign key.
    pub by_column: bool,
}

impl Link {
    pub fn relation(&self) -> Option<&Relation> {
        if let Origin::Relation(relation) = &self.origin { Some(relation) } else { None }
    }

    pub fn when(&self) -> Option<&(usize, Vec<Value>)> {
        self.relation()?.when.as_ref()
    }

    pub fn is_declared(&self) -> bool {
        self.origin != Origin::Convention
    }

    pub fn to(&self) -> Vec<usize> {
        self.columns.iter().map(|(_, to)| *to).collect()
    }

    /// Whether a row has one parent at most.
    pub fn is_to_one(&self, tables: &[Table]) -> bool {
        tables[self.parent].unique_keys().contains(&self.to())
    }

    /// Whether this column of the child has a say in which parent it has.
    pub fn reads(&self, column: usize) -> bool {
        self.columns.iter().any(|(from, _)| *from == column)
            || self.when().is_some_and(|(at, _)| *at == column)
    }

    /// Whether the step from the parent has a name that means nothing else.
    pub fn has_step_back(&self, links: &[Link]) -> bool {
        let Some(relation) = self.relation() else { return self.is_declared() };
        let rivals = links.iter().filter(|other| {
            (other.child, other.parent) == (self.child, self.parent)
                && other.is_declared()
                && other.when().is_none()
        });
        // The step up by a composite key has its table's name too.
        let namesake = links.iter().any(|other| {
            (other.child, other.parent) == (self.parent, self.child) && other.columns.len() > 1
        });
        relation.reverse.is_some() || relation.when.is_none() && rivals.count() == 1 && !namesake
    }
}

/// The link that `self_or_ancestor` follows.
pub fn tree<'a>(tables: &[Table], links: &'a [Link], table: usize) -> Option<&'a Link> {
    let columns = &tables[table].columns;
    let is_tree = |link: &&Link| {
        (link.child, link.parent) == (table, table)
            && link.when().is_none()
            && matches!(link.columns[..], [(from, to)] if columns[from].ty == columns[to].ty)
    };
    let (declared, undeclared): (Vec<_>, Vec<_>) =
        links.iter().filter(is_tree).partition(|link| link.is_declared());
    match declared[..] {
        [] => undeclared.first().copied(),
        [only] => Some(only),
        _ => declared.into_iter().find(|link| columns[link.columns[0].0].name == "parent_id"),
    }
}

pub fn links(dice: &Dice, tables: &[Table]) -> Vec<Link> {
    let mut links = Vec::new();
    for (child, table) in tables.iter().enumerate() {
        for (at, column) in table.columns.iter().enumerate() {
            let dice = &dice.fork();
            let to_key = |parent: usize, origin| {
                let columns = vec![(at, tables[parent].id())];
                Link { child, parent, columns, origin }
            };
            let relations = |percents: &[usize]| {
                let made = percents.iter().enumerate().filter_map(|(number, percent)| {
                    let name = format!("{child}_{at}_{number}");
                    dice.maybe(*percent, |dice| relation(dice, tables, (child, at), &name))?
                });
                made.collect::<Vec<_>>()
            };
            match column.role {
                Role::Parent(parent) => links.push(to_key(parent, Origin::ForeignKey)),
                Role::Loose(_) if column.name == "parent_id" => {
                    let declared = dice.maybe(60, |dice| Relation {
                        name: "parent".into(),
                        when: None,
                        reverse: dice.maybe(50, |_| "below".into()),
                        by_column: false,
                    });
                    links
                        .push(to_key(child, declared.map_or(Origin::Convention, Origin::Relation)));
                }
                Role::Loose(_) => {
                    let mut made = relations(&[95, 40]);
                    if let [Link { origin: Origin::Relation(only), columns, .. }] = &mut made[..] {
                        only.by_column =
                            dice.chance(35) && only.when.is_none() && columns.len() == 1;
                    }
                    links.extend(made);
                }
                Role::Owner | Role::Tenant => links.extend(relations(&[35])),
                Role::Key | Role::Plain | Role::Unique | Role::Project => {}
            }
        }
    }
    links
}

/// A relation from this column, if some table has keys like its values.
fn relation(
    dice: &Dice,
    tables: &[Table],
    (child, at): (usize, usize),
    name: &str,
) -> Option<Link> {
    let own = &tables[child];
    let ty = if let Role::Loose(ty) = own.columns[at].role { ty } else { Type::Int };
    let fits = |table: &usize| tables[*table].columns[tables[*table].id()].ty == ty;
    let parent = dice.among((0..tables.len()).filter(fits))?;
    let to = &tables[parent];
    let is_number = |column: &Column| column.role == Role::Plain && column.ty == Type::Int;
    let other = dice.maybe(if ty == Type::Int { 25 } else { 0 }, |dice| {
        dice.among(to.with(|column| {
            column.role == Role::Unique
                || column.role == Role::Plain && ["n", "s"].contains(&&column.name[..])
        }))
    });
    let mut columns = vec![(at, other.flatten().unwrap_or(to.id()))];
    if let Some(part) = to.key().into_iter().find(|part| *part != to.id())
        && other.is_none()
    {
        columns.push((*dice.pick(&own.with(is_number)), part));
        columns.sort_by_key(|(_, to)| *to);
    }
    let when = dice.maybe(40, |dice| {
        let kind = *dice.pick(&own.with(|it| it.role == Role::Plain && it.ty.is_simple()));
        let value = |_| Value::sample(dice, own.columns[kind].ty);
        (kind, (0..=dice.below(4)).map(value).collect())
    });
    let reverse = dice.maybe(65, |_| format!("back{name}"));
    let relation = Relation { name: format!("rel{name}"), when, reverse, by_column: false };
    Some(Link { child, parent, columns, origin: Origin::Relation(relation) })
}
