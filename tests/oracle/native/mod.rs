//! The second oracle: the policy as PostgreSQL's own row security.
//!
//! It shares nothing with rowguard or with the model. The policies are the same for every caller,
//! who is described by session settings, and PostgreSQL does the merging: group rules are permissive
//! policies, and all else is restrictive. Paths read views, which see the real rows.

mod rule;

use sea_orm::DatabaseBackend::Postgres;
use sea_orm::{ConnectionTrait, DatabaseConnection};

use crate::world::policy::{Caller, GROUPS, OPS, Op, PARTNER_TENANTS, Rights};
use crate::world::schema::{Role, SECOND_SCHEMA, quote};
use crate::world::value::{Type, Value};
use crate::world::{World, join};

const COMMANDS: [&str; 4] = ["SELECT", "INSERT", "UPDATE", "DELETE"];

fn setting(name: &str, ty: &str) -> String {
    format!("NULLIF(current_setting('oracle.{name}'), '-')::{ty}")
}

fn holds(group: usize) -> String {
    format!("{group} = ANY ({})", setting("groups", "int[]"))
}

fn any(conditions: impl IntoIterator<Item = String>) -> String {
    format!("(FALSE{})", join(conditions.into_iter().map(|each| format!(" OR ({each})")), ""))
}

fn all(conditions: impl IntoIterator<Item = String>) -> String {
    format!("(TRUE{})", join(conditions.into_iter().map(|each| format!(" AND ({each})")), ""))
}

/// A row of a table, under the name that SQL has for it.
struct Subject<'a> {
    world: &'a World,
    table: usize,
    name: String,
    depth: usize,
}

impl Subject<'_> {
    fn root(world: &World, table: usize) -> Subject<'_> {
        Subject { world, table, name: quote(Postgres, &world.tables[table].name), depth: 0 }
    }

    fn column(&self, at: usize) -> String {
        format!(
            "{}.{}",
            self.name,
            quote(Postgres, &self.world.tables[self.table].columns[at].name)
        )
    }

    fn role(&self, role: Role) -> Option<String> {
        self.world.tables[self.table].find(role).map(|at| self.column(at))
    }

    fn rights(&self) -> impl Iterator<Item = (usize, &Rights)> {
        self.world.policy.groups.iter().map(|group| &group.rights[self.table]).enumerate()
    }

    fn granted(&self, op: Op) -> String {
        let groups = self.rights().filter(|(_, rights)| rights.ops.contains(&op));
        let signed_in = self.role(Role::Project).map(|_| setting("uid", "int") + " IS NOT NULL");
        all(signed_in.into_iter().chain([any(groups.map(|(group, _)| holds(group)))]))
    }

    fn filters(&self, op: Op) -> String {
        let filter = |(at, values): &(usize, Vec<Value>)| {
            let ty = self.world.tables[self.table].columns[*at].ty;
            format!(
                "{} IN ({})",
                self.column(*at),
                join(values.iter().map(|value| value.sql(ty)), ", ")
            )
        };
        let counts = |rights: &Rights| {
            rights.all_rows || !rights.filters.is_empty() || rights.ops.contains(&op)
        };
        any(self.rights().filter(|(_, rights)| counts(rights)).map(|(group, rights)| {
            all(rights
                .filters
                .iter()
                .filter(|_| !rights.all_rows)
                .map(filter)
                .chain([holds(group)]))
        }))
    }

    fn tags(&self, op: Op) -> String {
        any(self.world.policy.groups.iter().enumerate().map(|(at, group)| {
            let reach = match &group.tag_scopes {
                None => group.rights[self.table].ops.contains(&op).to_string(),
                Some(scopes) if scopes.is_empty() => "TRUE".into(),
                Some(scopes) => format!(
                    "{}.id::text IN (SELECT key FROM native.tag WHERE source = {} AND tag IN ('{}'))",
                    self.name,
                    self.table,
                    scopes.join("', '").replace("west/*", "west', 'coast"),
                ),
            };
            format!("{} AND {reach}", holds(at))
        }))
    }

    /// The tenant, the project and the tags. A new row has no tags yet.
    fn walls(&self, op: Op) -> String {
        let tenant = self.role(Role::Tenant).map(|column| {
            let own = setting("tenant", "int");
            let shared = op == Op::Read && self.world.policy.models[self.table].shared_rows;
            format!(
                "CASE current_setting('oracle.tier') WHEN 'System' THEN TRUE \
                 WHEN 'Partner' THEN {column} IN ({}) ELSE {column} = {own} END \
                 OR {shared} AND {column} IS NULL AND {own} IS NOT NULL",
                join(PARTNER_TENANTS, ", "),
            )
        });
        let projects = setting(&format!("projects{}", op as usize), "int[]");
        let project = self.role(Role::Project).map(|column| format!("{column} = ANY ({projects})"));
        let tags =
            (self.world.tables[self.table].taggable && op != Op::Create).then(|| self.tags(op));
        all([tenant, project, tags].into_iter().flatten())
    }

    /// The permissive and the restrictive conditions, each for the old row and for the new.
    fn policies(&self, op: Op) -> (Vec<[String; 2]>, Vec<[String; 2]>) {
        let exempt = |condition: String| {
            let new = if op == Op::Update { "TRUE".into() } else { condition.clone() };
            [condition, new]
        };
        let both = |condition: String| [condition.clone(), condition];
        let (mut permissive, mut ruled) = (Vec::new(), Vec::new());
        let mut restrictive = vec![both(self.walls(op)), exempt(self.filters(op))];
        for rule in
            self.world.policy.models[self.table].rules.iter().filter(|rule| rule.ops.contains(&op))
        {
            let condition = self.rule(&rule.rule);
            let pair = if rule.check_new_row { both(condition) } else { exempt(condition) };
            match rule.group {
                None => restrictive.push(pair),
                Some(group) => {
                    permissive
                        .push(pair.map(|condition| format!("{} AND {condition}", holds(group))));
                    ruled.push(holds(group));
                }
            }
        }
        permissive.push(both(format!("NOT {}", any(ruled))));
        // PostgreSQL applies `SELECT` policies only to a write that reads a column.
        if matches!(op, Op::Update | Op::Delete) {
            restrictive.push(exempt(self.readable()));
        }
        (permissive, restrictive)
    }

    fn readable(&self) -> String {
        let (permissive, restrictive) = self.policies(Op::Read);
        let old = |pairs: Vec<[String; 2]>| pairs.into_iter().map(|[old, _]| old);
        all(old(restrictive).chain([any(old(permissive)), self.granted(Op::Read)]))
    }
}

/// Turns row security on. It does not bind the tables' owner, as whom rowguard connects.
pub fn policies(world: &World, role: &str) -> String {
    let mut sql =
        "CREATE SCHEMA native; CREATE TABLE native.tag (source int, key text, tag text);\n"
            .to_owned()
            + rule::HOLDS;
    for (at, table) in world.tables.iter().enumerate() {
        sql +=
            &format!("CREATE VIEW native.table{at} AS TABLE {};\n", quote(Postgres, &table.name));
        for row in &world.data[at] {
            let key = row.cells[table.id()].sql(Type::Int);
            sql.extend(
                row.tags
                    .iter()
                    .map(|tag| format!("INSERT INTO native.tag VALUES ({at}, {key}, '{tag}');\n")),
            );
        }
    }
    for at in 0..world.tables.len() {
        let subject = Subject::root(world, at);
        sql += &format!("ALTER TABLE {} ENABLE ROW LEVEL SECURITY;\n", subject.name);
        for (op, command) in OPS.into_iter().zip(COMMANDS) {
            let (permissive, restrictive) = subject.policies(op);
            for (kind, pairs) in [("PERMISSIVE", permissive), ("RESTRICTIVE", restrictive)] {
                for (number, [old, new]) in pairs.into_iter().enumerate() {
                    let clauses = match op {
                        Op::Create => format!("WITH CHECK ({new})"),
                        Op::Update => format!("USING ({old}) WITH CHECK ({new})"),
                        Op::Read | Op::Delete => format!("USING ({old})"),
                    };
                    let name = &subject.name;
                    sql += &format!(
                        "CREATE POLICY {command}_{kind}_{number} ON {name} AS {kind} FOR {command} {clauses};\n"
                    );
                }
            }
        }
    }
    sql + &format!(
        "GRANT USAGE ON SCHEMA native, {SECOND_SCHEMA} TO {role}; \
         GRANT SELECT ON ALL TABLES IN SCHEMA native TO {role}"
    )
}

/// Makes the session of `db`, a pool of one, that of `caller`.
pub async fn act_as(db: &DatabaseConnection, world: &World, caller: &Caller, role: &str) {
    let optional =
        |number: Option<i64>| number.map_or("'-'".into(), |number| format!("'{number}'"));
    let list = |numbers: Vec<i64>| format!("'{{{}}}'", join(numbers, ","));
    let mut settings = vec![
        ("uid".to_owned(), optional(caller.id)),
        ("tenant".into(), optional(caller.tenant)),
        ("tier".into(), format!("'{:?}'", caller.tier)),
        ("companies".into(), list(caller.companies.clone())),
        ("attributes".into(), Value::Text(caller.attributes.to_string()).sql(Type::Text)),
    ];
    for op in OPS {
        let members = caller.memberships.iter().filter(|member| member.ops.contains(&op));
        settings.push((
            format!("projects{}", op as usize),
            list(members.map(|member| member.project).collect()),
        ));
    }
    let implied = (0..GROUPS.len()).flat_map(|at| {
        world.policy.groups[at].implies.iter().map(move |to| format!(", ({at}, {to})"))
    });
    let closure = format!(
        "(WITH RECURSIVE held (id) AS (SELECT unnest(ARRAY[{}]) UNION \
         SELECT b FROM held JOIN (VALUES (0, 0){}) implies (a, b) ON a = id) SELECT array_agg(id)::text FROM held)",
        join(&caller.groups, ", "),
        join(implied, ""),
    );
    settings.push(("groups".into(), closure));
    let mut sql = format!(
        "RESET ROLE; REVOKE ALL ON ALL TABLES IN SCHEMA public, {SECOND_SCHEMA} FROM {role};"
    );
    sql.extend(
        settings
            .iter()
            .map(|(name, value)| format!("SELECT set_config('oracle.{name}', {value}, FALSE);")),
    );
    sql += "DO $$ BEGIN ";
    for at in 0..world.tables.len() {
        let subject = Subject::root(world, at);
        for (op, command) in OPS.into_iter().zip(COMMANDS) {
            let read = if op == Op::Create { "TRUE".into() } else { subject.granted(Op::Read) };
            let (granted, name) = (subject.granted(op), &subject.name);
            sql += &format!(
                "IF {granted} AND {read} THEN GRANT {command} ON {name} TO {role}; END IF; "
            );
        }
    }
    db.execute_unprepared(&format!("{sql}END $$; SET ROLE {role}")).await.unwrap();
}
