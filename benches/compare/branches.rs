//! "Owner or tag or share" on PostgreSQL, against the plain `OR EXISTS` form.

use rowguard::Principal;
use sea_orm::sea_query::{Expr, ExprTrait, Query};

use crate::data::{Data, TAGS, USERS};
use crate::measure::{compare, mix, variant};
use crate::policies::{self, Kind, STAFF, doc};
use crate::reads::{BUDGET, Work, readers};
use crate::report::{Report, Target};

const RULE: &str = "Q(owner_id=uid) | Q(doc_tag__tag_id__in=user.tags) | Q(doc_share__user_id=uid)";

/// A user's tags.
type Tags = fn(u64) -> Vec<i64>;

fn plain(user: u64, tags: &[i64]) -> Expr {
    let exists = |table: &'static str, condition: Expr| {
        let own = Expr::col((table, "doc_id")).eq(doc("id"));
        Expr::exists(
            Query::select()
                .expr(Expr::cust("1"))
                .from(table)
                .and_where(own)
                .and_where(condition)
                .take(),
        )
    };
    let tagged = exists("doc_tag", Expr::col("tag_id").is_in(tags.iter().copied()));
    doc("owner_id")
        .eq(user as i64)
        .or(tagged)
        .or(exists("doc_share", Expr::col("user_id").eq(user as i64)))
}

pub async fn run(data: &Data, report: &mut Report) {
    let policy = format!(
        "{STAFF}- {{data_type: RecordRule, identifier: reach, name: Reach, model: doc, rule: '{RULE}'}}"
    );
    let guard = policies::guard(&data.db, &policy).await;
    let readers = readers(data, Kind::Owner, 40).await;
    // The first quarter of the tags is on half of the rows.
    let few: Tags =
        |user: u64| (0..3).map(|n| (100 + mix(user + n * USERS) % (TAGS - 100)) as i64).collect();
    let half: Tags = |_| (0..TAGS as i64 / 4).collect();
    for (sees, tags, readers, share) in
        [("under 1%", few, &readers[..], 0.0..0.01), ("half", half, &readers[..2], 0.45..0.55)]
    {
        let mut callers = Vec::new();
        for reader in readers {
            let tags = tags(reader.user);
            let db = guard.connect(
                Principal::builder(reader.user)
                    .groups(["staff"])
                    .attribute("tags", tags.clone())
                    .build(),
            );
            let seen = Work::Count.run(&db, 0, None).await as f64 / crate::data::ROWS as f64;
            assert!(share.contains(&seen), "a caller who should see {sees} sees {seen}");
            callers.push((*reader, tags, db));
        }
        let caller = |round| &callers[mix(round) as usize % callers.len()];
        for work in [Work::Point, Work::Page, Work::Count] {
            let guarded = variant(|round| work.run(&caller(round).2, caller(round).0.doc, None));
            let by_hand = variant(|round| {
                let (reader, tags, _) = caller(round);
                work.run(&data.db, reader.doc, Some(plain(reader.user, tags)))
            });
            let timings = compare(&guarded, &by_hand, BUDGET).await;
            let name = format!("{work:?}, owner or tag or share, seeing {sees}").to_lowercase();
            // A point read that lost its index would be slower by a factor of a hundred.
            if work == Work::Point || share.start > 0.0 {
                report.row(
                    data.name,
                    name,
                    (timings.ratio(0, 1), "x"),
                    Target::AtMost(1.2),
                    timings.detail(),
                );
            } else {
                let name = format!("{name}: times quicker");
                report.row(
                    data.name,
                    name,
                    (timings.ratio(1, 0), "x"),
                    Target::AtLeast(5.0),
                    timings.detail(),
                );
            }
        }
    }
}
