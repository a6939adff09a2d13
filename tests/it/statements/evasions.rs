//! Valid SQL in which a database evaluates, resolves or compares otherwise than one might think.

use rowguard::Error;
use sea_orm::DbBackend;

use super::{ALL, M, P, S};
use crate::support::{Scratch, World, on_each_database, per_database, rows, try_rows};

const SCHEMA: &str = "
CREATE TABLE emp (id INTEGER PRIMARY KEY, note VARCHAR(20), salary INTEGER);
CREATE TABLE inv (id INTEGER PRIMARY KEY, state VARCHAR(9), amount INTEGER, code VARCHAR(9), big BIGINT, due DATE);
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner INTEGER, name VARCHAR(9) UNIQUE, n INTEGER);
CREATE TABLE badge (pin INTEGER NOT NULL UNIQUE, note VARCHAR(20));
INSERT INTO emp VALUES (1, 'a', 5000);
INSERT INTO inv VALUES (1, 'posted', 100, '007', 9007199254740993, '2020-01-01');
INSERT INTO doc VALUES (0, 2, 'old', 0);
INSERT INTO badge VALUES (5000, 'a');
";

const POLICY: &str = r#"
- data_type: Group
  identifier: clerk
  access_rights:
    "*": {methods: [GET, POST, PATCH, DELETE]}
    emp: {methods: [GET, POST, PATCH, DELETE], attribute_access: {salary: none}}
    badge: {methods: [GET, PATCH], attribute_access: {pin: none}}
    odd: {methods: [GET, PATCH, DELETE], attribute_access: {secret: none}}
- {data_type: RecordRule, identifier: own, model: doc, rule: Q(owner=uid), read_perm: false, write_perm: false, delete_perm: false}
- {data_type: FieldLock, identifier: posted, model: inv, fields: [amount, code, big, due], when: Q(state="posted")}
- {data_type: User, identifier: ann, id: 1, groups: [clerk]}
"#;

/// A guard over [`SCHEMA`] and a table `odd`, under a further rule.
async fn with_odd(scratch: &Scratch, odd: &str, rule: &str) -> World {
    World::new(scratch, &format!("{SCHEMA}{odd};\n"), &format!("{POLICY}{rule}")).await
}

async fn everything(world: &World) -> Vec<Vec<String>> {
    let mut all = Vec::new();
    for list in
        ["* FROM emp", "amount, code, big FROM inv", "* FROM doc", "* FROM badge", "* FROM odd"]
    {
        all.push(rows(&world.raw, &format!("SELECT {list}")).await);
    }
    all
}

/// rowguard itself must turn the statement down, and nothing may change.
async fn assert_stopped(world: &World, sql: &str) {
    let before = everything(world).await;
    let result = try_rows(&world.user("ann"), sql).await.map_err(Error::from);
    assert!(matches!(result, Err(Error::Denied(_) | Error::Unsupported(_))), "{sql}: {result:?}");
    assert_eq!(everything(world).await, before, "{sql}");
}

#[tokio::test]
async fn no_spelling_of_a_write_slips_past_its_check() {
    #[rustfmt::skip]
    let cases: &[(&[DbBackend], &str, &str)] = &[
        (ALL, "INSERT INTO doc VALUES (1, 2, 'a', 0) RETURNING NULL", "INSERT INTO doc VALUES (1, 1, 'a', 0) RETURNING NULL"),
        (ALL, "INSERT INTO doc VALUES (2, 2, 'b', 0) RETURNING NULL AS a, id", "INSERT INTO doc VALUES (2, 1, 'b', 0) RETURNING NULL AS a, id"),
        (S, "UPDATE inv SET amount = b.v FROM (SELECT 1 AS k) a NATURAL JOIN (SELECT 100 AS amount, 100 AS v UNION ALL SELECT 0, 999) b LIMIT 9", "UPDATE inv SET state = b.v FROM (SELECT 1 AS k) a NATURAL JOIN (SELECT 'posted' AS v) b LIMIT 9"),
        (S, "UPDATE inv SET amount = o.v FROM (SELECT 100 + random() % 2 AS v FROM doc) o", "UPDATE inv SET amount = inv.amount FROM doc o"),
        (M, "UPDATE inv JOIN (SELECT IF(RAND() < 0.9, 100, 999) AS v) o SET amount = o.v", "UPDATE inv JOIN doc o SET amount = inv.amount"),
        (M, "UPDATE inv SET big = 9007199254740992e0", "UPDATE inv SET big = 9007199254740993, amount = 1e2"),
        (S, "UPDATE inv SET due = '2020-01-02'", "UPDATE inv SET due = '2019-12-31T19:00:00-05:00'"),
        (P, "UPDATE emp SET salary = 1", "UPDATE emp SET note = 'b' WHERE id = (SELECT emp.id FROM emp LIMIT 1 FOR UPDATE OF emp SKIP LOCKED)"),
        (S, "INSERT OR REPLACE INTO doc VALUES (0, 2, 'new', 1) ON CONFLICT (name) DO UPDATE SET n = 1", "INSERT OR REPLACE INTO doc VALUES (0, 1, 'new', 1) ON CONFLICT (name) DO UPDATE SET n = 1"),
        (S, "UPDATE inv SET code = CAST(7 AS INTEGER)", "UPDATE inv SET code = CAST('007' AS TEXT)"),
    ];
    on_each_database(async |scratch| {
        let world =
            with_odd(scratch, "CREATE TABLE odd (id INTEGER PRIMARY KEY, secret INTEGER)", "")
                .await;
        let db = world.user("ann");
        for (_, stopped, twin) in cases.iter().filter(|(on, ..)| on.contains(&world.backend())) {
            if stopped.contains("OR REPLACE") {
                // It makes 0 the connection's last rowid.
                rows(&world.raw, "REPLACE INTO doc VALUES (0, 2, 'old', 0)").await;
            }
            assert_stopped(&world, stopped).await;
            rows(&db, twin).await;
        }
        let locked = rows(&world.raw, "SELECT amount, code, big FROM inv WHERE due = '2020-01-01'");
        assert_eq!(locked.await, ["100|007|9007199254740993"]);
        assert!(rows(&world.raw, "SELECT note FROM emp WHERE note = '5000'").await.is_empty());
        if S.contains(&world.backend()) {
            // A natural join beside the target compares none of its columns.
            for guess in [5000, 5001] {
                let from = format!("(SELECT 1 AS k) a NATURAL JOIN (SELECT {guess} AS salary) b");
                let sql = format!("UPDATE emp SET note = 'x' FROM {from} RETURNING id LIMIT 9");
                assert_eq!(rows(&db, &sql).await, ["1"]);
            }
        }
    })
    .await;
}

#[tokio::test]
async fn a_roundabout_name_for_a_hidden_field_reads_its_stand_in() {
    #[rustfmt::skip]
    let cases: &[(&[DbBackend], &str, &str)] = &[
        (S, "WITH c AS (SELECT salary AS s) UPDATE emp SET note = (SELECT s FROM c) RETURNING note", "NULL"),
        (S, "WITH c AS (SELECT emp.salary AS s) UPDATE emp SET note = 'a' RETURNING (SELECT s FROM c)", "NULL"),
        (S, "WITH c AS (SELECT salary AS s FROM doc) INSERT INTO emp (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET note = (SELECT s FROM c) RETURNING note", "NULL"),
        (S, "WITH c AS (SELECT MAX(j.value) s FROM emp e, (json_each(salary) j JOIN doc ON 1)) UPDATE emp SET note = (SELECT s FROM c) RETURNING note", "NULL"),
        (S, "UPDATE odd SET id = id RETURNING true, 1 IS TRUE", "NULL|0"),
        (M, "SELECT _rowid FROM badge", "0"),
        (M, "SELECT b._rowid FROM emp JOIN badge b", "0"),
    ];
    on_each_database(async |scratch| {
        let backend = sea_orm::ConnectionTrait::get_database_backend(&scratch.connect().await);
        let name = if S.contains(&backend) { "true" } else { "other" };
        let odd = format!("CREATE TABLE odd (id INTEGER PRIMARY KEY, {name} INTEGER);\nINSERT INTO odd VALUES (1, 1)");
        let policy = POLICY.replace("secret: none", &format!("\"{name}\": none"));
        let world = World::new(scratch, &format!("{SCHEMA}{odd};\n"), &policy).await;
        let db = world.user("ann");
        for (_, sql, expected) in cases.iter().filter(|(on, ..)| on.contains(&backend)) {
            assert_eq!(rows(&db, sql).await, [*expected], "{sql}");
        }
        if M.contains(&backend) {
            rows(&db, "UPDATE badge SET note = _rowid").await;
            assert_eq!(rows(&world.raw, "SELECT note FROM badge").await, ["0"]);
        }
    })
    .await;
}

#[tokio::test]
async fn a_key_that_compares_loosely_finds_no_hidden_row() {
    const RULE: &str = "- {data_type: RecordRule, identifier: odd, model: odd, rule: Q(owner=uid)}";
    on_each_database(async |scratch| {
        let backend = sea_orm::ConnectionTrait::get_database_backend(&scratch.connect().await);
        let (key, constraint, [own, hidden, more]) = per_database(
            backend,
            [
                ("TEXT COLLATE NOCASE", "PRIMARY KEY (k COLLATE BINARY)", ["'A'", "'a'", "'b'"]),
                ("INTEGER", "PRIMARY KEY (k) DEFERRABLE INITIALLY DEFERRED", ["1", "2", "3"]),
                ("DECIMAL(22, 0)", "PRIMARY KEY (k)", ["100000000000000000001", "100000000000000000002", "100000000000000000003"]),
            ],
        );
        let odd = format!(
            "CREATE TABLE odd (k {key}, owner INTEGER, note VARCHAR(9), secret INTEGER, {constraint});\n\
             INSERT INTO odd VALUES ({own}, 1, 'own', 0), ({hidden}, 2, 'hidden', 0), ({more}, 1, 'own', 0)"
        );
        let world = with_odd(scratch, &odd, RULE).await;
        let db = world.user("ann");
        let update = "UPDATE odd SET note = 'new' RETURNING owner LIMIT 9";
        assert_eq!(rows(&db, update).await, ["1", "1"]);
        assert_eq!(rows(&db, "DELETE FROM odd RETURNING owner LIMIT 9").await, ["1", "1"]);
        assert_eq!(rows(&world.raw, "SELECT note FROM odd").await, ["hidden"]);
    })
    .await;
}
