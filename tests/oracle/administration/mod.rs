//! Sequences of calls by administrators who work together, judged by what statements then do.
//!
//! Nothing here knows how a change is checked. `docs/evidence.md` has the method.

mod calls;
mod reach;
mod world;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};
use rowguard::admin::Page;
use rowguard::policy::{Group, RecordRule, User};
use rowguard::{Error, Guard, GuardBuilder, Principal, elevate};
use sea_orm::{ConnectOptions, ConnectionTrait, Database, DatabaseConnection};
use serde_json::json;

use crate::dice::{Dice, Muted};
use reach::Reach;
use world::{ADMINISTRATORS, BYSTANDER, FREE_IDS, NEIGHBOURS};

const CALLS: usize = 24;
const START: &str = "2040-01-01T00:00:00Z";

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

#[derive(Default, Debug)]
struct Tally {
    sequences: usize,
    allowed: usize,
    denied: usize,
    /// Allowed calls after which someone could do more than before.
    widening: usize,
}

pub async fn run() {
    let (seed, first) =
        (setting("ROWGUARD_ORACLE_SEED", 1), setting("ROWGUARD_ORACLE_SEQUENCE", 0));
    let mut options = ConnectOptions::new("sqlite::memory:");
    options.max_connections(1).sqlx_logging(false).test_before_acquire(false);
    // The database lives in this connection, which the pool would replace after 30 minutes.
    options.max_lifetime(None);
    let raw = Database::connect(options).await.unwrap();
    raw.execute_unprepared(world::SCHEMA).await.unwrap();
    builder(&raw).migrate().build().await.unwrap();

    let (mut tally, mut faults) = (Tally::default(), Vec::new());
    let count = setting("ROWGUARD_ORACLE_SEQUENCES", 60);
    for number in first..first + count {
        let dice = Dice::new(&[seed, number], &Muted::new());
        tally.sequences += 1;
        let mut sequence = Sequence::start(&raw, &dice).await;
        if let Err(fault) = sequence.run(&dice, &mut tally).await {
            println!("=== {fault}, in sequence {number}");
            sequence.files.iter().for_each(|record| println!("- {record}"));
            println!("{}", sequence.log.join("\n"));
            println!(
                "to repeat: ROWGUARD_ORACLE_SEED={seed} ROWGUARD_ORACLE_SEQUENCE={number} ROWGUARD_ORACLE_SEQUENCES=1"
            );
            faults.push(number);
            if faults.len() as u64 >= setting("ROWGUARD_ORACLE_REPORTS", 1) {
                break;
            }
        }
    }
    println!("{tally:?}");
    assert!(faults.is_empty(), "administration went wrong in the sequences {faults:?}");
    let calls = tally.allowed + tally.denied;
    let is_lively =
        tally.allowed * 5 > calls && tally.denied * 5 > calls && tally.widening * 50 > calls;
    assert!(count < 20 || is_lively, "too few calls did anything: {tally:?}");
}

fn builder(raw: &DatabaseConnection) -> GuardBuilder {
    Guard::builder(raw.clone()).discover().stored_policy()
}

struct Sequence<'a> {
    raw: &'a DatabaseConnection,
    guard: Guard,
    time: Arc<Mutex<DateTime<Utc>>>,
    files: Vec<serde_json::Value>,
    /// The calls that were allowed.
    log: Vec<String>,
    /// Those who can be made to call.
    cast: Vec<i64>,
}

impl<'a> Sequence<'a> {
    async fn start(raw: &'a DatabaseConnection, dice: &Dice) -> Sequence<'a> {
        for table in ["record", "row_tag", "row_share", "synced_link", "audit"] {
            raw.execute_unprepared(&format!("DELETE FROM rowguard_{table}")).await.unwrap();
        }
        let (files, time) = (world::files(dice), Arc::new(Mutex::new(START.parse().unwrap())));
        let hands = time.clone();
        let guard =
            builder(raw).policy(world::policy(&files)).clock(move || *hands.lock().unwrap());
        let cast = [&ADMINISTRATORS[..], &ADMINISTRATORS, &FREE_IDS].concat();
        Sequence { raw, guard: guard.build().await.unwrap(), time, files, log: Vec::new(), cast }
    }

    async fn reaches(&self, users: impl IntoIterator<Item = i64>) -> BTreeMap<i64, Reach> {
        let mut all = BTreeMap::new();
        for user in users {
            if self.guard.principal(user).is_ok() {
                all.insert(user, reach::of(&self.guard, user).await);
            }
        }
        all
    }

    /// What the other tenant's users can do, and the records that they are shown.
    async fn next_door(&self) -> (BTreeMap<i64, Reach>, String) {
        let db = self.guard.connect(Principal::anonymous());
        let (admin, page) = (db.admin().in_tenant("bolt"), Page::default());
        let records = elevate(async {
            let (groups, rules) =
                (admin.list::<Group>(page).await, admin.list::<RecordRule>(page).await);
            json!([groups.unwrap(), rules.unwrap(), admin.list::<User>(page).await.unwrap()])
                .to_string()
        });
        (self.reaches(NEIGHBOURS).await, records.await)
    }

    async fn run(&mut self, dice: &Dice, tally: &mut Tally) -> Result<(), String> {
        let tenant = || ADMINISTRATORS.into_iter().chain([BYSTANDER]).chain(FREE_IDS);
        let (start, next_door) = (self.reaches(tenant()).await, self.next_door().await);
        let mut together: Reach = ADMINISTRATORS.iter().flat_map(|it| start[it].clone()).collect();
        // Only `core_admin` brings this right, and its holder may give any group.
        together.extend(together.contains("audit.list").then(|| "the group vip".into()));
        let judge = |reaches: &BTreeMap<i64, Reach>, cast: &[i64]| {
            for (user, reach) in reaches {
                let had = |fact: &&String| !cast.contains(user) && start[user].contains(*fact);
                let mut new = reach.difference(&together).filter(|fact| !had(fact));
                if let Some(fact) = new.find(|fact| !reach::is_own(fact, *user)) {
                    return Err(format!("u{user} has gained: {fact}"));
                }
            }
            Ok(())
        };

        let mut latest = start.clone();
        for _ in 0..CALLS {
            let caller = *dice.pick(&self.cast);
            let db = self.guard.connect(Principal::user(caller));
            let done = match calls::make(&dice.fork(), &db.admin(), caller).await {
                Ok(done) => done,
                Err(Error::Database(error)) => return Err(format!("a call failed: {error}")),
                Err(error) => {
                    tally.denied += usize::from(
                        matches!(error, Error::Denied(_)) && latest.contains_key(&caller),
                    );
                    continue;
                }
            };
            if done.user == Some(BYSTANDER) && done.text.contains("theirs@") {
                self.cast.push(BYSTANDER);
            }
            self.log.push(format!("u{caller} {}", done.text));
            let now =
                self.reaches(tenant().filter(|id| done.user.is_none_or(|only| only == *id))).await;
            judge(&now, &self.cast)?;
            let gains = |(id, reach): (&i64, &Reach)| {
                latest.get(id).map_or(!reach.is_empty(), |old| !reach.is_subset(old))
            };
            tally.widening += usize::from(now.iter().any(gains));
            tally.allowed += 1;
            latest.extend(now);
        }
        if self.log.iter().any(|call| call.contains(calls::LATER)) {
            *self.time.lock().unwrap() = calls::LATER.parse().unwrap();
            self.log.push("a year passes".into());
        }
        let end = self.reaches(tenant()).await;
        judge(&end, &self.cast)?;
        if self.next_door().await != next_door {
            return Err("something has changed for the other tenant".into());
        }
        self.vary_the_neighbours(&end).await?;
        self.deploy(dice, &end).await
    }

    /// What is in the other tenant's rows must make no difference to them.
    async fn vary_the_neighbours(&self, end: &BTreeMap<i64, Reach>) -> Result<(), String> {
        let mut texts = self.log.iter().cloned().chain(self.files.iter().map(|it| it.to_string()));
        if !texts.any(|it| {
            ["ticket__note", "ticket__status", "reply__", "Exists"]
                .iter()
                .any(|path| it.contains(path))
        }) {
            return Ok(());
        }
        let set = async |values| {
            for table in ["ticket", "reply"] {
                let update = format!("UPDATE {table} SET {values} WHERE id = 9");
                self.raw.execute_unprepared(&update).await.unwrap();
            }
        };
        set("note = 'z', status = 'done'").await;
        let varied = self.reaches(end.keys().copied()).await;
        set("note = 'a', status = 'open'").await;
        if varied == *end {
            Ok(())
        } else {
            Err("they can tell what the other tenant has stored".into())
        }
    }

    /// The next files must sync, a new process must start, and neither may give them anything.
    async fn deploy(&mut self, dice: &Dice, end: &BTreeMap<i64, Reach>) -> Result<(), String> {
        let next = world::next_files(dice, self.files.clone());
        self.log.extend(
            next.iter()
                .filter(|it| !self.files.contains(it))
                .map(|it| format!("the files gain {it}")),
        );
        self.log.extend(
            self.files
                .iter()
                .filter(|it| !next.contains(it))
                .map(|it| format!("the files lose {it}")),
        );
        let synced = self.guard.sync(&world::policy(&next)).await;
        synced.map_err(|error| format!("the sync failed: {error}"))?;
        let now = *self.time.lock().unwrap();
        let restarted = builder(self.raw).clock(move || now).build().await;
        self.guard = restarted.map_err(|error| format!("the service does not start: {error}"))?;
        for (user, reach) in self.reaches(end.keys().copied()).await {
            if let Some(fact) = reach.difference(&end[&user]).next() {
                return Err(format!("the sync has given u{user}: {fact}"));
            }
        }
        Ok(())
    }
}
