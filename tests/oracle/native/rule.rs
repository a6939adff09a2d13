//! Rules as conditions of PostgreSQL's. Unknown is NULL, and every value is compared as `jsonb`.

use sea_orm::DatabaseBackend::Postgres;
use serde_json::Value as Json;

use super::{Subject, all, any, setting};
use crate::world::join;
use crate::world::link::Link;
use crate::world::rule::{Attribute, Comparison, Operand, Rule, Step, Test, Variable};
use crate::world::schema::quote;
use crate::world::value::{NOW, Type, Value};

/// Whether a lookup holds between a value and one of a list of them, or NULL with no list.
pub const HOLDS: &str = "
CREATE FUNCTION native.holds(lookup text, a jsonb, list jsonb) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE b jsonb; x text COLLATE \"C\" := a #>> '{}'; y text COLLATE \"C\"; sign int;
BEGIN
    IF list IS NULL THEN RETURN NULL; END IF;
    FOR b IN SELECT jsonb_array_elements(list) LOOP
        y := b #>> '{}';
        sign := CASE WHEN jsonb_typeof(a) <> jsonb_typeof(b) THEN NULL
            WHEN jsonb_typeof(a) = 'string' THEN (x > y)::int - (x < y)::int
            ELSE (a > b)::int - (a < b)::int END;
        IF (CASE
            WHEN lookup IN ('Eq', 'Neq', 'In', 'Nin') THEN COALESCE(a, 'null') = b
            WHEN lookup IN ('Has', 'HasAny') THEN a @> jsonb_build_array(b)
            WHEN sign IS NOT NULL THEN CASE lookup
                WHEN 'Gt' THEN sign > 0 WHEN 'Gte' THEN sign >= 0
                WHEN 'Lt' THEN sign < 0 WHEN 'Lte' THEN sign <= 0
                WHEN 'StartsWith' THEN starts_with(x, y)
                WHEN 'EndsWith' THEN right(x, length(y)) = y
                WHEN 'Contains' THEN strpos(x, y) > 0
                WHEN 'IContains' THEN strpos(lower(x), lower(y)) > 0
                WHEN 'IExact' THEN lower(x) = lower(y) END
        END) THEN RETURN TRUE; END IF;
    END LOOP;
    RETURN FALSE;
END $$;
";

/// True if one row makes `condition` true, else unknown if one leaves it so.
fn some(condition: &str, rows: &str) -> String {
    format!("(TRUE = ANY (SELECT {condition} FROM {rows}))")
}

fn literal(value: &Json) -> String {
    format!("{}::jsonb", Value::Text(value.to_string()).sql(Type::Text))
}

fn inside(value: String, keys: &[&str]) -> String {
    format!("({value}{})", join(keys.iter().map(|key| format!(" -> '{key}'")), ""))
}

fn attribute(attribute: Attribute, keys: &[&str]) -> String {
    let value = inside(setting("attributes", "jsonb"), &[&[&attribute.name()[..]], keys].concat());
    format!("NULLIF(NULLIF({value}, 'null'), '\"\"')")
}

fn compare(comparison: &Comparison, one: impl Fn(&Operand) -> (String, String)) -> String {
    let holds = |operand| {
        let (left, list) = one(operand);
        format!("native.holds('{:?}', {left}, {list})", comparison.lookup)
    };
    let not = if comparison.lookup.is_negative() { "NOT " } else { "" };
    format!("({not}{})", any(comparison.operands.iter().map(holds)))
}

impl<'a> Subject<'a> {
    fn other(&self, table: usize) -> Subject<'a> {
        let depth = self.depth + 1;
        Subject { world: self.world, table, name: format!("p{depth}"), depth }
    }

    fn view(&self) -> String {
        format!("native.table{} {}", self.table, self.name)
    }

    fn ty(&self, column: usize) -> Type {
        self.world.tables[self.table].columns[column].ty
    }

    fn refers(&self, link: &Link, parent: &Subject) -> String {
        let same = |(from, to): &(usize, usize)| {
            format!("{}::text = {}::text", self.column(*from), parent.column(*to))
        };
        let when = link.when().map(|(at, values)| {
            let values = values.iter().map(|value| value.sql(self.ty(*at)));
            format!("{} IN ({})", self.column(*at), join(values, ", "))
        });
        all(link.columns.iter().map(same).chain(when))
    }

    /// The row at the end of a step, and a `FROM` that gives each such row.
    fn step(&self, step: &Step) -> (Subject<'a>, String) {
        let other = self.other(step.table());
        let rows = match step {
            Step::Parent(link) => format!("{} WHERE {}", other.view(), self.refers(link, &other)),
            Step::Children(link) => format!("{} WHERE {}", other.view(), other.refers(link, self)),
            Step::Ancestors(link) => {
                let (table, above) = (&self.world.tables[self.table], other.other(self.table));
                let own = join((0..table.columns.len()).map(|at| self.column(at)), ", ");
                let names = join(table.columns.iter().map(|it| quote(Postgres, &it.name)), ", ");
                format!(
                    "(WITH RECURSIVE up ({names}) AS (SELECT {own} UNION \
                     SELECT {}.* FROM up {name} JOIN {} ON {}) TABLE up) {name}",
                    above.name,
                    above.view(),
                    other.refers(link, &above),
                    name = other.name,
                )
            }
        };
        (other, rows)
    }

    pub(super) fn rule(&self, rule: &Rule) -> String {
        self.part(rule, self)
    }

    /// `root` is the rule's own row.
    fn part(&self, rule: &Rule, root: &Subject) -> String {
        let part = |rule| self.part(rule, root);
        match rule {
            Rule::Not(rule) => format!("(NOT {})", part(rule)),
            Rule::And(left, right) => format!("({} AND {})", part(left), part(right)),
            Rule::Or(left, right) => format!("({} OR {})", part(left), part(right)),
            Rule::Q(path, tests) => {
                let found = self.path(path, tests, root);
                let searches = path.iter().any(|step| !matches!(step, Step::Parent(_)));
                if searches { any([found, self.doubt(rule, root)]) } else { found }
            }
            Rule::Lacks(step) => format!("(NOT EXISTS (SELECT FROM {}))", self.step(step).1),
            Rule::CanRead(link) => {
                let (parent, rows) = self.step(&Step::Parent(link.clone()));
                format!("EXISTS (SELECT FROM {rows} AND {})", parent.readable())
            }
            Rule::Caller(name, comparison) => compare(comparison, |operand| {
                let Operand::Literal(wanted) = operand else { panic!("not a literal") };
                let (value, wanted) = (attribute(*name, &comparison.keys), literal(wanted));
                let list = format!("jsonb_build_array({wanted})");
                let like = if comparison.lookup.is_about_items() { &list } else { &wanted };
                let known = format!("jsonb_typeof({value}) = jsonb_typeof({like})");
                (value, format!("CASE WHEN {known} THEN {list} END"))
            }),
            Rule::Exists(table, inner) => {
                let other = self.other(*table);
                let holds = inner.as_ref().map_or("TRUE".into(), |rule| other.part(rule, root));
                any([some(&holds, &other.view()), self.doubt(rule, root)])
            }
        }
    }

    /// NULL if a lookup in the rule is unknown, and else false.
    fn doubt(&self, rule: &Rule, root: &Subject) -> String {
        let mut values = Vec::new();
        for (table, part) in rule.unsettled_parts(self.table) {
            match part {
                Rule::Caller(..) => values.push(self.part(part, root)),
                Rule::Q(path, tests) => {
                    let end = self.other(path.last().map_or(table, Step::table));
                    for Test { column, comparison } in tests {
                        let operands = comparison.operands.iter();
                        let variables = operands.filter(|it| matches!(it, Operand::Variable(_)));
                        values.extend(variables.map(|it| root.list(it, end.ty(*column))));
                    }
                }
                _ => {}
            }
        }
        any(values.into_iter().map(|value| format!("NULLIF({value} IS NULL, TRUE)")))
    }

    fn path(&self, path: &[Step], tests: &[Test], root: &Subject) -> String {
        let Some((step, rest)) = path.split_first() else {
            return all(tests.iter().map(|test| self.test(test, root)));
        };
        let (other, mut rows) = self.step(step);
        if let Step::Parent(link) = step {
            rows =
                format!("(SELECT) one LEFT JOIN {} ON {}", other.view(), self.refers(link, &other));
        }
        some(&other.path(rest, tests, root), &rows)
    }

    fn json(&self, column: usize) -> String {
        let cast = if self.ty(column).is_time() { "::timestamp" } else { "" };
        format!("to_jsonb({}{cast})", self.column(column))
    }

    fn test(&self, Test { column, comparison }: &Test, root: &Subject) -> String {
        let (ty, text) = (self.ty(*column), format!("to_jsonb({}::text)", self.column(*column)));
        compare(comparison, |operand| match operand {
            // A JSON `null` is not a NULL column.
            Operand::Literal(Json::Null) if comparison.keys.is_empty() => {
                (text.clone(), root.list(operand, ty))
            }
            Operand::Field(..) if ty.is_simple() && comparison.lookup.is_equality() => {
                (text.clone(), root.list(operand, Type::Text))
            }
            _ => (inside(self.json(*column), &comparison.keys), root.list(operand, ty)),
        })
    }

    /// The values of an operand beside a column of this type, in a rule about this row.
    fn list(&self, operand: &Operand, ty: Type) -> String {
        let one = |value: String| format!("NULLIF(jsonb_build_array({value}), '[null]')");
        match operand {
            Operand::Literal(Json::String(time)) if ty.is_time() => {
                one(format!("'{time}'::timestamp"))
            }
            Operand::Literal(value) => format!("jsonb_build_array({})", literal(value)),
            Operand::Now(offset) => {
                let parts = offset.iter().map(|(unit, by)| format!(" + interval '{by} {unit:?}'"));
                let moment = format!("(timestamp '{NOW}'{})", join(parts, ""));
                one(format!("{moment}::{}::timestamp", ty.sql(Postgres)))
            }
            Operand::Field(path, column) => {
                format!("COALESCE({}, '[]')", one(self.field(path, *column, ty)))
            }
            Operand::Variable(Variable::Uid) => one(setting("uid", "int")),
            Operand::Variable(Variable::TenantId) => one(setting("tenant", "int")),
            Operand::Variable(Variable::Cid) => {
                one(format!("({})[1]", setting("companies", "int[]")))
            }
            Operand::Variable(Variable::Cids) => {
                format!("NULLIF(to_jsonb({}), '[]')", setting("companies", "int[]"))
            }
            Operand::Variable(Variable::User(Attribute::Teams)) => attribute(Attribute::Teams, &[]),
            Operand::Variable(Variable::User(name)) => {
                let value = attribute(*name, &[]);
                let wanted = match ty.item().unwrap_or(ty) {
                    Type::Int => "number",
                    Type::Bool => "boolean",
                    Type::Text => "string",
                    _ => return one(value),
                };
                one(format!("CASE WHEN jsonb_typeof({value}) = '{wanted}' THEN {value} END"))
            }
        }
    }

    /// What `F` names. Beside text, it is text.
    fn field(&self, path: &[Link], column: usize, beside: Type) -> String {
        match path.split_first() {
            None if beside == Type::Text => format!("to_jsonb({}::text)", self.column(column)),
            None => self.json(column),
            Some((link, rest)) => {
                let (parent, rows) = self.step(&Step::Parent(link.clone()));
                format!("(SELECT {} FROM {rows})", parent.field(rest, column, beside))
            }
        }
    }
}
