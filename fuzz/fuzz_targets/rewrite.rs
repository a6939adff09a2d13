//! Any text, as a statement in each dialect: it is refused, or rewritten with no leak.
#![no_main]

use std::sync::LazyLock;

use rowguard::{GuardedConnection, Principal};
use rowguard_fuzz::{dialects, leaks};
use sea_orm::{ConnectionTrait, Statement, Value};

static CONNECTIONS: LazyLock<Vec<GuardedConnection>> = LazyLock::new(|| {
    let caller = Principal::builder(1).groups(["team"]).build();
    let connections: Vec<_> = dialects().iter().map(|guard| guard.connect(&caller)).collect();
    for db in &connections {
        let read = Statement::from_string(db.get_database_backend(), "SELECT * FROM task");
        db.rewrite(&read).expect("a guard that refuses everything would prove nothing");
    }
    connections
});

libfuzzer_sys::fuzz_target!(init: {
    leaks::prove();
    LazyLock::force(&CONNECTIONS);
}, |sql: &str| {
    for db in &*CONNECTIONS {
        let backend = db.get_database_backend();
        let statement = Statement::from_sql_and_values(backend, sql, vec![Value::from(1); 9]);
        match db.rewrite(&statement) {
            Err(error) => assert!(!error.to_string().is_empty()),
            Ok(sent) => {
                let sent: Vec<_> = sent.iter().map(|each| each.sql.as_str()).collect();
                if let Err(leak) = leaks::check(&sent, backend) {
                    panic!("{backend:?}: {leak}\n{sql:?}\n{sent:#?}");
                }
            }
        }
    }
});
