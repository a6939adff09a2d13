//! Every table as a bare connection sees it, with what the policy says of each written row.

use std::collections::BTreeMap;

use sea_orm::DatabaseBackend::{MySql, Sqlite};
use sea_orm::{ConnectionTrait, Statement};

use super::policy::Policy;
use super::schema::{COLUMNS, Key, Schema};
use crate::world::join;
use crate::world::policy::{OPS, Op};

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub mark: usize,
    /// Its team and its owner, by which it can vouch for other rows.
    pub standing: String,
    pub site: String,
    meets: Vec<bool>,
}

#[derive(Debug, PartialEq)]
pub struct State {
    /// The rows of the table or view that is written, by `no`.
    pub rows: BTreeMap<usize, Row>,
    /// The rows of all tables. A key that the database chose is left out.
    pub data: Vec<String>,
}

impl Row {
    pub fn meets(&self, op: Op) -> bool {
        self.meets[op as usize]
    }
}

/// The one select that [`State::read`] runs.
pub fn select(schema: &Schema, policy: &Policy) -> String {
    let text = |cell: &str| match schema.backend {
        MySql => format!("COALESCE(CAST({cell} AS CHAR), '-')"),
        Sqlite => format!("quote({cell})"),
        _ => format!("COALESCE(CAST({cell} AS text), '-')"),
    };
    let line = |name: &str, cells: &[&str], from: &str| {
        format!(
            "SELECT concat_ws('|', '{name}', {}) FROM {from}",
            join(cells.iter().map(|it| text(it)), ", ")
        )
    };
    let key = |name: &str| match schema.key {
        Key::Serial => format!("CASE WHEN {name} < 1000 THEN {name} END"),
        _ => name.to_owned(),
    };
    let (id, item_id) = (key("id"), key("item_id"));
    let meets = OPS.map(|op| format!("CASE WHEN {} THEN 1 ELSE 0 END", policy.condition(op)));
    let judged = ["i.no", "i.mark", "i.team_id", "i.owner", "i.site"]
        .into_iter()
        .chain(meets.iter().map(String::as_str));
    [
        line("", &judged.collect::<Vec<_>>(), &format!("{} i", schema.target())),
        line("item", &[&[&*id, "twice"], &COLUMNS[1..]].concat(), "item"),
        line("team", &["no", "boss", "items"], "team"),
        line("watcher", &[&item_id, "user_id"], "watcher"),
        line("audit", &["COUNT(*)", "SUM(no)"], "audit"),
    ]
    .join(" UNION ALL ")
}

impl State {
    /// Whether the caller owns a row here in that row's team.
    pub fn vouches_for(&self, row: &Row) -> bool {
        let team = row.standing.rsplit_once(' ').unwrap().0;
        self.rows.values().any(|it| it.standing.eq_ignore_ascii_case(&format!("{team} 1")))
    }

    pub async fn read(db: &impl ConnectionTrait, select: &str) -> State {
        let found =
            db.query_all_raw(Statement::from_string(db.get_database_backend(), select)).await;
        let mut state = State { rows: BTreeMap::new(), data: Vec::new() };
        for row in found.unwrap_or_else(|error| panic!("{select}: {error}")) {
            let line: String = row.try_get_by_index(0).unwrap();
            match line.split('|').collect::<Vec<_>>().as_slice() {
                ["", no, mark, team, owner, site, meets @ ..] => {
                    let meets = meets.iter().map(|it| *it == "1").collect();
                    let row = Row {
                        mark: mark.parse().unwrap(),
                        standing: format!("{team} {owner}"),
                        site: site.to_string(),
                        meets,
                    };
                    state.rows.insert(no.parse().unwrap(), row);
                }
                _ => state.data.push(line),
            }
        }
        state.data.sort();
        state
    }
}
