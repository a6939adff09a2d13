//! The connection is lost at each round trip of a `sync` or a checked write in turn, and the
//! server is killed at some of them.

use std::collections::BTreeSet;
use std::pin::pin;
use std::time::Duration;

use rowguard::Guard;
use sea_orm::{DatabaseConnection, DbErr, TransactionTrait};

use super::relay::Relay;
use super::server::{Server, on_own_servers};
use crate::support::*;

/// Keeps background refreshes out of the count of replies.
const HOUR: Duration = Duration::from_secs(3600);

struct Outage<'a> {
    server: &'a mut Server,
    relay: Relay,
    /// A pool of one, through the relay.
    pool: DatabaseConnection,
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    Cut,
    Kill,
}

impl<'a> Outage<'a> {
    async fn of(server: &'a mut Server) -> Outage<'a> {
        let relay = Relay::to(server.port);
        let pool = server.through(relay.port).connect().await;
        Outage { server, relay, pool }
    }

    /// Runs `work` with `fault` in place of one reply. The flag tells whether it got that far.
    async fn during<T>(
        &mut self,
        replies: usize,
        fault: Fault,
        work: impl Future<Output = T>,
    ) -> (T, bool) {
        // A new connection has prepared nothing, so that each run takes the same round trips.
        self.relay.cut();
        self.pool.ping().await.unwrap();
        let mut work = pin!(work);
        let outcome = tokio::select! {
            done = &mut work => (done, false),
            _ = self.relay.withhold_after(replies) => {
                if let Fault::Kill = fault {
                    self.server.kill();
                    self.server.start().await;
                }
                self.relay.cut();
                (work.await, true)
            }
        };
        self.relay.cut();
        outcome
    }

    /// Calls `trial` with a cut at every reply, then with a kill half way and at the last three.
    /// It returns whether the fault struck, and whether the work was stored.
    async fn sweep(&mut self, mut trial: impl AsyncFnMut(&mut Self, usize, Fault) -> (bool, bool)) {
        let (mut replies, mut outcomes) = (0, BTreeSet::new());
        while let (true, stored) = trial(self, replies, Fault::Cut).await {
            outcomes.insert(stored);
            replies += 1;
        }
        assert_eq!(outcomes.len(), 2, "the cuts must fall on both sides of the commit");
        let mut killed = 0;
        for at in [replies / 2, replies - 3, replies - 2, replies - 1] {
            killed += usize::from(trial(self, at, Fault::Kill).await.0);
        }
        assert!(killed >= 2);
        println!("{replies} cuts, {killed} kills");
    }
}

#[tokio::test]
#[ignore = "starts servers: run scripts/faults"]
async fn a_sync_that_is_interrupted_is_stored_whole_or_not_at_all() {
    on_own_servers(async |server| {
        let raw = server.scratch().connect().await;
        editions::create_tables(&raw).await;
        let mut outage = Outage::of(server).await;
        let build = async |db: &DatabaseConnection| -> Guard {
            let builder = editions::builder(db.clone()).migrate();
            builder.refresh_interval(HOUR).max_staleness(2 * HOUR).build().await.unwrap()
        };
        let (guard, witness) = (build(&outage.pool).await, build(&raw).await);
        let audited = async || rows(&raw, "SELECT 1 FROM rowguard_audit").await.len();
        guard.sync(&editions::policy(0)).await.unwrap();
        let mut old = 0;

        outage
            .sweep(async |outage, replies, fault| {
                let (new, events) = (old + 1, audited().await);
                let policy = editions::policy(new);
                let (result, struck) = outage.during(replies, fault, guard.sync(&policy)).await;

                witness.refresh().await.unwrap();
                let now = editions::in_force(&witness).await.unwrap();
                let place = format!("{fault:?} after {replies} replies: {result:?}");
                assert!(now == new || (now == old && result.is_err()), "{place}");
                assert_eq!(audited().await > events, now == new, "{place}");
                let tags = format!("SELECT 1 FROM rowguard_row_tag WHERE tag LIKE '%t{now}'");
                assert_eq!(rows(&raw, &tags).await.len(), 1, "{place}");
                assert_eq!(rows(&raw, "SELECT 1 FROM rowguard_row_tag").await.len(), 1, "{place}");
                // The guard that was cut off has one policy or the other, and then catches up.
                assert!([old, now].contains(&editions::in_force(&guard).await.unwrap()), "{place}");
                guard.refresh().await.unwrap();
                assert_eq!(editions::in_force(&guard).await, Ok(now), "{place}");
                old = now;
                (struck, now == new)
            })
            .await;
    })
    .await;
}

const POLICY: &str = "
- {data_type: Group, identifier: team, tag_scopes: [west], access_rights: {doc: {methods: [GET, POST, PATCH]}}}
- {data_type: Model, model: doc, taggable: true}
- {data_type: Tag, identifier: west}
- {data_type: RecordRule, identifier: own, model: doc, rule: Q(owner_id=uid)}
- {data_type: User, identifier: ann, id: 1, groups: [team]}
";

/// Forbidden writes around an allowed one, by an application that ignores every error.
async fn careless(db: &impl sea_orm::ConnectionTrait) -> Result<u64, DbErr> {
    assert!(write(db, "INSERT INTO doc VALUES (3, 1), (4, 2)").await.is_err());
    let allowed = write(db, "INSERT INTO doc VALUES (1, 1), (2, 1)").await;
    let given_away = write(db, "UPDATE doc SET owner_id = 2 ORDER BY id LIMIT 1").await;
    assert!(!matches!(given_away, Ok(1..)));
    allowed
}

#[tokio::test]
#[ignore = "starts servers: run scripts/faults"]
async fn a_write_that_is_interrupted_is_never_stored_unchecked() {
    on_own_servers(async |server| {
        let raw = server.scratch().connect().await;
        let mut outage = Outage::of(server).await;
        let schema = "CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER)";
        let ann =
            World::with(outage.pool.clone(), schema, POLICY, |builder| builder).await.user("ann");

        for in_transaction in [false, true] {
            outage
                .sweep(async |outage, replies, fault| {
                    run_script(&raw, "DELETE FROM doc;\nDELETE FROM rowguard_row_tag").await;
                    let work = async {
                        if !in_transaction {
                            return careless(&ann).await;
                        }
                        let transaction = ann.begin().await?;
                        let result = careless(&transaction).await;
                        transaction.commit().await.and(result)
                    };
                    let (result, struck) = outage.during(replies, fault, work).await;

                    let place = format!("{fault:?} after {replies} replies: {result:?}");
                    let stored = rows(&raw, "SELECT id, owner_id FROM doc").await;
                    let whole = stored == ["1|1", "2|1"];
                    assert!(whole || (stored.is_empty() && result.is_err()), "{place}: {stored:?}");
                    let tags = rows(&raw, "SELECT 1 FROM rowguard_row_tag").await;
                    assert_eq!(tags.len(), stored.len(), "{place}");
                    (struck, whole)
                })
                .await;
        }
    })
    .await;
}
