//! A point read against native row security, and against sea-orm's `RestrictedConnection`.

use sea_orm::rbac::{RbacContext, RbacUserId};
use sea_orm::{
    ConnectionTrait, Database, DatabaseConnection, DbBackend, RestrictedConnection, Statement,
    TransactionTrait,
};

use crate::data::{Data, pool};
use crate::measure::{compare, mix, variant};
use crate::policies::{self, Kind};
use crate::reads::{BUDGET, Work, readers};
use crate::report::{Report, Target};

/// The setting is read once for each statement, which is the form that row security is quickest in.
const ROW_SECURITY: &str = "
    DO $$ BEGIN CREATE ROLE rowguard_bench; EXCEPTION WHEN duplicate_object THEN NULL; END $$;
    GRANT SELECT ON doc TO rowguard_bench;
    ALTER TABLE doc ENABLE ROW LEVEL SECURITY;
    DROP POLICY IF EXISTS own ON doc;
    CREATE POLICY own ON doc TO rowguard_bench USING (owner_id = (SELECT current_setting('app.user')::bigint))";

/// A connection that may select from `doc`. It checks tables only, so rows still need a filter.
pub async fn restricted(db: &DatabaseConnection) -> RestrictedConnection {
    let rules = Database::connect("sqlite::memory:").await.unwrap();
    sea_orm::rbac::schema::create_tables(&rules, Default::default()).await.unwrap();
    let mut context = RbacContext::load(&rules).await.unwrap();
    context.add_tables(&rules, &["doc"]).await.unwrap();
    context.add_crud_permissions(&rules).await.unwrap();
    context.add_roles(&rules, &["staff"]).await.unwrap();
    context.add_role_permissions(&rules, "staff", &["select"], &["doc"]).await.unwrap();
    context.assign_user_role(&rules, &[(1, "staff")]).await.unwrap();
    db.load_rbac_from(&rules).await.unwrap();
    db.restricted_for(RbacUserId(1)).unwrap()
}

pub async fn run(data: &Data, report: &mut Report) {
    let kind = Kind::Owner;
    let (restricted, (_, filter)) = (restricted(&data.db).await, kind.forms(data.backend())[0]);
    let guard = policies::guard(&data.db, &kind.policy()).await;
    let readers = readers(data, kind, 100).await;
    let callers: Vec<_> = readers
        .iter()
        .map(|reader| (*reader, guard.connect(kind.principal(reader.user))))
        .collect();
    let caller = |round| &callers[mix(round) as usize % callers.len()];
    let guarded = variant(|round| Work::Point.run(&caller(round).1, caller(round).0.doc, None));

    let peer = variant(|round| {
        Work::Point.run(&restricted, caller(round).0.doc, Some(filter(caller(round).0.user)))
    });
    let timings = compare(&guarded, &peer, BUDGET).await;
    let work = "point read, against `RestrictedConnection` and a filter";
    report.row(data.name, work, (timings.ratio(0, 1), "x"), Target::None, timings.detail());

    if data.backend() != DbBackend::Postgres {
        return;
    }
    data.db.execute_unprepared(ROW_SECURITY).await.unwrap();
    let joint = if data.url.contains('?') { '&' } else { '?' };
    let limited = &pool(&format!("{}{joint}options=-c%20role%3Drowguard_bench", data.url)).await;
    for (work, target) in [
        (Work::Point, Target::AtLeast(2.0)),
        (Work::Page, Target::None),
        (Work::Count, Target::None),
    ] {
        let guarded = variant(|round| work.run(&caller(round).1, caller(round).0.doc, None));
        let native = variant(|round| async move {
            let (reader, transaction) = (caller(round).0, limited.begin().await.unwrap());
            let set = "SELECT set_config('app.user', $1, true)";
            let set = Statement::from_sql_and_values(
                DbBackend::Postgres,
                set,
                [reader.user.to_string().into()],
            );
            transaction.execute_raw(set).await.unwrap();
            let answer = work.run(&transaction, reader.doc, None).await;
            transaction.commit().await.unwrap();
            answer
        });
        let timings = compare(&guarded, &native, BUDGET).await;
        let work = format!("{work:?}: times quicker than native row security").to_lowercase();
        report.row(data.name, work, (timings.ratio(1, 0), "x"), target, timings.detail());
    }
}
