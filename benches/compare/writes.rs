//! Checked writes against unguarded ones, under a rule on the row's own columns.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rowguard::Principal;
use sea_orm::prelude::*;
use sea_orm::{DbBackend, QuerySelect, Set, Unchanged};

use crate::data::{Data, entry, pool};
use crate::measure::{interleave, mix, variant};
use crate::policies::{self, STAFF};
use crate::reads::BUDGET;
use crate::report::{Report, Target};

const RULES: &str = "
- {data_type: Model, model: entry, tenant_field: tenant_id}
- {data_type: RecordRule, identifier: own, name: Own, model: entry, rule: 'Q(owner_id=uid, amount__gte=0)', read_perm: false}
";

#[derive(Clone, Copy, PartialEq)]
enum Work {
    Insert,
    /// Of a column that the rule reads, so that the row is checked before and after.
    Update,
    /// Of about 1,000 rows, a different number each time.
    Batch,
}

fn row(amount: u64) -> entry::ActiveModel {
    let (amount, title) = (Set(amount as i64), Set(format!("entry {amount}")));
    entry::ActiveModel { tenant_id: Set(1), owner_id: Set(1), amount, title, ..Default::default() }
}

impl Work {
    /// `turn` differs between all calls, so that no update is of a row to what it already holds.
    async fn run(self, db: &impl ConnectionTrait, round: u64, turn: u64, ids: &[i64]) -> i64 {
        match self {
            Work::Insert => row(round).insert(db).await.unwrap().amount,
            Work::Update => {
                let id = Unchanged(ids[mix(round) as usize % ids.len()]);
                entry::ActiveModel { id, amount: Set(turn as i64), ..Default::default() }
                    .update(db)
                    .await
                    .unwrap()
                    .id
            }
            Work::Batch => {
                let rows = (0..750 + mix(round) % 500).map(row);
                entry::Entity::insert_many(rows).exec_without_returning(db).await.unwrap() as i64
            }
        }
    }
}

/// A copy of the connection, and a count of the statements sent on it.
pub fn counting(db: &DatabaseConnection) -> (DatabaseConnection, Arc<AtomicUsize>) {
    let (mut db, count) = (db.clone(), Arc::new(AtomicUsize::new(0)));
    let counter = count.clone();
    db.set_metric_callback(move |_| _ = counter.fetch_add(1, Ordering::Relaxed));
    (db, count)
}

pub async fn run(data: &Data, report: &mut Report) {
    let policy = format!("{STAFF}{RULES}");
    let principal = Principal::builder(1).groups(["staff"]).tenant(1).build();
    // Each variant has a new pool. None then finds a batch prepared by another, or has to empty the
    // page cache that the reads left in SQLite.
    let guarded =
        async || policies::guard(&pool(&data.url).await, &policy).await.connect(&principal);
    let (db, db_again) = (guarded().await, guarded().await);
    let (plain, control) = (pool(&data.url).await, pool(&data.url).await);
    let (counted, sent) = counting(&data.db);
    let counted = policies::guard(&counted, &policy).await.connect(&principal);

    entry::Entity::delete_many().exec(&data.db).await.unwrap();
    Work::Batch.run(&data.db, 0, 0, &[]).await;
    let ids: Vec<i64> = entry::Entity::find()
        .select_only()
        .column(entry::Column::Id)
        .into_tuple()
        .all(&data.db)
        .await
        .unwrap();
    let turns = std::cell::Cell::new(0);
    let turn = || turns.replace(turns.get() + 1);
    let mariadb = data.backend() == DbBackend::MySql;
    for (work, name, limit) in [
        (Work::Insert, "insert", 1.15),
        (Work::Update, "update", 1.15),
        (Work::Batch, "`insert_many` of about 1,000", 1.25),
    ] {
        let guarded = variant(|round| work.run(&db, round, turn(), &ids));
        let bare = variant(|round| work.run(&plain, round, turn(), &ids));
        let again = variant(|round| work.run(&control, round, turn(), &ids));
        let balance = variant(|round| work.run(&db_again, round, turn(), &ids));
        let timings = interleave(&[&guarded, &bare, &again, &balance], 3 * BUDGET).await;
        report.row(
            data.name,
            format!("checked {name}"),
            (timings.ratio(0, 1), "x"),
            Target::AtMost(limit),
            timings.detail(),
        );

        let before = sent.load(Ordering::Relaxed);
        work.run(&counted, 0, turn(), &ids).await;
        let statements = (sent.load(Ordering::Relaxed) - before) as f64;
        let (target, detail) = match work {
            Work::Update if mariadb => (Target::None, "sea-orm alone sends 2"),
            _ => (Target::AtMost(1.0), ""),
        };
        report.row(
            data.name,
            format!("checked {name}: statements"),
            (statements, ""),
            target,
            detail,
        );
    }
    entry::Entity::delete_many().exec(&data.db).await.unwrap();
}
