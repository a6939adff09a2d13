//! Any bytes, as a policy file: they are an error that can be shown, or a policy that loads, and
//! that denies a caller with no groups every table that asks for a group.
#![no_main]

use std::sync::LazyLock;

use rowguard::policy::{Policy, Record};
use rowguard::{Guard, Principal};
use rowguard_fuzz::{block_on, sqlite};
use sea_orm::{DbBackend, Statement};

static GUARD: LazyLock<Guard> = LazyLock::new(sqlite);
static FILE: LazyLock<tempfile::NamedTempFile> =
    LazyLock::new(|| tempfile::NamedTempFile::with_suffix(".yaml").unwrap());

const STATEMENTS: [&str; 4] = [
    "SELECT * FROM task, note, staff, project",
    "INSERT INTO note (id) VALUES (9)",
    "UPDATE task SET title = 'a'",
    "DELETE FROM project",
];

libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&GUARD); }, |bytes: &[u8]| {
    // Only a file goes through the detection of encodings.
    let read = match std::str::from_utf8(bytes) {
        Ok(text) => Policy::from_yaml(text),
        Err(_) => {
            std::fs::write(FILE.path(), bytes).unwrap();
            Policy::from_file(FILE.path())
        }
    };
    let policy = match read {
        Ok(policy) => policy,
        Err(errors) => return assert!(!errors.to_string().is_empty()),
    };
    let guard = match block_on(GUARD.with_policy(&policy)) {
        Ok(guard) => guard,
        Err(error) => return assert!(!error.to_string().is_empty()),
    };
    let by_groups = !policy.records().any(|record| matches!(record, Record::Model(_)));
    for sql in STATEMENTS {
        let statement = Statement::from_string(DbBackend::Sqlite, sql);
        let stranger = guard.connect(Principal::builder(1).build()).rewrite(&statement);
        assert!(!by_groups || stranger.is_err(), "nothing grants `{sql}`");
        if let Ok(ann) = guard.principal_named("ann") {
            drop(guard.permissions(&ann));
            drop(guard.connect(ann).rewrite(&statement));
        }
    }
});
