//! Roundabout ways to a field that a `FieldRule` hides.

use sea_orm::DbBackend;

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE bid (id INTEGER PRIMARY KEY, parent_id INTEGER, a INTEGER, b INTEGER, opens DATE, secret INTEGER UNIQUE, note INTEGER, FOREIGN KEY (parent_id) REFERENCES bid (id) ON UPDATE CASCADE);
CREATE TABLE chain (id INTEGER PRIMARY KEY, a INTEGER UNIQUE, b INTEGER, secret INTEGER, FOREIGN KEY (b) REFERENCES chain (a) ON UPDATE CASCADE, FOREIGN KEY (a) REFERENCES chain (id) ON UPDATE CASCADE);
INSERT INTO chain VALUES (1, 1, 1, 9);
CREATE TABLE guess (id INTEGER PRIMARY KEY, secret INTEGER);
CREATE VIEW summed AS SELECT id, a, b, a + b AS total, a AS owner, secret, note FROM bid;
INSERT INTO bid VALUES (1, 1, 1, 1, '2099-01-01', 555, 0), (2, NULL, 7, 900, '2000-01-01', 666, 0);
";

async fn hiding(scratch: &Scratch, model: &str, rule: &str) -> World {
    let policy = format!(
        "
- {{data_type: Group, identifier: staff, access_rights: {{'*': {{methods: [GET, POST, PATCH]}}}}}}
- {{data_type: User, identifier: ann, id: 7, groups: [staff]}}
- {{data_type: FieldRule, identifier: r, model: {model}, fields: [secret], rule: '{rule}'}}
- {{data_type: Model, model: guess, check_references: true}}
- {{data_type: Relation, model: guess, name: bid, fields: [secret], to: bid, to_fields: [secret]}}"
    );
    World::new(scratch, SCHEMA, &policy).await
}

/// Row 1 is hidden and row 2 shows. Only in the second may `assignment` be made.
async fn only_where_it_shows(rule: &str, assignment: &str) {
    on_each_database(async |scratch| {
        let ann = hiding(scratch, "bid", rule).await.user("ann");
        assert_eq!(rows(&ann, "SELECT id, secret FROM bid").await, ["1|NULL", "2|666"]);
        assert_eq!(writable(&ann, &format!("UPDATE bid SET {assignment}"), 2).await, [2]);
        assert_eq!(
            writable(&ann, "UPDATE bid SET note = 1, opens = opens, b = b", 2).await,
            [1, 2]
        );
    })
    .await;
}

#[tokio::test]
async fn it_is_not_made_to_show_later() {
    only_where_it_shows("Q(opens__lte=now)", "opens = '2098-01-01'").await;
}

#[tokio::test]
async fn it_is_not_found_by_which_updates_are_denied() {
    only_where_it_shows(r#"Q(secret__lte=F("b"))"#, "b = 554").await;
    only_where_it_shows(r#"Exists("bid", Q(id=1, secret__lte=F("b")))"#, "b = 554").await;
}

#[tokio::test]
async fn a_namesake_of_what_a_rule_reads_elsewhere_may_change() {
    on_each_database(async |scratch| {
        let rule =
            r#"Exists("bid", Q(id=F("id"), note=1)) | Exists("chain", Q(a=F("parent_id"), b=2))"#;
        let ann = hiding(scratch, "bid", rule).await.user("ann");
        assert!(succeeds(&ann, "UPDATE bid SET b = 2 WHERE id = 1").await);
        assert!(!succeeds(&ann, "UPDATE bid SET note = 1 WHERE id = 1").await);
    })
    .await;
}

#[tokio::test]
async fn it_is_not_revealed_by_a_key_that_cascades() {
    on_each_database(async |scratch| {
        let world = hiding(scratch, "bid", "Q(parent_id=uid)").await;
        // InnoDB does not cascade an update within a table.
        if world.backend() != DbBackend::MySql {
            assert!(!succeeds(&world.user("ann"), "UPDATE bid SET id = 7 WHERE id = 1").await);
            assert!(succeeds(&world.user("ann"), "UPDATE bid SET id = 8 WHERE id = 1").await);
        }
    })
    .await;
    on_each_database(async |scratch| {
        let world = hiding(scratch, "chain", "Q(b=uid)").await;
        if world.backend() != DbBackend::MySql {
            assert!(!succeeds(&world.user("ann"), "UPDATE chain SET id = 7").await);
            assert!(succeeds(&world.user("ann"), "UPDATE chain SET id = 8").await);
        }
    })
    .await;
}

#[tokio::test]
async fn it_is_not_read_halfway_through_the_update_of_a_view() {
    for (rule, assignments) in [
        ("Q(total=uid)", "a = 6, note = secret, b = 5"),
        ("Q(owner=uid, b=1)", "a = 7, note = secret, b = 5"),
        ("Q(a=uid, b=1)", "owner = 7, note = secret, b = 5"),
        ("Q(a=uid)", "owner = 7"),
    ] {
        on_each_database(async |scratch| {
            let world = hiding(scratch, "summed", rule).await;
            if world.backend() == DbBackend::Sqlite {
                return;
            }
            let ann = world.user("ann");
            assert_eq!(write(&ann, "UPDATE summed SET note = secret WHERE id = 1").await, Ok(1));
            let done = write(&ann, &format!("UPDATE summed SET {assignments} WHERE id = 1")).await;
            let seen = rows(&ann, "SELECT secret, note FROM summed WHERE id = 1").await;
            assert_eq!(seen, ["NULL|NULL"], "{rule}: {done:?}");
        })
        .await;
    }
}

#[tokio::test]
async fn stored_columns_of_a_view_are_set_in_any_order() {
    on_each_database(async |scratch| {
        let world = hiding(scratch, "summed", "Q(b=900)").await;
        if world.backend() != DbBackend::Sqlite {
            let sql = "UPDATE summed SET note = 1, secret = secret + 1 WHERE id = 2";
            assert_eq!(write(&world.user("ann"), sql).await, Ok(1));
        }
    })
    .await;
}

#[tokio::test]
async fn it_is_not_guessed_by_referring_to_it() {
    on_each_database(async |scratch| {
        let ann = hiding(scratch, "bid", "Q(a=uid)").await.user("ann");
        for (secret, allowed) in [(554, false), (555, false), (666, true)] {
            assert_eq!(
                succeeds(&ann, &format!("INSERT INTO guess VALUES (1, {secret})")).await,
                allowed
            );
        }
    })
    .await;
}

#[tokio::test]
async fn a_rule_that_reads_its_row_through_a_view_is_asked_again() {
    on_each_database(async |scratch| {
        let policy = "
- {data_type: Group, identifier: staff, access_rights: {'*': {methods: [GET, PATCH]}}}
- {data_type: User, identifier: ann, id: 7, groups: [staff]}
- {data_type: Relation, model: bid, name: shown, fields: [id], to: summed, to_fields: [id]}
- {data_type: FieldRule, identifier: f, model: bid, fields: [secret], rule: Q(shown__owner=uid)}
- {data_type: RecordRule, identifier: r, model: bid, rule: Q(shown__total__lt=1000)}";
        let ann = World::new(scratch, SCHEMA, policy).await.user("ann");
        for (assignment, allowed) in [("a = 6", true), ("a = 7", false), ("b = 999", false)] {
            let sql = format!("UPDATE bid SET {assignment} WHERE id = 1");
            assert_eq!(succeeds(&ann, &sql).await, allowed, "{sql}");
        }
    })
    .await;
}
