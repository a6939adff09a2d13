//! Administration, start-up and memory as the tenants grow in number, on PostgreSQL.

use std::process::Command;
use std::time::{Duration, Instant};

use rowguard::admin::Page;
use rowguard::policy::{AccessRights, DataAccess, Group, Method, Policy, User};
use rowguard::{Guard, GuardBuilder, Principal};
use sea_orm::{
    ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DbBackend, EntityTrait,
    Statement,
};

use crate::measure::Seconds;
use crate::report::{Report, Target};

/// Holds the URL and the number of tenants, for a process that only starts and is measured.
pub const CHILD: &str = "ROWGUARD_BENCH_TENANTS";
const SIZES: [u32; 3] = [2_000, 20_000, 100_000];
const USERS: u32 = 10;
const ROUNDS: u32 = 40;

const SHARED: &str = "
- {data_type: Model, model: ticket, tenant_field: tenant_id}
- {data_type: Model, model: invoice, tenant_field: tenant_id}
- {data_type: RecordRule, identifier: live, model: ticket, rule: ~Q(status='spam')}
";

/// What the administration API would have stored. Two of a tenant's groups are like every other
/// tenant's, and the third is like none.
const RECORDS: &str = r#"
INSERT INTO rowguard_record (kind, tenant, identifier, body, origin, revision, edited)
SELECT kind, tenant, identifier, body, 'runtime', 1, true FROM generate_series(1, {tenants}) t, LATERAL (
  SELECT 'Tenant', '', 'tenant-' || t, format('{"data_type":"Tenant","id":%s,"identifier":"tenant-%1$s"}', t)
  UNION ALL
  SELECT 'Group', 'tenant-' || t, name, format(
    '{"access_rights":%s,"data_type":"Group","identifier":"%s","implied_groups":["%s"],"tenant":"tenant-%s"}',
    replace(rights, '#', t::text), name, implied, t)
  FROM (VALUES
    ('owner', 'core_admin', '{"invoice":{"methods":["GET","POST","PATCH","DELETE"]},"ticket":{"methods":["GET","POST","PATCH","DELETE"]}}'),
    ('agent', 'core_internal', '{"ticket":{"attribute_access":{"note":"none"},"methods":["GET","PATCH"]}}'),
    ('viewer', 'core_internal', '{"ticket":{"filters":{"queue":[#]},"methods":["GET"]}}')) g (name, implied, rights)
  UNION ALL
  SELECT 'User', '', format('user-%s-%s', t, u), format(
    '{"active":true,"data_type":"User","groups":["%s"],"id":%s,"identifier":"user-%s-%s","tenant":"tenant-%3$s"}',
    CASE WHEN u = 0 THEN 'owner' WHEN u < 6 THEN 'agent' ELSE 'viewer' END, t * 10 + u, t, u)
  FROM generate_series(0, 9) u
) r (kind, tenant, identifier, body);
ANALYZE"#;

async fn connect(url: &str) -> DatabaseConnection {
    let mut options = ConnectOptions::new(url);
    options.max_connections(2).sqlx_logging(false);
    Database::connect(options).await.unwrap()
}

fn builder(db: &DatabaseConnection) -> GuardBuilder {
    let builder = Guard::builder(db.clone()).discover().stored_policy();
    builder.refresh_interval(Duration::from_secs(3_600)).max_staleness(Duration::from_secs(7_200))
}

/// Returns the URL of a new database.
async fn fill(server: &str, tenants: u32) -> String {
    let (name, admin) = (format!("rowguard_bench_{tenants}"), connect(server).await);
    admin
        .execute_unprepared(&format!("DROP DATABASE IF EXISTS {name} WITH (FORCE)"))
        .await
        .unwrap();
    admin.execute_unprepared(&format!("CREATE DATABASE {name}")).await.unwrap();
    let (address, query) = server.split_at(server.find('?').unwrap_or(server.len()));
    let url = format!("{}/{name}{query}", address.rsplit_once('/').unwrap().0);
    let db = connect(&url).await;
    for table in ["ticket", "invoice"] {
        let columns =
            "id INTEGER PRIMARY KEY, tenant_id INTEGER, queue INTEGER, status TEXT, note TEXT";
        db.execute_unprepared(&format!("CREATE TABLE {table} ({columns})")).await.unwrap();
    }
    builder(&db).migrate().sync(&Policy::from_yaml(SHARED).unwrap()).await.unwrap();
    db.execute_unprepared(&RECORDS.replace("{tenants}", &tenants.to_string())).await.unwrap();
    url
}

/// Resident memory without the program's own pages, which are read in as they first run.
fn heap_mb() -> f64 {
    let status =
        std::fs::read_to_string("/proc/self/status").expect("measuring memory needs Linux");
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
}

fn plan(guard: &Guard, user: u32) {
    let read = Statement::from_string(DbBackend::Postgres, "SELECT * FROM ticket");
    guard.connect(Principal::user(user)).rewrite(&read).unwrap();
}

/// Prints the seconds to start, the megabytes that this took, those once every tenant has called,
/// and the seconds to do no more than fetch the records.
pub async fn child(task: &str) {
    let (url, tenants) = task.split_once(' ').unwrap();
    let db = connect(url).await;
    let (memory, started) = (heap_mb(), Instant::now());
    // The caches have a limit of their own, whatever the number of tenants.
    let guard = builder(&db).cache_bytes(1 << 20).build().await.unwrap();
    let (start_up, idle) = (started.elapsed().as_secs_f64(), heap_mb() - memory);
    (1..=tenants.parse().unwrap()).for_each(|tenant: u32| plan(&guard, tenant * USERS + 1));
    let (busy, started) = (heap_mb() - memory, Instant::now());
    assert!(!rowguard_entity::record::Entity::find().all(&db).await.unwrap().is_empty());
    println!("{start_up} {idle} {busy} {}", started.elapsed().as_secs_f64());
}

/// The least of each figure in three new processes.
fn start(url: &str, tenants: u32) -> [f64; 4] {
    let once = |_| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let output = command.env(CHILD, format!("{url} {tenants}")).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let text = String::from_utf8(output.stdout).unwrap();
        text.split_whitespace().map(|it| it.parse().unwrap()).collect::<Vec<f64>>()
    };
    let runs: Vec<_> = (0..3).map(once).collect();
    std::array::from_fn(|at| runs.iter().map(|run| run[at]).fold(f64::MAX, f64::min))
}

const WORK: [&str; 4] =
    ["editing a group", "following that edit", "assigning a group", "listing ten users"];

/// The seconds that each of [`WORK`] takes in a tenant that has not called before.
async fn administer([guard, follower]: &[Guard; 2], tenant: u32) -> [f64; 4] {
    async fn timed<T>(work: impl Future<Output = Result<T, rowguard::Error>>) -> (f64, T) {
        let started = Instant::now();
        let result = work.await.unwrap();
        (started.elapsed().as_secs_f64(), result)
    }
    let db = guard.connect(Principal::user(tenant * USERS));
    let (admin, agent) = (db.admin(), Principal::user(tenant * USERS + 1));
    let group = admin.get::<Group>("agent").await.unwrap();
    let wider = group.record.rights("invoice", AccessRights::new().methods([Method::Get]));
    let (edit, _) = timed(admin.update(wider, group.revision)).await;
    let (follow, seen) =
        timed(async { follower.refresh().await.and_then(|()| follower.permissions(&agent)) }).await;
    assert!(seen.model_access().contains_key("invoice"));
    let (assign, _) =
        timed(admin.assign(&format!("user-{tenant}-9"), DataAccess::new("agent"))).await;
    let (list, users) = timed(admin.list::<User>(Page::default())).await;
    assert_eq!(users.items.len(), USERS as usize);
    [edit, follow, assign, list]
}

pub async fn run(server: &str, report: &mut Report) {
    let (mut guards, mut first) = (Vec::new(), None);
    for tenants in SIZES {
        let url = fill(server, tenants).await;
        let [seconds, idle, busy, fetching] = start(&url, tenants);
        let mut row = |work: &str, value, target, detail: String| {
            report.row("postgres", format!("{tenants} tenants: {work}"), value, target, detail);
        };
        let each = seconds / f64::from(tenants);
        let growth = (each / *first.get_or_insert(each), "x");
        if tenants != SIZES[0] {
            row("start-up for each, against 2,000", growth, Target::AtMost(1.5), String::new());
        }
        let detail = format!("{} against {}", Seconds(seconds), Seconds(fetching));
        row(
            "start-up, against fetching the records",
            (seconds / fetching, "x"),
            Target::AtMost(3.0),
            detail,
        );
        for (when, megabytes) in [("at the start", idle), ("with every tenant in use", busy)] {
            let bytes = megabytes * f64::from(1 << 20) / f64::from(tenants * USERS);
            row(
                &format!("memory a user, {when}"),
                (bytes, " B"),
                Target::AtMost(1000.0),
                format!("{megabytes:.0} MB"),
            );
        }
        let db = connect(&url).await;
        guards.push([builder(&db).build().await.unwrap(), builder(&db).build().await.unwrap()]);
    }

    let mut times = SIZES.map(|_| Vec::new());
    for round in 1..=ROUNDS {
        for (at, tenants) in SIZES.into_iter().enumerate() {
            times[at].push(administer(&guards[at], round * (tenants / ROUNDS)).await);
        }
    }
    for (at, work) in WORK.into_iter().enumerate() {
        let medians = times.each_ref().map(|rounds| {
            let mut all: Vec<f64> = rounds.iter().map(|round| round[at]).collect();
            all.sort_by(f64::total_cmp);
            all[all.len() / 2]
        });
        for (tenants, median) in SIZES.into_iter().zip(medians).skip(1) {
            let detail = format!("{} against {}", Seconds(median), Seconds(medians[0]));
            let work = format!("{tenants} tenants: {work}, against 2,000");
            report.row("postgres", work, (median / medians[0], "x"), Target::AtMost(2.0), detail);
        }
    }
    drop(guards);
    for tenants in SIZES {
        let drop = format!("DROP DATABASE rowguard_bench_{tenants} WITH (FORCE)");
        connect(server).await.execute_unprepared(&drop).await.unwrap();
    }
}
