//! Many users at once, and many rows at once.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::TryStreamExt;
use rowguard::Principal;
use sea_orm::EntityTrait;

use crate::data::{Data, ROWS, USERS, doc};
use crate::measure::{compare, mix, resident_mb, variant};
use crate::policies::{self, Kind, STAFF};
use crate::reads::{Reader, Work, readers};
use crate::report::{Report, Target};
use crate::writes::counting;

const TASKS: u64 = 64;
const READS: u64 = 8;

/// Each of the tasks does a few point reads, each for another user.
async fn burst<F>(
    round: u64,
    readers: &Arc<Vec<Reader>>,
    read: impl Fn(Reader) -> F + Clone + Send + 'static,
) -> i64
where
    F: Future<Output = i64> + Send,
{
    let mut tasks = tokio::task::JoinSet::new();
    for task in 0..TASKS {
        let (readers, read) = (readers.clone(), read.clone());
        tasks.spawn(async move {
            let mut sum = 0;
            for n in 0..READS {
                sum +=
                    read(readers[mix((round * TASKS + task) * READS + n) as usize % readers.len()])
                        .await;
            }
            sum
        });
    }
    tasks.join_all().await.into_iter().sum()
}

pub async fn throughput(data: &Data, report: &mut Report) {
    let mut policy = Kind::Owner.policy();
    for user in 0..USERS {
        write!(policy, "\n- {{data_type: User, identifier: u{user}, id: {user}, groups: [staff]}}")
            .unwrap();
    }
    let guard = policies::guard(&data.db, &policy).await;
    let readers = Arc::new(readers(data, Kind::Owner, USERS).await);
    let (_, filter) = Kind::Owner.forms(data.backend())[0];
    // As in a web request, each read looks its user up and makes a connection.
    let guarded = variant(|round| {
        let guard = guard.clone();
        burst(round, &readers, move |reader| {
            let db = guard.connect(Principal::user(reader.user));
            async move { Work::Point.run(&db, reader.doc, None).await }
        })
    });
    let by_hand = variant(|round| {
        let db = data.db.clone();
        burst(round, &readers, move |reader| {
            let db = db.clone();
            async move { Work::Point.run(&db, reader.doc, Some(filter(reader.user))).await }
        })
    });
    let timings = compare(&guarded, &by_hand, Duration::from_secs(5)).await;
    let work = "throughput of 64 tasks and 10,000 users";
    report.row(
        data.name,
        work,
        (timings.ratio(1, 0), "x"),
        Target::AtLeast(0.95),
        format!("{} reads: {}", TASKS * READS, timings.detail()),
    );
    report.row(
        data.name,
        "plans for those users",
        (guard.cache_stats().plans as f64, ""),
        Target::AtMost(1.0),
        "",
    );

    let (counted, sent) = counting(&data.db);
    let guard = policies::guard(&counted, &policy).await;
    let before = sent.load(Ordering::Relaxed);
    for user in 0..USERS {
        assert!(
            guard.connect(guard.principal(user).unwrap()).permissions().unwrap().has_group("staff")
        );
    }
    let statements = (sent.load(Ordering::Relaxed) - before) as f64;
    report.row(
        data.name,
        "statements to connect 10,000 users",
        (statements, ""),
        Target::AtMost(0.0),
        "",
    );
}

pub async fn stream(data: &Data, report: &mut Report) {
    let rule =
        "- {data_type: RecordRule, identifier: all, name: All, model: doc, rule: Q(amount__gte=0)}";
    let db = policies::guard(&data.db, &format!("{STAFF}{rule}"))
        .await
        .connect(Kind::Owner.principal(1));
    let mut rows = doc::Entity::find().stream(&db).await.unwrap();
    let (mut count, mut samples) = (0, Vec::new());
    while rows.try_next().await.unwrap().is_some() {
        count += 1;
        samples.extend((count % 50_000 == 0).then(resident_mb));
    }
    assert_eq!(count, ROWS);
    // SQLite runs in the process, and keeps the pages that it reads.
    let pages = if data.name == "sqlite" { 64.0 } else { 0.0 };
    let growth = samples.iter().copied().fold(0.0, f64::max) - samples[0];
    let detail = if pages > 0.0 { "SQLite's page cache holds the table" } else { "" };
    report.row(
        data.name,
        "memory growth while streaming 1M rows",
        (growth, " MB"),
        Target::AtMost(4.0 + pages),
        detail,
    );
}
