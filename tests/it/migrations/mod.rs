//! A schema that changes under a running guard.

mod load;
mod renames;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rowguard::policy::{Policy, RecordRule};
use rowguard::{Guard, GuardBuilder, elevate};
use sea_orm::TransactionTrait;

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE staff (id INTEGER PRIMARY KEY, owner_id INTEGER, pay INTEGER, size INTEGER);
CREATE TABLE faq (id INTEGER PRIMARY KEY, old INTEGER);
INSERT INTO staff VALUES (1, 1, 900, 5), (2, 2, 800, 6);
INSERT INTO faq VALUES (1, 0);
";

const BASE: &str = "
- {data_type: Group, identifier: all, features: ['*']}
- {data_type: User, identifier: ann, id: 1, groups: [all]}
";

const OWN: &str =
    "- {data_type: RecordRule, identifier: own, model: staff, rule: Q(owner_id=uid)}\n";

const NEVER: Duration = Duration::from_secs(3600);

/// A guard that looks at the schema whenever it has cause, and at the store only when it is told to.
fn eager(builder: GuardBuilder) -> GuardBuilder {
    builder.reload_interval(Duration::ZERO).refresh_interval(NEVER).max_staleness(2 * NEVER)
}

async fn world(scratch: &Scratch, policy: &str, adjust: fn(GuardBuilder) -> GuardBuilder) -> World {
    World::with(scratch.pool(3).await, SCHEMA, &format!("{BASE}{policy}"), |it| adjust(eager(it)))
        .await
}

async fn alter(world: &World, changes: &str) {
    for change in changes.split("; ") {
        // A connection to SQLite learns of another's change when it next reads.
        let is_sqlite = world.backend() == sea_orm::DbBackend::Sqlite;
        let first = if is_sqlite { "SELECT COUNT(*) FROM sqlite_master; " } else { "" };
        write(&world.raw, &format!("{first}ALTER TABLE {change}")).await.unwrap();
    }
}

/// Syncs as another process would.
async fn deploy(world: &World, policy: &str) {
    let policy = Policy::from_yaml(&format!("{BASE}{policy}")).unwrap();
    Guard::builder(world.raw.clone()).discover().sync(&policy).await.unwrap();
}

#[tokio::test]
async fn a_statement_that_names_something_new_finds_it() {
    on_each_database(async |scratch| {
        let world = world(scratch, OWN, |it| it).await;
        let ann = world.user("ann");
        unsupported(try_rows(&ann, "SELECT a FROM staff").await);
        alter(&world, "staff ADD a INTEGER DEFAULT 7").await;
        assert_eq!(rows(&ann, "SELECT id, a FROM staff").await, ["1|7"]);
        alter(&world, "staff ADD b INTEGER").await;
        assert_eq!(write(&ann, "UPDATE staff SET b = 1").await, Ok(1));
        alter(&world, "faq ADD c INTEGER").await;
        assert_eq!(write(&ann, "INSERT INTO faq VALUES (2, 0, 0)").await, Ok(1));

        denied(try_rows(&ann, "SELECT id FROM note").await);
        run_script(&world.raw, "CREATE TABLE note (id INTEGER);\nINSERT INTO note VALUES (4)")
            .await;
        let transaction = ann.begin().await.unwrap();
        assert_eq!(rows(&transaction, "SELECT id FROM note").await, ["4"]);
    })
    .await;
}

#[tokio::test]
async fn a_transaction_on_the_only_connection_does_not_wait_for_good() {
    on_each_database(async |scratch| {
        let world = World::with(scratch.connect().await, SCHEMA, BASE, eager).await;
        alter(&world, "faq ADD a INTEGER DEFAULT 7").await;
        let ann = world.user("ann");
        let transaction = ann.begin().await.unwrap();
        unsupported(try_rows(&transaction, "SELECT a FROM faq").await);
        assert_eq!(rows(&transaction, "SELECT id FROM faq").await, ["1"]);
        transaction.commit().await.unwrap();
        assert_eq!(rows(&ann, "SELECT a FROM faq").await, ["7"]);
    })
    .await;
}

#[tokio::test]
async fn a_name_that_stays_unknown_is_looked_for_at_a_bounded_rate() {
    on_each_database(async |scratch| {
        let (mut raw, sent) = (scratch.pool(2).await, Arc::new(AtomicUsize::new(0)));
        let counter = sent.clone();
        raw.set_metric_callback(move |_| _ = counter.fetch_add(1, Ordering::Relaxed));
        let world = World::with(raw, SCHEMA, BASE, |it| it.reload_interval(NEVER)).await;
        let ann = world.user("ann");
        let misspell = async || {
            let before = sent.load(Ordering::Relaxed);
            unsupported(try_rows(&ann, "SELECT a FROM faq").await);
            denied(try_rows(&ann, "SELECT id FROM absent").await);
            sent.load(Ordering::Relaxed) - before
        };
        assert!(misspell().await > 0);
        alter(&world, "faq ADD a INTEGER DEFAULT 7").await;
        assert_eq!(misspell().await, 0);

        assert!(world.guard.reload_schema().await.unwrap().changed);
        assert_eq!(rows(&ann, "SELECT a FROM faq").await, ["7"]);
        assert!(!world.guard.reload_schema().await.unwrap().changed);
    })
    .await;
}

#[tokio::test]
async fn a_dropped_column_fails_only_what_needs_it() {
    const HIDDEN: &str = "
- {data_type: Group, identifier: clerk, access_rights: {staff: {methods: [GET], attribute_access: {pay: none}}}}
- {data_type: User, identifier: bob, id: 2, groups: [clerk]}
";
    on_each_database(async |scratch| {
        let world = world(scratch, &format!("{HIDDEN}{OWN}"), |it| it).await;
        let (ann, bob) = (world.user("ann"), world.user("bob"));
        assert_eq!(rows(&bob, "SELECT * FROM staff").await, ["2|2|NULL|6"]);
        alter(&world, "staff DROP COLUMN size").await;
        assert_eq!(rows(&bob, "SELECT * FROM staff").await, ["2|2|NULL"]);
        unsupported(try_rows(&bob, "SELECT size FROM staff").await);

        alter(&world, "staff DROP COLUMN owner_id").await;
        let reason = denied(try_rows(&ann, "SELECT id FROM staff").await).reason;
        assert_eq!(reason, "its policy no longer fits the schema");
        assert_eq!(rows(&ann, "SELECT id FROM faq").await, ["1"]);
        assert_eq!(elevate(rows(&ann, "SELECT id FROM staff")).await, ["1", "2"]);
        let conflicts = world.guard.reload_schema().await.unwrap().conflicts;
        assert_eq!(Vec::from_iter(conflicts.iter().map(|it| &it.record.identifier)), ["own"]);

        alter(&world, "staff ADD owner_id INTEGER DEFAULT 1").await;
        assert_eq!(rows(&ann, "SELECT id FROM staff").await, ["1", "2"]);
    })
    .await;
}

#[tokio::test]
async fn a_policy_that_names_something_new_finds_it() {
    on_each_database(async |scratch| {
        let tenant = "- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: User, identifier: cy, id: 3, tenant: acme, groups: [all]}
- {data_type: User, identifier: root, id: 4, tier: system, level: superuser}\n";
        let world = world(scratch, tenant, GuardBuilder::stored_policy).await;
        let (ann, cy) = (world.user("ann"), world.user("cy"));
        let rule = |name: &str| format!("{tenant}- {{data_type: RecordRule, identifier: r, model: staff, rule: Q({name}=uid)}}");
        alter(&world, "staff ADD a INTEGER").await;
        write(&world.raw, "UPDATE staff SET a = 3 - id").await.unwrap();
        deploy(&world, &rule("a")).await;
        world.guard.refresh().await.unwrap();
        assert_eq!(rows(&ann, "SELECT id FROM staff").await, ["2"]);

        alter(&world, "staff ADD b INTEGER DEFAULT 1").await;
        world.guard.sync(&Policy::from_yaml(&format!("{BASE}{}", rule("b"))).unwrap()).await.unwrap();
        assert_eq!(rows(&ann, "SELECT id FROM staff").await, ["1", "2"]);

        // A tenant's rule, made in one process that is behind and followed by another.
        let other = eager(Guard::builder(world.raw.clone())).discover().stored_policy().build().await.unwrap();
        alter(&world, "faq ADD c INTEGER DEFAULT 3").await;
        write(&world.raw, "INSERT INTO faq (id, c) VALUES (2, 4)").await.unwrap();
        let root = other.connect(other.principal(4).unwrap());
        root.admin().in_tenant("acme").create(RecordRule::new("t", "faq", "Q(c=uid)")).await.unwrap();
        world.guard.refresh().await.unwrap();
        assert_eq!(rows(&cy, "SELECT id FROM faq").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn a_stored_policy_that_no_longer_fits_is_still_followed() {
    const MORE: &str = "
- {data_type: Model, model: staff, owner_field: owner_id}
- {data_type: User, identifier: bob, id: 2, groups: [all]}
";
    on_each_database(async |scratch| {
        let world = world(scratch, MORE, GuardBuilder::stored_policy).await;
        let (ann, bob) = (world.user("ann"), world.user("bob"));
        alter(&world, "staff DROP COLUMN owner_id").await;
        assert_eq!(world.guard.reload_schema().await.unwrap().conflicts.len(), 1);
        denied(try_rows(&ann, "SELECT id FROM staff").await);
        assert!(world.guard.refresh().await.is_err());
        assert!(
            Guard::builder(world.raw.clone()).discover().stored_policy().build().await.is_err()
        );

        // What a change gives on the closed table cannot be seen, but a user can still be shut out.
        let admin = ann.admin();
        let reason = denied(admin.create(RecordRule::new("r", "faq", "Q()")).await).reason;
        assert!(reason.contains("no longer fit the schema"), "{reason}");
        assert_eq!(rows(&bob, "SELECT id FROM faq").await, ["1"]);
        let stored = admin.get::<rowguard::policy::User>("bob").await.unwrap();
        admin.update(stored.record.active(false), stored.revision).await.unwrap();
        denied(try_rows(&bob, "SELECT id FROM faq").await);

        deploy(&world, "").await;
        world.guard.refresh().await.unwrap();
        assert_eq!(rows(&ann, "SELECT id FROM staff").await, ["1", "2"]);
        admin.create(RecordRule::new("r", "faq", "Q()")).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_closed_table_opens_no_rows_through_a_negation() {
    const CHILD: &str = "CREATE TABLE memo (id INTEGER PRIMARY KEY, staff_id INTEGER, FOREIGN KEY (staff_id) REFERENCES staff (id));
INSERT INTO memo VALUES (1, 1), (2, 2);\n";
    const OTHERS: &str = "- {data_type: RecordRule, identifier: others, model: memo, rule: '~Q(staff__can=\"read\")'}
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: few, access_rights: {memo: {methods: [GET]}, staff: {methods: [GET], filters: {size: [5]}}}}
- {data_type: User, identifier: bob, id: 2, groups: [few]}
- {data_type: User, identifier: cy, id: 3, tenant: acme, groups: [all]}
- {data_type: RecordRule, identifier: paid, tenant: acme, model: staff, rule: Q(pay=900)}\n";
    on_each_database(async |scratch| {
        let policy = format!("{BASE}{OTHERS}");
        let world =
            World::with(scratch.pool(2).await, &format!("{SCHEMA}{CHILD}"), &policy, eager).await;
        let memos = async |user| rows(&world.user(user), "SELECT id FROM memo").await.concat();
        assert_eq!([memos("bob").await, memos("cy").await], ["2", "2"]);
        alter(&world, "staff DROP COLUMN size").await;
        world.guard.reload_schema().await.unwrap();
        assert_eq!([memos("bob").await, memos("cy").await], ["", "2"]);
        alter(&world, "staff DROP COLUMN pay").await;
        world.guard.reload_schema().await.unwrap();
        assert_eq!(memos("cy").await, "");
    })
    .await;
}

mod faq {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "faq")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub old: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

#[tokio::test]
async fn entities_may_be_older_than_the_schema_and_still_bound_what_is_known() {
    on_each_database(async |scratch| {
        let raw = scratch.pool(2).await;
        run_script(&raw, SCHEMA).await;
        let builder = eager(Guard::builder(raw.clone())).entity(faq::Entity);
        let guard = builder.policy(Policy::from_yaml(BASE).unwrap()).build().await.unwrap();
        let world = World { raw, guard };
        let ann = world.user("ann");
        alter(&world, "faq DROP COLUMN old; faq ADD a INTEGER DEFAULT 7").await;
        assert_eq!(rows(&ann, "SELECT a FROM faq").await, ["7"]);
        denied(try_rows(&ann, "SELECT id FROM staff").await);
        alter(&world, "faq RENAME TO help").await;
        denied(try_rows(&ann, "SELECT a FROM faq").await);
        denied(try_rows(&ann, "SELECT a FROM help").await);
        alter(&world, "help RENAME TO faq").await;
        assert_eq!(rows(&ann, "SELECT a FROM faq").await, ["7"]);
    })
    .await;
}

#[tokio::test]
async fn a_write_that_cannot_be_undone_is_not_sent_again() {
    const LASTING: &str = "CREATE TABLE hit (id INTEGER) ENGINE = MyISAM;
CREATE TRIGGER counted AFTER INSERT ON hit FOR EACH ROW UPDATE faq SET old = 1;\n";
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        let world =
            World::with(scratch.pool(2).await, &format!("{SCHEMA}{LASTING}"), BASE, eager).await;
        alter(&world, "faq DROP COLUMN old").await;
        assert!(write(&world.user("ann"), "INSERT INTO hit VALUES (1)").await.is_err());
        assert_eq!(rows(&world.raw, "SELECT id FROM hit").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn no_way_of_narrowing_a_table_opens_rows_through_a_negation() {
    const TABLES: &str = "DROP TABLE IF EXISTS note;\nDROP TABLE IF EXISTS deal;\nDROP TABLE IF EXISTS deals;\nDROP TABLE IF EXISTS region;
CREATE TABLE region (id INTEGER PRIMARY KEY, t INTEGER, k INTEGER);
CREATE TABLE deal (id INTEGER PRIMARY KEY, o INTEGER, region_id INTEGER, FOREIGN KEY (region_id) REFERENCES region (id));
CREATE TABLE note (id INTEGER PRIMARY KEY, deal_id INTEGER, FOREIGN KEY (deal_id) REFERENCES deal (id));
INSERT INTO region VALUES (1, 1, 1), (2, 1, 2);
INSERT INTO deal VALUES (1, 1, 1), (2, 2, 2);
INSERT INTO note VALUES (1, 1), (2, 2), (3, NULL);\n";
    const COMMON: &str =
        "- {data_type: RecordRule, identifier: others, model: note, rule: '~Q(deal__can=\"read\")'}
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: notes, access_rights: {note: {methods: [GET]}}}
- {data_type: User, identifier: bob, id: 2, tenant: acme, groups: [notes, deals]}\n";
    on_each_database(async |scratch| {
        for (policy, change) in [
            ("- {data_type: Group, identifier: deals, access_rights: {'*': {methods: [GET], filters: {o: [1]}}}}", "deal RENAME COLUMN o TO p"),
            ("- {data_type: Group, identifier: deals, features: [deal.view]}", "deal RENAME TO deals"),
            ("- {data_type: Group, identifier: deals, features: [deal.view]}
- {data_type: Model, model: region, tenant_field: t}
- {data_type: RecordRule, identifier: near, tenant: acme, model: deal, rule: Q(region__k=1)}", "region RENAME COLUMN t TO u"),
        ] {
            let world = World::with(scratch.connect().await, TABLES, &format!("{COMMON}{policy}"), eager).await;
            let before = rows(&world.user("bob"), "SELECT id FROM note").await;
            assert!(before.contains(&"3".into()) && !before.contains(&"1".into()));
            alter(&world, change).await;
            world.guard.reload_schema().await.unwrap();
            assert_eq!(rows(&world.user("bob"), "SELECT id FROM note").await, ["3"], "{change}");
        }
    })
    .await;
}
