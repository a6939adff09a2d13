//! rowguard beside what an application would do instead. `docs/performance.md` has the method.
//!
//! `cargo bench --all-features --bench compare -- [--check] [WORD...]` runs the sections whose
//! names hold every word, such as `postgres reads`. With `--check`, a missed target is a failure.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod branches;
mod data;
mod load;
mod measure;
mod overhead;
mod peers;
mod policies;
mod reads;
mod report;
mod tenants;
#[path = "../../tests/cases/typical/mod.rs"]
mod typical;
mod writes;

use std::process::ExitCode;

use data::Data;
use report::Report;

#[tokio::main]
async fn main() -> ExitCode {
    if let Ok(task) = std::env::var(tenants::CHILD) {
        tenants::child(&task).await;
        return ExitCode::SUCCESS;
    }
    let (flags, words): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|word| word.starts_with("--"));
    // `cargo test --benches` runs this too, unoptimised and without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return ExitCode::SUCCESS;
    }
    let wanted = |section: &str| words.iter().all(|word| section.contains(word.as_str()));
    let mut report = Report::new();

    // Memory comes first, while the process has freed nothing that could hide its growth.
    if wanted("process memory") {
        overhead::cache_memory(&mut report).await;
    }
    for (name, variable) in [
        ("sqlite", None),
        ("postgres", Some("ROWGUARD_TEST_POSTGRES")),
        ("mariadb", Some("ROWGUARD_TEST_MYSQL")),
    ] {
        let wanted = |section: &str| wanted(&format!("{name} {section}"));
        if !["stream", "reads", "peers", "branches", "writes", "load"].into_iter().any(wanted) {
            continue;
        }
        let server =
            variable.map(|variable| std::env::var(variable).ok().filter(|url| !url.is_empty()));
        if let (Some(None), Some(variable)) = (&server, variable) {
            report.not_run(name, variable);
            continue;
        }
        let data = Data::open(name, server.flatten()).await;
        if wanted("stream") {
            load::stream(&data, &mut report).await;
        }
        if wanted("reads") {
            reads::run(&data, &mut report).await;
        }
        if wanted("peers") {
            peers::run(&data, &mut report).await;
        }
        if wanted("branches") && name == "postgres" {
            branches::run(&data, &mut report).await;
        }
        if wanted("writes") {
            writes::run(&data, &mut report).await;
        }
        if wanted("load") {
            load::throughput(&data, &mut report).await;
        }
    }
    if wanted("postgres tenants") {
        match std::env::var("ROWGUARD_TEST_POSTGRES").ok().filter(|url| !url.is_empty()) {
            Some(server) => tenants::run(&server, &mut report).await,
            None => report.not_run("postgres", "ROWGUARD_TEST_POSTGRES"),
        }
    }
    if wanted("process overhead") {
        overhead::cached_statement(&mut report).await;
        overhead::new_statement(&mut report).await;
    }
    if wanted("process users") {
        overhead::one_user_changes(&mut report).await;
    }
    let all_met = report.finish();
    if all_met || !flags.iter().any(|flag| flag == "--check") {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
