//! What a policy protects under one name does not show under another.

use rowguard::{GuardBuilder, elevate};

use super::{OWN, alter, deploy, world};
use crate::support::*;

const BOB: &str = "- {data_type: User, identifier: bob, id: 2, groups: [clerk]}\n";

/// Each way to hide `pay` from `bob`, who reads every table.
const HIDING: [&str; 3] = [
    "- {data_type: Group, identifier: clerk, access_rights: {'*': {methods: [GET]}, staff: {methods: [GET], attribute_access: {pay: none}}}}\n",
    "- {data_type: Group, identifier: clerk, access_rights: {'*': {methods: [GET], attribute_access: {pay: none}}}}\n",
    "- {data_type: Group, identifier: clerk, access_rights: {'*': {methods: [GET]}}}
- {data_type: Model, model: staff, field_licenses: {pay: payroll}}\n",
];

/// Each leaves the values of `pay` in `wage`, or in `size`. A guard can see a step, or only the end.
const MIGRATIONS: [&[&str]; 8] = [
    &[
        "staff RENAME COLUMN owner_id TO x; staff RENAME COLUMN pay TO wage; staff ADD owner_id INTEGER; staff ADD pay INTEGER",
    ],
    &["staff DROP COLUMN owner_id; staff RENAME COLUMN pay TO owner_id"],
    &["staff RENAME COLUMN pay TO wage; staff RENAME TO people", "people RENAME TO staff"],
    &["staff RENAME COLUMN pay TO wage"],
    &["staff RENAME COLUMN pay TO wage; staff ADD pay INTEGER"],
    &["staff RENAME COLUMN pay TO x", "staff RENAME COLUMN x TO wage", "staff ADD pay INTEGER"],
    &["staff DROP COLUMN size", "staff RENAME COLUMN pay TO wage; staff ADD pay INTEGER"],
    &[
        "staff RENAME COLUMN pay TO x; staff RENAME COLUMN size TO pay; staff RENAME COLUMN x TO size",
    ],
];

async fn reset(scratch: &Scratch) {
    let drops = ["staff", "faq", "people"].map(|it| format!("DROP TABLE IF EXISTS {it};\n"));
    run_script(&scratch.connect().await, &drops.concat()).await;
}

#[tokio::test]
async fn a_renamed_hidden_column_never_shows() {
    on_each_database(async |scratch| {
        for (hiding, steps) in HIDING.iter().flat_map(|it| MIGRATIONS.map(|steps| (it, steps))) {
            reset(scratch).await;
            let world = world(scratch, &format!("{hiding}{BOB}"), |it| it).await;
            let bob = world.user("bob");
            assert_eq!(rows(&bob, "SELECT * FROM staff WHERE id = 1").await, ["1|1|NULL|5"]);
            for step in steps {
                alter(&world, step).await;
                world.guard.reload_schema().await.unwrap();
                let table = if step.ends_with("people") { "people" } else { "staff" };
                for list in
                    ["*", "x", "wage", "size", "pay", "(SELECT 900 FROM faq WHERE wage > 850)"]
                {
                    let seen = try_rows(&bob, &format!("SELECT {list} FROM {table}")).await;
                    assert!(
                        !seen.unwrap_or_default().concat().contains("900"),
                        "{hiding}{step}: {list}"
                    );
                }
                assert_eq!(rows(&bob, "SELECT id FROM faq").await, ["1"], "{hiding}{step}");
            }
            let all = try_rows(&world.user("ann"), "SELECT * FROM staff").await.unwrap_or_default();
            assert_eq!(
                all.concat().contains("900"),
                !hiding.contains("payroll"),
                "{hiding}{steps:?}"
            );
            let elevated = elevate(try_rows(&bob, "SELECT * FROM staff")).await.unwrap_or_default();
            assert_eq!(elevated.concat().contains("900"), !hiding.contains("payroll"));
        }
    })
    .await;
}

#[tokio::test]
async fn it_does_not_show_before_the_guard_has_looked() {
    on_each_database(async |scratch| {
        let world =
            world(scratch, &format!("{}{BOB}", HIDING[0]), GuardBuilder::stored_policy).await;
        let bob = world.user("bob");
        alter(&world, "staff RENAME COLUMN pay TO wage").await;
        assert_eq!(rows(&bob, "SELECT size FROM staff WHERE id = 1").await, ["5"]);
        denied(try_rows(&bob, "SELECT * FROM staff").await);
        denied(try_rows(&bob, "SELECT wage FROM staff").await);

        deploy(&world, &format!("{}{BOB}", HIDING[0].replace("pay", "wage"))).await;
        world.guard.refresh().await.unwrap();
        assert_eq!(rows(&bob, "SELECT id, wage FROM staff").await, ["1|NULL", "2|NULL"]);
    })
    .await;
}

#[tokio::test]
async fn other_columns_that_come_and_go_stay_visible() {
    on_each_database(async |scratch| {
        let world = world(scratch, &format!("{}{BOB}", HIDING[0]), |it| it).await;
        let bob = world.user("bob");
        alter(&world, "staff RENAME COLUMN owner_id TO boss_id").await;
        assert_eq!(rows(&bob, "SELECT boss_id, pay FROM staff WHERE id = 1").await, ["1|NULL"]);
        alter(
            &world,
            "staff DROP COLUMN boss_id; staff DROP COLUMN size; staff ADD a INTEGER DEFAULT 7",
        )
        .await;
        assert_eq!(rows(&bob, "SELECT a, pay FROM staff WHERE id = 1").await, ["7|NULL"]);
    })
    .await;
}

#[tokio::test]
async fn a_renamed_table_does_not_shed_what_narrows_it() {
    const READS: &str =
        "- {data_type: Group, identifier: clerk, access_rights: {'*': {methods: [GET]}}}\n";
    const TENANT: &str = "- {data_type: Tenant, identifier: acme, id: 2}
- {data_type: User, identifier: bob, id: 2, tenant: acme, groups: [clerk]}\n";
    let filtered = |name| {
        format!(
            "- {{data_type: Group, identifier: clerk, access_rights: {{'*': {{methods: [GET]}}, {name}: {{methods: [GET], filters: {{id: [2]}}}}}}}}\n"
        )
    };
    on_each_database(async |scratch| {
        for narrowing in [
            format!("{READS}{OWN}"),
            format!("{READS}{}", OWN.replace("model", "tenant: acme, model")),
            format!("{READS}- {{data_type: Model, model: staff, tenant_field: owner_id}}\n"),
            filtered("Staff"),
            filtered("crew") + "- {data_type: Model, model: staff, resource: crew}\n",
        ] {
            reset(scratch).await;
            let world = world(scratch, &format!("{narrowing}{TENANT}"), |it| it).await;
            let bob = world.user("bob");
            assert_eq!(rows(&bob, "SELECT id FROM staff").await, ["2"]);
            alter(&world, "staff RENAME TO people").await;
            assert_eq!(
                try_rows(&bob, "SELECT id FROM people").await.unwrap_or_default(),
                [""; 0],
                "{narrowing}"
            );
            assert_eq!(elevate(rows(&bob, "SELECT id FROM people")).await, ["1", "2"]);
            assert_eq!(rows(&bob, "SELECT id FROM faq").await, ["1"], "{narrowing}");
            alter(&world, "people RENAME TO staff").await;
            assert_eq!(rows(&bob, "SELECT id FROM staff").await, ["2"], "{narrowing}");
        }
    })
    .await;
}

#[tokio::test]
async fn what_the_entry_for_every_table_hides_holds_as_tables_change() {
    const POLICY: &str = "- data_type: Group
  identifier: clerk
  access_rights: {'*': {methods: [GET], attribute_access: {pay: none, size: none}}, vault: {features: [export]}}\n";
    on_each_database(async |scratch| {
        run_script(&scratch.connect().await, "CREATE TABLE vault (id INTEGER)").await;
        let world = world(scratch, &format!("{POLICY}{BOB}"), |it| it).await;
        let bob = world.user("bob");
        alter(&world, "faq ADD pay INTEGER DEFAULT 900").await;
        assert_eq!(rows(&bob, "SELECT * FROM faq").await, ["1|0"]);
        assert_eq!(rows(&bob, "SELECT pay FROM faq").await, ["NULL"]);

        denied(try_rows(&bob, "SELECT id FROM vault").await);
        alter(&world, "vault RENAME TO safe").await;
        denied(try_rows(&bob, "SELECT id FROM safe").await);
        assert_eq!(rows(&world.user("ann"), "SELECT id FROM safe").await, [""; 0]);

        write(&world.raw, "DROP TABLE staff").await.unwrap();
        world.guard.reload_schema().await.unwrap();
        assert_eq!(rows(&bob, "SELECT * FROM faq").await, ["1|0|NULL"]);
    })
    .await;
}

#[tokio::test]
async fn a_column_that_is_added_in_the_middle_hides_no_older_one() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        let world = world(scratch, &format!("{}{BOB}", HIDING[0]), |it| it).await;
        alter(&world, "staff ADD a INTEGER DEFAULT 7 AFTER id").await;
        assert_eq!(
            rows(&world.user("bob"), "SELECT a, owner_id, pay, size FROM staff WHERE id = 1").await,
            ["7|1|NULL|5"]
        );
    })
    .await;
}

#[tokio::test]
async fn a_hidden_column_is_followed_past_others_that_go() {
    const TABLE: &str = "DROP TABLE staff;
CREATE TABLE staff (id INTEGER PRIMARY KEY, a INTEGER, name VARCHAR(9), pay INTEGER);
INSERT INTO staff VALUES (1, 1, 'n', 900)";
    on_each_database(async |scratch| {
        for first in
            ["DROP COLUMN a", "DROP COLUMN name; staff RENAME COLUMN a TO b", "ADD z DATE AFTER id"]
        {
            reset(scratch).await;
            let world = world(scratch, &format!("{}{BOB}", HIDING[0]), |it| it).await;
            if first.contains("AFTER") && world.backend() != sea_orm::DbBackend::MySql {
                continue;
            }
            run_script(&world.raw, TABLE).await;
            let builder = rowguard::Guard::builder(scratch.pool(2).await).discover();
            let policy =
                rowguard::policy::Policy::from_yaml(&format!("{}{BOB}", HIDING[0])).unwrap();
            let world = World { guard: builder.policy(policy).build().await.unwrap(), ..world };
            alter(
                &world,
                &format!(
                    "staff {first}; staff RENAME COLUMN pay TO old_pay; staff ADD pay INTEGER"
                ),
            )
            .await;
            assert_eq!(
                rows(&world.user("bob"), "SELECT id, old_pay FROM staff").await,
                ["1|NULL"],
                "{first}"
            );
        }
    })
    .await;
}

#[tokio::test]
async fn a_read_only_column_stays_so_under_a_new_name() {
    const POLICY: &str = "- {data_type: Group, identifier: clerk, access_rights: {'*': {methods: [GET, PATCH], attribute_access: {pay: read}}}}\n";
    on_each_database(async |scratch| {
        let world = world(scratch, &format!("{POLICY}{BOB}"), |it| it).await;
        let bob = world.user("bob");
        alter(&world, "staff RENAME COLUMN pay TO wage").await;
        denied(write(&bob, "UPDATE staff SET wage = 1").await);
        alter(&world, "staff ADD pay INTEGER").await;
        denied(write(&bob, "UPDATE staff SET wage = 1").await);
        assert_eq!(write(&bob, "UPDATE staff SET size = wage").await, Ok(2));
    })
    .await;
}

#[tokio::test]
async fn a_table_whose_name_is_taken_over_stays_closed_until_the_policy_names_it() {
    const COLUMNS: &str = "(id INTEGER PRIMARY KEY, owner_id INTEGER, pay INTEGER, size INTEGER)";
    on_each_database(async |scratch| {
        let world = world(scratch, OWN, GuardBuilder::stored_policy).await;
        let ann = world.user("ann");
        alter(&world, "staff RENAME TO people").await;
        let others = format!("SELECT 1 FROM people;\nCREATE TABLE staff {COLUMNS};\nCREATE TABLE help (id INTEGER PRIMARY KEY, old INTEGER)");
        run_script(&scratch.connect().await, &others).await;
        denied(try_rows(&ann, "SELECT id FROM people").await);
        // Nothing narrows the table that this one is like.
        assert_eq!(rows(&ann, "SELECT id FROM help UNION SELECT id FROM staff").await, [""; 0]);

        deploy(&world, &format!("{OWN}{}", OWN.replace("own,", "old,").replace("staff", "people"))).await;
        world.guard.refresh().await.unwrap();
        assert_eq!(rows(&ann, "SELECT id FROM people").await, ["1"]);

        run_script(&scratch.connect().await, "DROP TABLE faq;\nALTER TABLE people RENAME TO faq").await;
        world.guard.reload_schema().await.unwrap();
        denied(try_rows(&ann, "SELECT id FROM faq").await);
    })
    .await;
}

#[tokio::test]
async fn what_a_tenant_or_an_access_has_a_part_in_is_followed_too() {
    const POLICY: &str = "- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: User, identifier: cy, id: 2, tenant: acme, groups: [all]}
- {data_type: RecordRule, identifier: own, tenant: acme, model: staff, rule: Q(owner_id=uid)}
- {data_type: Group, identifier: clerk, access_rights: {faq: {attribute_access: {old: read}}}}
- {data_type: ModelAccess, identifier: a, name: A, model: faq, group: clerk, read_perm: true, write_perm: true}
- {data_type: User, identifier: bob, id: 3, groups: [clerk]}";
    const REBUILD: &str = "DROP TABLE people;\nALTER TABLE staff RENAME TO people;
CREATE TABLE staff (id INTEGER PRIMARY KEY, owner_id INTEGER, pay INTEGER, size INTEGER)";
    on_each_database(async |scratch| {
        run_script(&scratch.connect().await, "CREATE TABLE people (id INTEGER)").await;
        let world = world(scratch, POLICY, |it| it).await;
        run_script(&scratch.connect().await, REBUILD).await;
        alter(&world, "faq RENAME COLUMN old TO older; faq ADD old INTEGER").await;
        world.guard.reload_schema().await.unwrap();
        denied(try_rows(&world.user("cy"), "SELECT id FROM people").await);
        assert_eq!(rows(&world.user("ann"), "SELECT id FROM people").await, ["1", "2"]);
        denied(write(&world.user("bob"), "UPDATE faq SET older = 1").await);
        assert_eq!(rows(&world.user("bob"), "SELECT older FROM faq").await, ["0"]);
    })
    .await;
}

#[tokio::test]
async fn rebuilding_a_table_closes_nothing_for_good() {
    const COLUMNS: &str =
        "id INTEGER PRIMARY KEY, deal_id INTEGER, FOREIGN KEY (deal_id) REFERENCES deal (id)";
    const POLICY: &str =
        "- {data_type: RecordRule, identifier: a, model: note, rule: '~Q(deal__can=\"read\")'}
- {data_type: RecordRule, identifier: b, model: deal, rule: Q(note__can=\"read\"), read_perm: false}
- {data_type: RecordRule, identifier: c, model: deal, rule: Q(id=1)}";
    on_each_database(async |scratch| {
        let tables = format!(
            "CREATE TABLE deal (id INTEGER PRIMARY KEY);\nCREATE TABLE note ({COLUMNS});
INSERT INTO deal VALUES (1), (2);\nINSERT INTO note VALUES (1, 1), (2, 2)"
        );
        run_script(&scratch.connect().await, &tables).await;
        let world = world(scratch, POLICY, |it| it).await;
        let ann = world.user("ann");
        run_script(
            &scratch.connect().await,
            &format!("CREATE TABLE next ({COLUMNS});\nINSERT INTO next SELECT * FROM note"),
        )
        .await;
        denied(try_rows(&ann, "SELECT id FROM next").await);
        let end = "DROP TABLE note;\nALTER TABLE next RENAME TO note";
        run_script(&scratch.connect().await, end).await;
        world.guard.reload_schema().await.unwrap();
        run_script(&scratch.connect().await, "CREATE TABLE news (id INTEGER, title TEXT)").await;
        assert_eq!(rows(&ann, "SELECT id FROM news").await, [""; 0]);
        assert_eq!(rows(&ann, "SELECT id FROM note").await, ["2"]);
    })
    .await;
}

#[tokio::test]
async fn a_table_whose_name_was_taken_over_is_followed_further() {
    const TAKE_OVER: &str = "ALTER TABLE staff RENAME TO x;
CREATE TABLE staff (id INTEGER PRIMARY KEY, owner_id INTEGER, pay INTEGER, size INTEGER)";
    const BY_RULE: &str = "- {data_type: Group, identifier: clerk, features: ['*']}
- {data_type: RecordRule, identifier: own, model: staff, groups: [clerk], rule: Q(owner_id=uid)}";
    const BY_ENTRY: &str = "- {data_type: Feature, identifier: admin, depends_on: ['*']}
- {data_type: Group, identifier: clerk, features: [admin], access_rights: {staff: {methods: []}}}";
    on_each_database(async |scratch| {
        for narrowing in [BY_RULE, BY_ENTRY] {
            reset(scratch).await;
            let world = world(scratch, &format!("{BOB}{narrowing}"), |it| it).await;
            let bob = world.user("bob");
            run_script(&scratch.connect().await, TAKE_OVER).await;
            denied(try_rows(&bob, "SELECT id FROM x").await);
            alter(&world, "x RENAME TO people; people ADD since INTEGER").await;
            denied(try_rows(&bob, "SELECT id FROM people").await);
            assert_eq!(elevate(rows(&bob, "SELECT id FROM people")).await, ["1", "2"]);
            assert_eq!(rows(&bob, "SELECT id FROM faq").await, ["1"]);
        }
    })
    .await;
}

const DEALS: &str = "CREATE TABLE deal (id INTEGER PRIMARY KEY);
CREATE TABLE note (id INTEGER PRIMARY KEY, deal_id INTEGER, FOREIGN KEY (deal_id) REFERENCES deal (id));
INSERT INTO deal VALUES (1);
INSERT INTO note VALUES (1, 1)";

const ORPHANS: &str =
    "- {data_type: RecordRule, identifier: a, model: note, rule: '~Q(deal__can=\"read\")'}
- {data_type: Group, identifier: notes, access_rights: {note: {methods: [GET]}}}
- {data_type: User, identifier: cy, id: 3, groups: [notes]}\n";

#[tokio::test]
async fn a_negated_can_does_not_open_when_another_table_takes_the_grant() {
    const POLICY: &str = "- {data_type: Group, identifier: clerk, access_rights: {note: {methods: [GET]}, deal: {methods: [GET]}}}
- {data_type: Group, identifier: filer, access_rights: {note: {methods: [GET]}, '*': {methods: [POST]}}}
- {data_type: ModelAccess, identifier: d, name: D, model: deal, group: filer, read_perm: true}
- {data_type: User, identifier: di, id: 4, groups: [filer]}\n";
    const TAKE_OVER: &str =
        "ALTER TABLE deal RENAME TO deal_old;\nCREATE TABLE deal (id INTEGER PRIMARY KEY)";
    on_each_database(async |scratch| {
        run_script(&scratch.connect().await, DEALS).await;
        let world = world(scratch, &format!("{ORPHANS}{POLICY}{BOB}"), |it| it).await;
        for step in ["SELECT 1", TAKE_OVER] {
            run_script(&scratch.connect().await, step).await;
            world.guard.reload_schema().await.unwrap();
            assert_eq!(rows(&world.user("cy"), "SELECT id FROM note").await, ["1"]);
            for user in ["bob", "di"] {
                let seen = rows(&world.user(user), "SELECT id FROM note").await;
                assert_eq!(seen, [""; 0], "{user}: {step}");
            }
        }
    })
    .await;
}

#[tokio::test]
async fn a_tenant_whose_access_no_longer_fits_gets_no_plan_of_another() {
    const POLICY: &str = "- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Tenant, identifier: bolt, id: 2}
- {data_type: ModelAccess, identifier: d, tenant: acme, name: D, model: deal, group: notes, read_perm: true}
- {data_type: User, identifier: bob, id: 2, tenant: acme, groups: [notes]}
- {data_type: User, identifier: di, id: 4, tenant: bolt, groups: [notes]}";
    on_each_database(async |scratch| {
        run_script(&scratch.connect().await, DEALS).await;
        let world = world(scratch, &format!("{ORPHANS}{POLICY}"), |it| it).await;
        for step in ["SELECT 1", "ALTER TABLE deal RENAME TO deals"] {
            run_script(&scratch.connect().await, step).await;
            world.guard.reload_schema().await.unwrap();
            let others = rows(&world.user("di"), "SELECT id FROM note").await;
            assert_eq!(rows(&world.user("bob"), "SELECT id FROM note").await, [""; 0], "{step}");
            assert_eq!(others, ["1"], "{step}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_renamed_locked_column_stays_locked() {
    const LOCK: &str =
        "- {data_type: FieldLock, identifier: first, model: staff, fields: [pay], when: Q(id=1)}\n";
    on_each_database(async |scratch| {
        let world = world(scratch, LOCK, |it| it).await;
        alter(&world, "staff RENAME COLUMN pay TO old_pay; staff ADD pay INTEGER").await;
        world.guard.reload_schema().await.unwrap();
        let ann = world.user("ann");
        for (column, rows) in [("old_pay", &[2][..]), ("pay", &[2]), ("size", &[1, 2])] {
            assert_eq!(writable(&ann, &format!("UPDATE staff SET {column} = 7"), 2).await, rows);
        }
    })
    .await;
}

#[tokio::test]
async fn a_column_under_a_field_rule_never_shows_under_another_name() {
    const RULE: &str =
        "- {data_type: FieldRule, identifier: own, model: staff, fields: [pay], rule: Q(id=uid)}\n";
    on_each_database(async |scratch| {
        for steps in MIGRATIONS {
            reset(scratch).await;
            let world = world(scratch, RULE, |it| it).await;
            for step in steps {
                alter(&world, step).await;
                world.guard.reload_schema().await.unwrap();
                let table = if step.ends_with("people") { "people" } else { "staff" };
                let seen = try_rows(&world.user("ann"), &format!("SELECT * FROM {table}")).await;
                // The table is denied while the rule names a column that is gone.
                let fits = try_rows(&world.raw, "SELECT pay FROM staff").await.is_ok();
                let seen = seen.unwrap_or_default().concat();
                assert_eq!((seen.contains("900"), seen.contains("800")), (fits, false), "{step}");
            }
        }
    })
    .await;
}

#[tokio::test]
async fn the_field_rule_of_an_old_name_widens_no_other() {
    const RULES: &str = "
- {data_type: FieldRule, identifier: any, model: staff, groups: [all], fields: [pay], rule: Q()}
- {data_type: FieldRule, identifier: own, model: staff, groups: [all], fields: [size], rule: Q(id=uid)}
";
    on_each_database(async |scratch| {
        let world = world(scratch, RULES, |it| it).await;
        alter(&world, MIGRATIONS[7][0]).await;
        world.guard.reload_schema().await.unwrap();
        let seen = rows(&world.user("ann"), "SELECT id, size, pay FROM staff").await;
        assert_eq!(seen, ["1|900|5", "2|NULL|NULL"]);
    })
    .await;
}
