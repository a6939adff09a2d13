//! The decision: which operations, rows and cells one caller has.

use std::collections::BTreeSet;

use crate::world::World;
use crate::world::policy::{
    Caller, Level, Membership, Op, PARTNER_TENANTS, RecordRule, Rights, Tier,
};
use crate::world::schema::{Data, Role, Row};
use crate::world::value::{Type, Value};

pub struct Access<'a> {
    pub world: &'a World,
    pub caller: &'a Caller,
    /// The caller's view of the world's own data.
    pub seen: Data,
    groups: BTreeSet<usize>,
}

impl<'a> Access<'a> {
    pub fn new(world: &'a World, caller: usize) -> Self {
        let caller = &world.callers[caller];
        let mut groups = BTreeSet::from_iter(caller.groups.clone());
        for (at, group) in world.policy.groups.iter().enumerate() {
            if groups.contains(&at) {
                groups.extend(&group.implies);
            }
        }
        let access = Access { world, caller, seen: Vec::new(), groups };
        Access { seen: access.view(&world.data), ..access }
    }

    fn rights(&self, table: usize) -> impl Iterator<Item = &Rights> {
        self.groups.iter().map(move |group| &self.world.policy.groups[*group].rights[table])
    }

    /// Whether the caller has the right at all.
    pub fn may(&self, op: Op, table: usize) -> bool {
        let granted = |op| self.rights(table).any(|rights| rights.ops.contains(&op));
        let in_projects = self.world.tables[table].find(Role::Project).is_some();
        granted(op)
            && (op == Op::Create || granted(Op::Read))
            && !(in_projects && self.caller.id.is_none())
    }

    /// Whether the operation's right and its whole condition hold for `row`.
    pub fn allows(&self, op: Op, data: &Data, table: usize, row: &Row) -> bool {
        self.may(op, table)
            && self.passes_filters(op, table, row)
            && self.reaches(op, table, row)
            && self.passes_rules(op, table, |rule| self.meets(&rule.rule, data, table, row))
    }

    /// The tenant's wall, project membership and tag scopes.
    pub fn reaches(&self, op: Op, table: usize, row: &Row) -> bool {
        let shape = &self.world.tables[table];
        let in_tenant = |at: usize| match (self.caller.tier, &row.cells[at]) {
            (Tier::System, _) => true,
            (_, Value::Null) => {
                op == Op::Read
                    && self.world.policy.models[table].shared_rows
                    && self.caller.tenant.is_some()
            }
            (Tier::Partner, Value::Int(id)) => PARTNER_TENANTS.contains(id),
            (Tier::Tenant, Value::Int(id)) => self.caller.tenant == Some(*id),
            _ => false,
        };
        let in_project =
            |_| self.membership(table, row).is_some_and(|member| member.ops.contains(&op));
        let tagged = |scopes: BTreeSet<&str>| row.tags.iter().any(|tag| scopes.contains(tag));
        shape.find(Role::Tenant).is_none_or(in_tenant)
            && shape.find(Role::Project).is_none_or(in_project)
            && self.tag_scopes(op, table).is_none_or(tagged)
    }

    fn membership(&self, table: usize, row: &Row) -> Option<&Membership> {
        let project = &row.cells[self.world.tables[table].find(Role::Project)?];
        self.caller.memberships.iter().find(|member| Value::Int(member.project) == *project)
    }

    /// The tags of which a row needs one. `None` is no restriction.
    pub fn tag_scopes(&self, op: Op, table: usize) -> Option<BTreeSet<&'static str>> {
        let mut tags = BTreeSet::new();
        for group in self.groups.iter().map(|group| &self.world.policy.groups[*group]) {
            match &group.tag_scopes {
                None if group.rights[table].ops.contains(&op) => return None,
                None => {}
                Some(scopes) if scopes.is_empty() => return None,
                Some(scopes) => tags.extend(scopes),
            }
        }
        if tags.remove("west/*") {
            tags.extend(["west", "coast"]);
        }
        self.world.tables[table].taggable.then_some(tags)
    }

    fn passes_filters(&self, op: Op, table: usize, row: &Row) -> bool {
        self.rights(table).any(|rights| match &rights.filters[..] {
            _ if rights.all_rows => true,
            [] => rights.ops.contains(&op),
            filters => filters.iter().all(|(at, values)| values.contains(&row.cells[*at])),
        })
    }

    /// The global rules and those of the caller's groups.
    pub fn rules(&self, op: Op, table: usize) -> impl Iterator<Item = &RecordRule> {
        let rules = self.world.policy.models[table].rules.iter();
        rules.filter(move |rule| rule.ops.contains(&op) && self.is_in(rule.group))
    }

    /// Everyone is in `None`.
    pub fn is_in(&self, group: Option<usize>) -> bool {
        group.is_none_or(|at| self.groups.contains(&at))
    }

    /// All global rules, and one of the rules of the caller's groups if there are any.
    pub fn passes_rules(&self, op: Op, table: usize, holds: impl Fn(&RecordRule) -> bool) -> bool {
        let (global, own): (Vec<_>, Vec<_>) =
            self.rules(op, table).partition(|rule| rule.group.is_none());
        global.into_iter().all(&holds) && (own.is_empty() || own.into_iter().any(&holds))
    }

    /// Whether the groups let the caller read, create or update a field.
    pub fn has_field(&self, op: Op, table: usize, column: usize) -> bool {
        let needed = if op == Op::Read { Level::Read } else { Level::Write };
        let gives = |rights: &Rights| match rights.fields.iter().find(|(at, _)| *at == column) {
            _ if rights.all_fields => true,
            Some((_, level)) => *level >= needed,
            None => rights.ops.contains(&op),
        };
        self.rights(table).any(gives)
            && (op != Op::Update || self.has_field(Op::Read, table, column))
    }

    /// Whether the cell is personal information that the row's project keeps from the caller.
    pub fn is_private(&self, table: usize, row: &Row, column: usize) -> bool {
        self.world.policy.models[table].personal.contains(&column)
            && !self.membership(table, row).is_some_and(|member| member.personal_info)
    }

    pub fn is_hidden(&self, data: &Data, table: usize, row: &Row, column: usize) -> bool {
        !self.has_field(Op::Read, table, column)
            || self.is_private(table, row, column)
            || !self.passes_field_rules(data, table, row, column)
    }

    /// Whether any field of the table could be hidden from the caller.
    pub fn hides_fields(&self, table: usize) -> bool {
        let mut columns = 0..self.world.tables[table].columns.len();
        !self.world.policy.models[table].personal.is_empty()
            || columns.clone().any(|at| self.field_rules(table, at).next().is_some())
            || self.may(Op::Read, table) && columns.any(|at| !self.has_field(Op::Read, table, at))
    }

    pub fn stand_in(&self, table: usize, at: usize) -> Value {
        let column = &self.world.tables[table].columns[at];
        match self.world.policy.models[table].masks.iter().find(|(masked, _)| *masked == at) {
            Some((_, mask)) => mask.clone(),
            None if !column.required => Value::Null,
            None if column.ty == Type::Text => Value::Text(String::new()),
            None => Value::Int(0),
        }
    }

    /// The row with stand-ins in the cells that `hidden` names.
    pub fn replace(&self, table: usize, row: &Row, hidden: impl Fn(usize) -> bool) -> Row {
        let cell = |(at, cell): (usize, &Value)| {
            if hidden(at) { self.stand_in(table, at) } else { cell.clone() }
        };
        Row { cells: row.cells.iter().enumerate().map(cell).collect(), tags: Vec::new() }
    }

    pub fn masked(&self, data: &Data, table: usize, row: &Row) -> Row {
        self.replace(table, row, |at| self.is_hidden(data, table, row, at))
    }

    /// The table with hidden rows deleted and hidden cells replaced.
    pub fn visible(&self, data: &Data, table: usize) -> Vec<Row> {
        let rows = data[table].iter().filter(|row| self.allows(Op::Read, data, table, row));
        rows.map(|row| self.masked(data, table, row)).collect()
    }

    pub fn view(&self, data: &Data) -> Data {
        (0..data.len()).map(|table| self.visible(data, table)).collect()
    }
}
