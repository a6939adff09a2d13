//! What the guard costs in the process itself.

use std::fmt::Write;
use std::hint::black_box;
use std::time::{Duration, Instant};

use rowguard::policy::{DataAccess, Policy, Record, User};
use rowguard::{Guard, GuardedConnection, Principal, elevate};
use sea_orm::{
    ConnectionTrait, Database, DatabaseConnection, DbBackend, EntityTrait, QuerySelect, QueryTrait,
    Statement,
};
use sqlparser::dialect::SQLiteDialect;
use sqlparser::parser::Parser;

use crate::data::doc;
use crate::measure::{Seconds, Variant, interleave, resident_mb, variant};
use crate::policies::{self, Kind, STAFF};
use crate::report::{Report, Target};
use crate::typical;

/// One call is too short to time, so each round makes this many.
const CALLS: u32 = 200;

async fn tables(count: usize) -> DatabaseConnection {
    let db = Database::connect("sqlite::memory:").await.unwrap();
    for name in (1..count).map(|n| format!("table{n}")).chain(["doc".to_owned()]) {
        let columns = "id INTEGER PRIMARY KEY, tenant_id INTEGER, owner_id INTEGER, project_id INTEGER, amount INTEGER, title TEXT";
        db.execute_unprepared(&format!("CREATE TABLE {name} ({columns})")).await.unwrap();
    }
    db
}

/// A caller with one rule on `doc`, among tables that have two groups and ten rules each.
async fn connection(count: usize) -> GuardedConnection {
    let mut policy = Kind::Owner.policy();
    for n in 0..2 * count {
        let table = format!("table{}", 1 + n % (count - 1));
        write!(policy, "\n- {{data_type: Group, identifier: g{n}, name: G, access_rights: {{{table}: {{methods: [GET]}}}}}}").unwrap();
        for rule in 0..5 {
            let rule = format!(
                "identifier: r{n}_{rule}, name: R, rule: 'Q(owner_id=uid) | Q(amount={rule})'"
            );
            write!(policy, "\n- {{data_type: RecordRule, model: {table}, groups: [g{n}], {rule}}}")
                .unwrap();
        }
    }
    let guard = policies::guard(&tables(count).await, &policy).await;
    guard.connect(Principal::builder(1).groups(["staff", "g0", "g1"]).build())
}

fn repeated<'a, T>(call: impl Fn() -> T + 'a) -> Variant<'a> {
    variant(move |_| {
        (0..CALLS).for_each(|_| drop(black_box(call())));
        std::future::ready(0)
    })
}

pub async fn cached_statement(report: &mut Report) {
    let (small, large) = (connection(5).await, connection(500).await);
    let restricted = crate::peers::restricted(&tables(1).await).await;
    let build = || doc::Entity::find_by_id(black_box(7)).limit(1);
    let (query, statement) = (build().into_query(), build().build(DbBackend::Sqlite));
    let variants = [
        repeated(|| small.rewrite(&statement).unwrap()),
        repeated(|| build().build(DbBackend::Sqlite)),
        repeated(|| restricted.user_can_run(&query).unwrap()),
        repeated(|| large.rewrite(&statement).unwrap()),
        repeated(|| small.rewrite(&statement).unwrap()),
    ];
    let timings = interleave(&variants.iter().collect::<Vec<_>>(), Duration::from_secs(1)).await;
    let each = |at| Seconds(timings.mean(at).0 / f64::from(CALLS));
    for (work, own, peer, limit) in [
        ("a cached statement, against sea-orm's time to build it", 0, 1, 0.5),
        ("a cached statement, against `RestrictedConnection`'s check", 0, 2, 1.0),
        ("with 500 tables, 1,000 groups and 5,000 rules, against 5 tables", 3, 0, 1.2),
    ] {
        let detail =
            format!("{} against {}; A/A {:.2}", each(own), each(peer), timings.ratio(4, 0));
        report.row("none", work, (timings.ratio(own, peer), "x"), Target::AtMost(limit), detail);
    }
}

/// The statements whose text the tests pin, on a guard that keeps no plans.
pub async fn new_statement(report: &mut Report) {
    let db = Database::connect("sqlite::memory:").await.unwrap();
    let schema = typical::SCHEMA.replace("{serial}", "INTEGER PRIMARY KEY");
    db.execute_unprepared(&schema).await.unwrap();
    let policy = Policy::from_yaml(typical::POLICY).unwrap();
    let builder = Guard::builder(db).discover().migrate().policy(policy).cache_bytes(0);
    let guard = builder.build().await.unwrap();
    let db = guard.connect(guard.principal_named("ann").unwrap());
    let statements = &typical::statements(DbBackend::Sqlite);
    let over_all = |work: fn(&GuardedConnection, &Statement)| {
        let db = &db;
        variant(move |_| {
            statements.iter().for_each(|statement| work(db, statement));
            std::future::ready(0)
        })
    };
    let plan = || over_all(|db, statement| drop(black_box(db.rewrite(statement).unwrap())));
    let parse = over_all(|_, it| drop(black_box(Parser::parse_sql(&SQLiteDialect {}, &it.sql))));
    let timings = interleave(&[&plan(), &parse, &plan()], Duration::from_secs(2)).await;
    let each = |at| Seconds(timings.mean(at).0 / statements.len() as f64);
    let detail = format!("{} against {}; A/A {:.2}", each(0), each(1), timings.ratio(2, 0));
    let work = "planning a new statement, against only parsing it";
    report.row("none", work, (timings.ratio(0, 1), "x"), Target::AtMost(4.4), detail);
}

pub async fn cache_memory(report: &mut Report) {
    let db = connection(5).await;
    let plan = |n: u32| {
        db.rewrite(&Statement::from_string(
            DbBackend::Sqlite,
            format!("SELECT id, title FROM doc WHERE id = {n}"),
        ))
        .unwrap()
    };
    plan(0);
    let (before, started) = (resident_mb(), Instant::now());
    (1..=1_000_000).for_each(|n| drop(plan(n)));
    let each = Seconds(started.elapsed().as_secs_f64() / 1e6);
    let detail = format!("{} plans kept; {each} to plan one", db.guard().cache_stats().plans);
    report.row(
        "none",
        "memory growth over a million distinct statements",
        (resident_mb() - before, " MB"),
        Target::AtMost(64.0),
        detail,
    );
}

/// A second guard stands for another process.
pub async fn one_user_changes(report: &mut Report) {
    let db = tables(2).await;
    let users = (0..100_000).map(|n| Record::from(User::new(format!("u{n}")).id(n)));
    let policy = Policy::from_yaml(STAFF).unwrap().merge(users.collect());
    let stored = || {
        Guard::builder(db.clone())
            .discover()
            .migrate()
            .stored_policy()
            .refresh_interval(Duration::from_secs(600))
            .max_staleness(Duration::from_secs(900))
    };
    let first = stored().policy(policy).build().await.unwrap();
    let started = Instant::now();
    let second = stored().build().await.unwrap();
    let loading = started.elapsed().as_secs_f64();

    let mut refreshing = Vec::new();
    for user in 0..9 {
        let holds = || second.permissions(&Principal::user(user)).unwrap().has_group("staff");
        assert!(!holds());
        elevate(first.ambient().admin().assign(&format!("u{user}"), DataAccess::new("staff")))
            .await
            .unwrap();
        let started = Instant::now();
        second.refresh().await.unwrap();
        refreshing.push(started.elapsed().as_secs_f64());
        assert!(holds());
    }
    refreshing.sort_by(f64::total_cmp);
    let detail = format!("{} against {}", Seconds(refreshing[4]), Seconds(loading));
    let work = "picking up one of 100,000 users' changes, against loading all";
    report.row("sqlite", work, (refreshing[4] / loading, "x"), Target::AtMost(0.05), detail);
}
