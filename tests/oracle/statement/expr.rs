//! Expressions and conditions.

use sea_orm::DatabaseBackend::{MySql, Postgres, Sqlite};

use super::query::Place;
use super::text::{bound, note};
use super::{Author, Field, Scope};
use crate::dice::Dice;
use crate::world::join;
use crate::world::value::{Type, Value};

const COMPARISONS: [&str; 7] = ["=", "<>", "<=", ">=", "<", ">", "!="];

impl Author<'_> {
    pub(super) fn field(&self, dice: &Dice, field: &Field) -> String {
        let dice = &dice.fork();
        let name = self.name(dice, &field.name);
        match &field.qualifier {
            Some(qualifier) => format!("{}.{name}", self.name(dice, qualifier)),
            None if field.hidden => name + &note("bare hidden name"),
            None => name,
        }
    }

    pub(super) fn any_field(&self, dice: &Dice, fields: &[Field], ty: Type) -> Option<String> {
        let fields = fields.iter().filter(|field| field.ty == ty);
        let hidden = dice.among(fields.clone().filter(|field| field.hidden));
        let field = hidden.filter(|_| dice.chance(20)).or_else(|| dice.among(fields))?;
        Some(self.field(dice, field))
    }

    /// A column of an outer query, often with no qualifier.
    fn outer_field(&self, dice: &Dice, scope: &Scope, ty: Type) -> Option<String> {
        let dice = &dice.fork();
        let bare = scope.outer.iter().filter(|field| field.qualifier.is_none() && field.ty == ty);
        let hidden = dice.among(bare.clone().filter(|field| field.hidden));
        match hidden.or_else(|| dice.among(bare)).filter(|_| dice.chance(40)) {
            Some(field) if field.hidden => {
                Some(self.field(dice, field) + &note("correlated bare hidden name"))
            }
            Some(field) => Some(self.field(dice, field) + &note("correlated bare name")),
            None => self.any_field(dice, &scope.outer, ty),
        }
    }

    /// A literal or a bound parameter.
    pub(super) fn constant(&self, dice: &Dice, value: &Value, ty: Type) -> String {
        if dice.chance(45) { bound(value, ty) } else { value.sql(ty) }
    }

    /// A constant whose type does not depend on where it stands. The driver keeps one prepared
    /// statement for each text, so one text must not be given two types.
    pub(super) fn typed(&self, dice: &Dice, value: &Value, ty: Type) -> String {
        let constant = self.constant(dice, value, ty);
        match ty {
            _ if !self.on(Postgres) => constant,
            Type::Text => format!("{constant}::text"),
            Type::Bool => format!("{constant}::boolean"),
            Type::Int if *value == Value::Null => format!("CAST({constant} AS INTEGER)"),
            Type::Int => constant,
            _ => format!("{constant}::{}", ty.sql(Postgres)),
        }
    }

    pub(super) fn value_type(&self, dice: &Dice) -> Type {
        if dice.chance(25) { Type::Text } else { Type::Int }
    }

    pub(super) fn expr(&self, dice: &Dice, scope: &Scope, ty: Type) -> String {
        let dice = &dice.fork();
        let part = || self.expr(dice, scope, ty);
        let sample = || self.typed(dice, &Value::sample(dice, ty), ty);
        match dice.weighted(&[50, 8, 8, 1, 4, 3, 2, self.afford(12)]) {
            0 => dice
                .maybe(if ty == Type::Int { 6 } else { 0 }, |dice| self.row_id(dice, scope))
                .flatten()
                .or_else(|| self.any_field(dice, &scope.local, ty))
                .unwrap_or_else(sample),
            1 => self.outer_field(dice, scope, ty).unwrap_or_else(sample),
            2 => sample(),
            3 => self.typed(dice, &Value::Null, ty),
            4 => match ty {
                Type::Int if dice.chance(20) => {
                    format!("LENGTH({})", self.expr(dice, scope, Type::Text))
                }
                Type::Int => format!("({} {} {})", part(), dice.pick(&["+", "-"]), part()),
                _ if dice.chance(50) => format!("LOWER({})", part()),
                _ if self.on(MySql) => format!("CONCAT({}, {})", part(), sample()),
                _ => format!("({} || {})", part(), sample()),
            },
            5 => format!("{}({}, {})", dice.pick(&["COALESCE", "NULLIF"]), part(), part()),
            6 => format!(
                "CASE WHEN {} THEN {} ELSE {} END",
                self.condition(dice, scope),
                part(),
                part()
            ),
            _ => self.scalar(dice, scope, ty),
        }
    }

    pub(super) fn scalar(&self, dice: &Dice, scope: &Scope, ty: Type) -> String {
        format!(
            "{}{}",
            self.subquery(dice, scope, Some(&[ty]), Place::Scalar),
            note("scalar subquery")
        )
    }

    fn subquery(&self, dice: &Dice, scope: &Scope, types: Option<&[Type]>, place: Place) -> String {
        self.spend();
        format!("({})", self.query(dice, scope, types, place).sql)
    }

    pub(super) fn condition(&self, dice: &Dice, scope: &Scope) -> String {
        let dice = &dice.fork();
        if let Some(test) = dice.maybe(7, |dice| self.system_test(dice, scope)).flatten() {
            return test;
        }
        let ty = self.value_type(dice);
        let value = || self.expr(dice, scope, ty);
        let sample = || self.typed(dice, &Value::sample(dice, ty), ty);
        let part = || self.condition(dice, scope);
        let not = || *dice.pick(&["", "NOT "]);
        let list = |types: &[Type]| self.subquery(dice, scope, Some(types), Place::List);
        // MariaDB 10.11 takes a subquery on the left of `IN` to be never NULL. In a row there it
        // rejects one, and can crash after doing so.
        let plain = || self.any_field(dice, &scope.local, ty).unwrap_or_else(sample);
        let item = || if self.on(MySql) { plain() } else { value() };
        let comparison = *dice.pick(&COMPARISONS);
        let correlated = if scope.outer.is_empty() { 0 } else { 25 };
        let (often, seldom) = (self.afford(10), self.afford(2));
        let quantified = self.unless(Sqlite, seldom);
        match dice.weighted(&[
            20, 10, correlated, 6, 6, 3, 3, 2, 5, 9, 3, often, often, quantified, seldom,
        ]) {
            0 => format!("{} {comparison} {}", value(), sample()),
            1 => format!("{} {comparison} {}", value(), value()),
            2 => {
                let outer = self.outer_field(dice, scope, ty).unwrap_or_else(sample);
                format!(
                    "{} {} {outer}{}",
                    value(),
                    dice.pick(&["=", comparison]),
                    note("correlation")
                )
            }
            3 => format!("{} IS {}NULL", value(), dice.pick(&["NOT ", "NOT ", ""])),
            4 => format!(
                "{} {}IN ({})",
                value(),
                not(),
                join((0..=dice.below(4)).map(|_| sample()), ", ")
            ),
            5 => format!("{} {}BETWEEN {} AND {}", value(), not(), sample(), value()),
            6 => {
                let pattern = Value::Text((*dice.pick(&["a%", "%", "_", "a!%"])).into());
                let (text, pattern) =
                    (self.expr(dice, scope, Type::Text), self.constant(dice, &pattern, Type::Text));
                format!("{text} {}LIKE {pattern}{}", not(), dice.pick(&["", " ESCAPE '!'"]))
            }
            7 => self.any_field(dice, &scope.local, Type::Bool).unwrap_or_else(|| {
                let same = if self.on(MySql) { "<=>" } else { "IS NOT DISTINCT FROM" };
                format!("({} {same} {})", value(), value())
            }),
            8 => format!("{} AND {}", part(), part()),
            // No parentheses: a condition that is added to this one must bring its own.
            9 => format!("{}{}OR {}", part(), self.gap(dice), part()),
            10 => format!("NOT ({})", part()),
            11 => format!(
                "{}EXISTS {}{}",
                not(),
                self.subquery(dice, scope, None, Place::List),
                note("EXISTS")
            ),
            12 => format!("{} {}IN {}{}", item(), not(), list(&[ty]), note("IN subquery")),
            13 => {
                let quantifier = dice.pick(&["ANY", "ALL"]);
                format!(
                    "{} {comparison} {quantifier} {}{}",
                    item(),
                    list(&[ty]),
                    note("ANY or ALL")
                )
            }
            _ => {
                format!(
                    "({}, {}) IN {}{}",
                    item(),
                    item(),
                    list(&[ty, ty]),
                    note("row IN subquery")
                )
            }
        }
    }

    /// An aggregate over `scope.local`. Its argument names one of those, so it belongs to this query.
    pub(super) fn aggregate(&self, dice: &Dice, scope: &Scope, ty: Type) -> String {
        let dice = &dice.fork();
        let Some(mut argument) = self.any_field(dice, &scope.local, ty) else {
            return if ty == Type::Int { "COUNT(*)".into() } else { "MAX('a')".into() };
        };
        let functions = ["MAX(", "MIN(", "COUNT(", "SUM(", "COUNT(DISTINCT "];
        let function = dice.pick(if ty == Type::Int { &functions[..] } else { &functions[..2] });
        match dice.weighted(&[12, if ty == Type::Int { 3 } else { 0 }, 1, self.unless(MySql, 1)]) {
            1 => return "COUNT(*)".into(),
            2 => {
                argument = format!("CASE WHEN {} THEN {argument} END", self.condition(dice, scope))
            }
            3 => {
                let filter = self.condition(dice, scope);
                return format!("{function}{argument}) FILTER (WHERE {filter}){}", note("FILTER"));
            }
            _ => {}
        }
        format!("{function}{argument})")
    }

    /// An integer window function whose value does not depend on the order of peers.
    pub(super) fn window(&self, dice: &Dice, scope: &Scope) -> String {
        let (dice, mut scope) = (&dice.fork(), scope.clone());
        // To MariaDB a bare name here is ambiguous if the select list has it too.
        scope.local.retain(|field| field.qualifier.is_some() || !self.on(MySql));
        let scope = &scope;
        let Some(field) = self.any_field(dice, &scope.local, Type::Int) else {
            return "COUNT(*) OVER ()".into();
        };
        let function = match dice.below(4) {
            0 => "COUNT(*)".into(),
            1 => "RANK()".into(),
            2 => format!("SUM({field})"),
            _ => format!("MAX({field} + {})", self.expr(dice, scope, Type::Int)),
        };
        let term = |dice: &Dice| {
            let field = self.any_field(dice, &scope.local, Type::Int).unwrap();
            let more = dice.maybe(25, |dice| format!(" + {}", self.expr(dice, scope, Type::Int)));
            field + &more.unwrap_or_default()
        };
        let partition = dice.maybe(50, |dice| format!("PARTITION BY {} ", term(dice)));
        format!(
            "{function} OVER ({}ORDER BY {}){}",
            partition.unwrap_or_default(),
            term(dice),
            note("window")
        )
    }
}
