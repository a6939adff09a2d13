//! Any text, as a rule: it is an error that can be shown, or it runs. No row meets both a rule and
//! its negation, and every row meets one of them unless a variable is unknown.
#![no_main]

use std::sync::LazyLock;

use rowguard::policy::{Group, ModelAccess, Policy, RecordRule};
use rowguard::{Error, Guard, Op, Principal};
use rowguard_fuzz::{block_on, sqlite};
use sea_orm::{ConnectionTrait, DbBackend, Statement};

static GUARD: LazyLock<Guard> = LazyLock::new(sqlite);

async fn tasks(rule: &str) -> Result<Vec<i32>, Error> {
    let policy = Policy::new()
        .with(Group::new("team"))
        .with(ModelAccess::new("tasks", "task", "team").allow([Op::Read]))
        .with(ModelAccess::new("projects", "project", "team").allow([Op::Read]))
        .with(RecordRule::new("rule", "task", rule));
    let caller = Principal::builder(1).groups(["team"]).companies([1, 2]).attribute("name", "a");
    let db = GUARD.with_policy(&policy).await?.connect(caller.build());
    let rows = db.query_all_raw(Statement::from_string(DbBackend::Sqlite, "SELECT id FROM task"));
    let rows = rows.await.expect("a rule that loads must run");
    Ok(rows.iter().map(|row| row.try_get_by_index(0).unwrap()).collect())
}

libfuzzer_sys::fuzz_target!(init: {
    LazyLock::force(&GUARD);
    assert_eq!(block_on(tasks("Q(fence=uid)")).unwrap(), [1, 3]);
}, |rule: &str| block_on(async {
    let mut rows = match tasks(rule).await {
        Ok(rows) => rows,
        Err(error) => return assert!(!error.to_string().is_empty()),
    };
    match tasks(&format!("~({rule})")).await {
        Ok(others) => rows.extend(others),
        // The two levels that were added may pass the limit.
        Err(error) => return assert!(rule.matches(['(', '~']).count() > 120, "{error}"),
    }
    rows.sort_unstable();
    assert!(rows.windows(2).all(|pair| pair[0] != pair[1]), "a row meets both: {rows:?}");
    if !["user", "uid", "cid", "company_id", "contact_id", "tenant_id"].iter().any(|name| rule.contains(name)) {
        assert_eq!(rows, [1, 2, 3, 4], "a row meets neither");
    }
}));
