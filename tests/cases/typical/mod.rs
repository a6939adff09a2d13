//! Typical statements on a typical policy, for the snapshots and for the benchmark of planning.

use sea_orm::{DbBackend, Statement};

/// `{serial}` stands for an integer key that numbers itself.
pub const SCHEMA: &str = include_str!("schema.sql");
pub const POLICY: &str = include_str!("policy.yaml");

/// Those for this database, with a number for each parameter.
pub fn statements(backend: DbBackend) -> Vec<Statement> {
    let (name, quote) = match backend {
        DbBackend::Postgres => ("postgres", "\""),
        DbBackend::MySql => ("mysql", "`"),
        _ => ("sqlite", "\""),
    };
    let lines = include_str!("statements.sql").lines().filter(|line| !line.starts_with("--"));
    let own = lines.filter_map(|line| match line.split_once("] ") {
        Some((databases, sql)) => databases.contains(name).then_some(sql),
        None => Some(line),
    });
    let statement = |line: &str| {
        let (mut sql, count) = (line.replace('"', quote), line.matches('?').count());
        for number in (1..=count).filter(|_| backend == DbBackend::Postgres) {
            sql = sql.replacen('?', &format!("${number}"), 1);
        }
        Statement::from_sql_and_values(backend, sql, vec![1.into(); count])
    };
    own.map(statement).collect()
}
