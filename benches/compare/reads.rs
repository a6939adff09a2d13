//! Four reads under five policies, against the quickest hand-written form of each.

use std::time::Duration;

use sea_orm::prelude::*;
use sea_orm::sea_query::{ExprTrait, JoinType};
use sea_orm::{DbBackend, QueryOrder, QuerySelect, QueryTrait};

use crate::data::{Data, USERS, doc};
use crate::measure::{compare, mix, quickest, variant};
use crate::policies::{self, Kind};
use crate::report::{Report, Target};

pub const BUDGET: Duration = Duration::from_millis(1200);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Work {
    Point,
    Page,
    Count,
    /// A page of documents with their projects and accounts.
    Join,
}

/// A user, and a document that they can see.
#[derive(Clone, Copy)]
pub struct Reader {
    pub user: u64,
    pub doc: i64,
}

impl Work {
    pub async fn run(self, db: &impl ConnectionTrait, id: i64, filter: Option<Expr>) -> i64 {
        let select = doc::Entity::find().apply_if(filter, QueryFilter::filter);
        match self {
            Work::Point => {
                select
                    .filter(doc::Column::Id.eq(id))
                    .one(db)
                    .await
                    .unwrap()
                    .expect("the row is visible")
                    .id
            }
            Work::Page => select
                .order_by_desc(doc::Column::Id)
                .limit(20)
                .all(db)
                .await
                .unwrap()
                .iter()
                .map(|row| row.id)
                .sum(),
            Work::Count => select.count(db).await.unwrap() as i64,
            Work::Join => {
                let mut select = select
                    .select_only()
                    .column(doc::Column::Id)
                    .order_by_desc(doc::Column::Id)
                    .limit(20);
                QueryTrait::query(&mut select)
                    .columns([("project", "name"), ("account", "name")])
                    .join(
                        JoinType::InnerJoin,
                        "project",
                        Expr::col(("project", "id")).eq(policies::doc("project_id")),
                    )
                    .join(
                        JoinType::InnerJoin,
                        "account",
                        Expr::col(("account", "id")).equals(("project", "account_id")),
                    );
                select
                    .into_tuple::<(i64, String, String)>()
                    .all(db)
                    .await
                    .unwrap()
                    .iter()
                    .map(|row| row.0)
                    .sum()
            }
        }
    }
}

/// `count` users spread over all tenants, less any who see nothing.
pub async fn readers(data: &Data, kind: Kind, count: u64) -> Vec<Reader> {
    let (_, filter) = *kind.forms(data.backend()).last().unwrap();
    let mut readers = Vec::new();
    for user in (0..count).map(|n| if count == USERS { n } else { mix(n) % USERS }) {
        let select = doc::Entity::find().filter(filter(user)).offset(mix(user) % 3);
        readers.extend(select.one(&data.db).await.unwrap().map(|row| Reader { user, doc: row.id }));
    }
    assert!(readers.len() as u64 > count / 2, "most users see nothing under {kind:?}");
    readers
}

pub async fn run(data: &Data, report: &mut Report) {
    let target = Target::AtMost(if data.backend() == DbBackend::Sqlite { 1.10 } else { 1.05 });
    for kind in Kind::ALL {
        let guard = policies::guard(&data.db, &kind.policy()).await;
        let (readers, forms) = (readers(data, kind, 100).await, kind.forms(data.backend()));
        let callers: Vec<_> = readers
            .iter()
            .map(|reader| (*reader, guard.connect(kind.principal(reader.user))))
            .collect();
        let caller = |round| &callers[mix(round) as usize % callers.len()];
        for work in [Work::Point, Work::Page, Work::Count, Work::Join] {
            let guarded = variant(|round| work.run(&caller(round).1, caller(round).0.doc, None));

            let by_hand = forms.iter().map(|(_, filter)| {
                variant(move |round| {
                    work.run(&data.db, caller(round).0.doc, Some(filter(caller(round).0.user)))
                })
            });
            let by_hand: Vec<_> = by_hand.collect();
            let best = quickest(&by_hand).await;
            let timings = compare(&guarded, &by_hand[best], BUDGET).await;
            let detail = format!("{} ({})", timings.detail(), forms[best].0);
            report.row(
                data.name,
                format!("{work:?}, {kind:?} policy").to_lowercase(),
                (timings.ratio(0, 1), "x"),
                target,
                detail,
            );
        }
    }
}
