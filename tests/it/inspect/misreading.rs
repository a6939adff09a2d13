//! A file in a code page, and a sync that removes everything: both load, and both warn.

use rowguard::inspect::{self, Lint};
use rowguard::policy::Policy;
use rowguard::{Diagnostics, Guard};
use tracing::instrument::WithSubscriber;

use super::{on_sqlite, stored};
use crate::elevation::Log;
use crate::support::{on_each_database, run_script};

const SCHEMA: &str = "CREATE TABLE ticket (id INTEGER PRIMARY KEY, status VARCHAR(20));\n";
const POLICY: &str = "# Zgłoszenia
- {data_type: Group, identifier: core_public, features: [ticket.view]}
- {data_type: RecordRule, identifier: open, model: ticket, rule: '~Q(status=\"zamknięte\")'}
";
const MISREAD: &str = "was read as Windows-1252: `zamkniête`, `Zg³oszenia`";

fn folder_with(contents: impl AsRef<[u8]>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.yaml"), contents).unwrap();
    folder
}

fn lints(warnings: &Diagnostics) -> Vec<Lint> {
    warnings.iter().filter_map(|it| it.lint()).collect()
}

/// The warnings that `work` logs.
async fn logged<T>(work: impl Future<Output = T>) -> (T, String) {
    let log = Log::default();
    let writer = log.clone();
    // With a single subscriber, tracing would let another test's thread decide what is logged.
    let _second = tracing::Dispatch::new(tracing_subscriber::registry());
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN);
    let result =
        work.with_subscriber(subscriber.with_writer(move || writer.clone()).finish()).await;
    (result, String::from_utf8(log.0.lock().unwrap().clone()).unwrap())
}

#[tokio::test]
async fn a_code_page_warns_in_check_in_sync_and_at_every_start() {
    on_each_database(async |scratch| {
        let db = scratch.connect().await;
        run_script(&db, SCHEMA).await;
        let builder = || Guard::builder(db.clone()).discover().migrate();
        let utf16: Vec<u8> = POLICY.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let polish = encoding_rs::WINDOWS_1250.encode(POLICY).0;
        for (bytes, warns) in [(&*polish, true), (POLICY.as_bytes(), false), (&*utf16, false)] {
            let folder = folder_with(bytes);
            let checked = inspect::check(&builder(), [&folder]).await.unwrap();
            assert_eq!(checked.to_string().contains(MISREAD), warns, "{checked}");

            let policy = Policy::new().merge(Policy::from_dir(&folder).unwrap());
            assert_eq!(policy.warnings(), &checked);
            let (report, log) = logged(builder().sync(&policy)).await;
            let report = report.unwrap();
            assert_eq!(report.warnings, checked);
            assert_eq!([report.to_string(), log].map(|it| it.contains(MISREAD)), [warns; 2]);

            for builder in [builder(), builder().stored_policy()] {
                let (guard, log) = logged(builder.policy_dir(folder.path()).build()).await;
                guard.unwrap();
                assert_eq!(log.matches(MISREAD).count(), usize::from(warns), "{log}");
            }
        }
    })
    .await;
}

#[test]
fn the_warning_points_at_a_value_and_cannot_drive_a_terminal() {
    let words: String = (0..20).map(|at| format!("ť{at} ")).collect();
    let text = format!("# š\r\n{{data_type: Tag, identifier: a, name: \"{words}\"}}");
    let folder = folder_with(encoding_rs::WINDOWS_1250.encode(&text).0);
    let policy = Policy::from_dir(&folder).unwrap();
    let warning = policy.warnings().iter().next().unwrap();
    assert_eq!((warning.line(), warning.text()), (Some(2), Some("\u{9d}0")));
    assert!(warning.message().ends_with(r"`\u{9d}7` and 13 more"), "{warning}");
    assert!(!warning.to_string().contains('\u{9d}'));
}

#[tokio::test]
async fn a_scenario_in_a_code_page_warns() {
    on_sqlite(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let text = "cases: [{name: zamknięte, anonymous: true, table: ticket, read: []}]";
        let polish = folder_with(encoding_rs::WINDOWS_1250.encode(text).0);
        let report = inspect::test(&world.guard, &polish).await.unwrap();
        assert_eq!(lints(&report.warnings), [Lint::CodePage]);
        assert!(inspect::test(&world.guard, folder_with(text)).await.unwrap().warnings.is_empty());
    })
    .await;
}

#[tokio::test]
async fn a_sync_that_removes_every_record_warns() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let sync = async |text: &str| {
            let policy = Policy::from_yaml(text).unwrap();
            let (report, log) = logged(world.guard.sync(&policy)).await;
            let warnings = report.unwrap().warnings;
            assert_eq!(log.contains("the sync removed"), !warnings.is_empty());
            warnings
        };
        let (one, other) = ("{data_type: Tag, identifier: a}", "{data_type: Tag, identifier: b}");
        let emptied = sync("").await;
        assert_eq!(lints(&emptied), [Lint::DeletesAll]);
        assert!(emptied.to_string().contains("removed all 2 records"), "{emptied}");
        for text in ["", &format!("{POLICY}- {one}"), one] {
            assert_eq!(sync(text).await, Diagnostics::default(), "{text}");
        }
        assert_eq!(lints(&sync(other).await), [Lint::DeletesAll]);
    })
    .await;
}
