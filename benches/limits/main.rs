//! Measures input at and past the limits: `cargo bench --all-features --bench limits -- --check`.
//!
//! Each extreme input runs in a process of its own, with 512 MiB of address space and the 2 MiB
//! stack of a tokio worker. Times are CPU time. With `--check`, a missed target is exit status 1.
//! Any other argument picks the cases whose names contain it.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod extremes;
#[allow(dead_code)]
#[path = "../../tests/it/support/scratch.rs"]
mod scratch;
#[allow(dead_code)]
#[path = "../../tests/it/large/work.rs"]
mod work;

use std::cell::Cell;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use cpu_time::ProcessTime;
use extremes::{Case, Expect, Input};
use rowguard::policy::{Group, Policy, RecordRule};
use rowguard::{Error, Guard, Principal};
use scratch::{Scratch, on_each_database};
use sea_orm::{ConnectionTrait, Statement};
use work::Work;

/// The most that a refusal may take.
const REFUSAL: Duration = Duration::from_secs(1);
/// The most that ten times the input may cost. Quadratic work would cost a hundred times.
const GROWTH: f64 = 20.0;
/// Tells a child process its case and its database.
const CHILD: &str = "ROWGUARD_LIMITS_CASE";

fn main() -> ExitCode {
    if let Ok(task) = std::env::var(CHILD) {
        let thread = std::thread::Builder::new().stack_size(2 << 20);
        return thread.spawn(move || block_on(child(&task))).unwrap().join().unwrap();
    }
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs this too, unoptimised.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let filter = arguments.iter().find(|argument| !argument.starts_with("--"));
    let picked = |name: &str| filter.is_none_or(|filter| name.contains(filter));
    let misses = Cell::new(0);
    let report = |met: bool, name: &str, figures: String| {
        misses.set(misses.get() + usize::from(!met));
        println!("{} {name:<38} {figures}", if met { "ok  " } else { "MISS" });
    };

    block_on(on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        work::create_tables(&raw).await;
        for (work, size) in [
            (Work::Insert, 10_000),
            (Work::InsertTagged, 10_000),
            (Work::OrInStatement, 900),
            (Work::OrInRule, 900),
            (Work::Tags, 50_000),
            (Work::Brackets, 100),
            (Work::DerivedTables, 60),
            (Work::BracketsInRule, 100),
        ] {
            let name = format!("growth: {work:?} {size}");
            if picked(&name) {
                let (met, figures) = growth(&raw, work, size).await;
                report(met, &name, figures);
            }
        }
        let sqlite = raw.get_database_backend() == sea_orm::DbBackend::Sqlite;
        for statement in extremes::schema(sqlite) {
            raw.execute_unprepared(&statement).await.unwrap();
        }
        // Only statements are read differently for each database.
        let cases = extremes::CASES.iter().filter(|case| sqlite || case.name.starts_with("sql"));
        for case in cases.filter(|case| picked(case.name)) {
            let (met, figures) = capped(case, scratch);
            report(met, case.name, figures);
        }
    }));
    println!("{} missed", misses.get());
    let checking = arguments.iter().any(|argument| argument == "--check");
    ExitCode::from(u8::from(checking && misses.get() > 0))
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

/// Compares a size with a tenth of it, in turns and by the best of several runs. Elapsed time,
/// which includes a server's work and the machine's other load, is only shown.
async fn growth(raw: &sea_orm::DatabaseConnection, work: Work, size: i32) -> (bool, String) {
    let (mut cpu, mut elapsed) = ([Duration::MAX; 2], [Duration::MAX; 2]);
    for _ in 0..3 {
        for (at, size) in [size / 10, size].into_iter().enumerate() {
            work::reset(raw).await;
            let started = (ProcessTime::now(), Instant::now());
            work.run(raw, size).await;
            cpu[at] = cpu[at].min(started.0.elapsed());
            elapsed[at] = elapsed[at].min(started.1.elapsed());
        }
    }
    let ratio = |[small, large]: [Duration; 2]| large.div_duration_f64(small);
    let figures = format!(
        "{:>6} ms, {:>4.1}x a tenth (elapsed {} ms, {:.1}x)",
        cpu[1].as_millis(),
        ratio(cpu),
        elapsed[1].as_millis(),
        ratio(elapsed)
    );
    (ratio(cpu) <= GROWTH, figures)
}

fn capped(case: &Case, scratch: &Scratch) -> (bool, String) {
    let output = Command::new("sh")
        .args(["-c", r#"ulimit -v 524288 && ulimit -t 10 && ulimit -c 0 && exec "$0""#])
        .arg(std::env::current_exe().unwrap())
        .env(CHILD, format!("{}\n{}", case.name, scratch.url))
        // glibc reserves 64 MiB of addresses for each thread, which it never uses here.
        .env("MALLOC_ARENA_MAX", "1")
        .output()
        .unwrap();
    let figures = match String::from_utf8_lossy(&output.stdout).trim_end() {
        "" => format!("{}: {}", output.status, brief(&String::from_utf8_lossy(&output.stderr))),
        figures => figures.to_owned(),
    };
    (output.status.success(), figures)
}

fn brief(text: &str) -> String {
    text.trim().replace('\n', " ").chars().take(100).collect()
}

async fn child(task: &str) -> ExitCode {
    let (name, url) = task.split_once('\n').unwrap();
    let case = extremes::CASES.iter().find(|case| case.name == name).unwrap();
    let raw = Scratch { url: url.into() }.connect().await;
    let connect = async |policy: Policy| {
        let team = Policy::from_yaml(extremes::POLICY)?.merge(policy);
        let guard = Guard::builder(raw.clone()).discover().policy(team).build().await?;
        Ok::<_, Error>(guard.connect(Principal::builder(1).groups(["team"]).build()))
    };
    let statement = |sql: &str| Statement::from_string(raw.get_database_backend(), sql);
    let (input, plain) = ((case.input)(), connect(Policy::new()).await.unwrap());

    let started = ProcessTime::now();
    let outcome = async {
        let (policy, sql) = match input {
            Input::Statement(sql) => return plain.rewrite(&statement(&sql)).map(drop),
            Input::Statements(count, each) => {
                return (0..count).try_for_each(|n| plain.rewrite(&statement(&each(n))).map(drop));
            }
            Input::Callers(count) => {
                let group = |n| format!("g{n}");
                let db = connect((0..32).map(group).map(Group::new).collect()).await?;
                return (0..count).try_for_each(|n| {
                    let groups = (0..32).filter(|bit| n >> bit & 1 == 1).map(group);
                    let caller = Principal::builder(1).groups(groups.chain(["team".into()]));
                    db.guard().connect(caller.build()).rewrite(&statement(extremes::READ)).map(drop)
                });
            }
            Input::Rule(rule, sql) => (Policy::new().with(RecordRule::new("r", "item", rule)), sql),
            Input::File(text) => (Policy::from_yaml(&text)?, extremes::READ.into()),
        };
        connect(policy).await?.rewrite(&statement(&sql)).map(drop)
    };
    // Showing the error is part of refusing.
    let refusal = outcome.await.err().map(|error| error.to_string());
    let time = started.elapsed();

    let met = match (case.expect, &refusal) {
        (Expect::Refusal(cause), Some(text)) => text.contains(cause) && time <= REFUSAL,
        (Expect::Answer, Some(_)) => time <= REFUSAL,
        (Expect::Answer | Expect::Success, None) => true,
        (Expect::Refusal(_), None) | (Expect::Success, Some(_)) => false,
    };
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    let peak = peak.map_or(0, |kilobytes| kilobytes.parse::<u64>().unwrap() >> 10);
    let answer = refusal.as_deref().map_or("accepted".into(), brief);
    println!("{:>6} ms, {peak:>3} MiB  {answer}", time.as_millis());
    ExitCode::from(u8::from(!met))
}
