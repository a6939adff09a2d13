//! Triggers that take more than one statement to show. `database_cases` has the others.

use sea_orm::{ConnectionTrait, TransactionTrait};

use crate::support::{World, denied, on_each_database, on_server, rows, write};

const POLICY: &str = "
- {data_type: Group, identifier: staff, access_rights: {'*': {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: User, identifier: ann, id: 1, groups: [staff]}
- {data_type: RecordRule, identifier: own, model: doc, rule: Q(owner=uid)}
";

#[tokio::test]
async fn a_deferred_trigger_still_waits_for_the_commit() {
    const SCHEMA: &str = "
CREATE TABLE doc (id int PRIMARY KEY, owner int, amount int);
CREATE TABLE fired (id int);
CREATE FUNCTION balance() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO fired VALUES (NEW.id); \
IF (SELECT sum(amount) FROM doc) <> 0 THEN RAISE 'unbalanced'; END IF; RETURN NULL; END$$;
CREATE CONSTRAINT TRIGGER balance AFTER INSERT ON doc INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION balance();
";
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let transaction = world.user("ann").begin().await.unwrap();
        for row in ["1, 1, 5", "2, 1, -5", "3, 1, 2", "4, 1, -2"] {
            assert_eq!(
                write(&transaction, &format!("INSERT INTO doc VALUES ({row})")).await,
                Ok(1)
            );
        }
        denied(write(&transaction, "INSERT INTO doc VALUES (5, 2, 0)").await);
        transaction.commit().await.unwrap();
        assert_eq!(rows(&world.raw, "SELECT id FROM fired").await, ["1", "2", "3", "4"]);
    })
    .await;
}

#[tokio::test]
async fn a_deferred_trigger_that_times_out_is_not_taken_to_have_passed() {
    const SCHEMA: &str = "
CREATE TABLE doc (id int PRIMARY KEY, owner int, heir int);
CREATE TABLE log (id int);
CREATE FUNCTION give() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = '20ms' AS $$BEGIN \
INSERT INTO log VALUES (NEW.id); UPDATE doc SET owner = heir WHERE id = NEW.id; RETURN NULL; END$$;
CREATE CONSTRAINT TRIGGER give AFTER INSERT ON doc INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION give();
";
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let (world, other) = (World::new(scratch, SCHEMA, POLICY).await, scratch.connect().await);
        let (transaction, holder) =
            (world.user("ann").begin().await.unwrap(), other.begin().await.unwrap());
        holder.execute_unprepared("LOCK TABLE log").await.unwrap();
        let failure = write(&transaction, "INSERT INTO doc VALUES (1, 1, 2)").await.unwrap_err();
        assert!(failure.to_string().contains("lock timeout"), "{failure}");
        holder.rollback().await.unwrap();

        denied(write(&transaction, "INSERT INTO doc VALUES (1, 1, 2)").await);
        assert_eq!(write(&transaction, "INSERT INTO doc VALUES (2, 1, 1)").await, Ok(1));
        transaction.commit().await.unwrap();
        assert_eq!(rows(&world.raw, "SELECT id, owner FROM doc").await, ["2|1"]);
    })
    .await;
}

#[tokio::test]
async fn a_routed_row_is_told_from_those_that_others_wrote() {
    const SCHEMA: &str = "
CREATE TABLE doc (id int, owner int);
CREATE TABLE doc_2026 () INHERITS (doc);
CREATE FUNCTION route() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN PERFORM pg_advisory_xact_lock_shared(txid_current() * 0); \
INSERT INTO doc_2026 VALUES (NEW.*); RETURN NULL; EXCEPTION WHEN division_by_zero THEN RETURN NULL; END$$;
CREATE TRIGGER route BEFORE INSERT ON doc FOR EACH ROW EXECUTE FUNCTION route();
";
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let (world, other) = (World::new(scratch, SCHEMA, POLICY).await, scratch.connect().await);
        let transaction = world.user("ann").begin().await.unwrap();
        rowguard::elevate(write(&transaction, "INSERT INTO doc_2026 VALUES (1, 2)")).await.unwrap();

        // Another transaction commits a row while this insert waits in its trigger.
        other.execute_unprepared("SELECT pg_advisory_lock(0)").await.unwrap();
        let meanwhile = async {
            let waiting = "SELECT 1 FROM pg_locks l JOIN pg_database d ON d.oid = l.database \
                WHERE NOT granted AND datname = current_database()";
            while rows(&other, waiting).await.is_empty() {}
            other.execute_unprepared("INSERT INTO doc_2026 VALUES (2, 2)").await.unwrap();
            other.execute_unprepared("SELECT pg_advisory_unlock(0)").await.unwrap();
        };
        let (own, ()) =
            tokio::join!(write(&transaction, "INSERT INTO doc VALUES (3, 1)"), meanwhile);
        assert_eq!(own, Ok(0));
        denied(write(&transaction, "INSERT INTO doc VALUES (4, 1), (5, 2)").await);
        transaction.commit().await.unwrap();
        assert_eq!(rows(&world.raw, "SELECT id FROM doc").await, ["1", "2", "3"]);
    })
    .await;
}

/// A view of `member`, whose relation only an entity can state.
mod roster {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "roster")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub team_id: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(
            belongs_to = "super::team::Entity",
            from = "Column::TeamId",
            to = "super::team::Column::Id"
        )]
        Team,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod team {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "team")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

#[tokio::test]
async fn a_row_cannot_vouch_for_itself_through_a_view() {
    const SCHEMA: &str = "
CREATE TABLE team (id INTEGER PRIMARY KEY);
CREATE TABLE member (id INTEGER PRIMARY KEY, team_id INTEGER, user_id INTEGER, FOREIGN KEY (team_id) REFERENCES team (id));
INSERT INTO team VALUES (1), (2);
INSERT INTO member VALUES (1, 1, 1), (2, 1, 1);
CREATE VIEW roster AS SELECT * FROM member;
";
    const SQLITE: &str = "CREATE TRIGGER add_member INSTEAD OF INSERT ON roster \
        BEGIN INSERT INTO member VALUES (NEW.id, NEW.team_id, NEW.user_id); END; \
        CREATE TRIGGER move_member INSTEAD OF UPDATE ON roster \
        BEGIN UPDATE member SET team_id = NEW.team_id WHERE id = OLD.id; END";
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let more =
            if raw.get_database_backend() == sea_orm::DbBackend::Sqlite { SQLITE } else { "" };
        let policy =
            POLICY.replace("doc, rule: Q(owner=uid)", "roster, rule: Q(team__member__user_id=uid)");
        let world =
            World::with(raw, &format!("{SCHEMA}{more}"), &policy, |it| it.entity(roster::Entity))
                .await;
        let db = world.user("ann");
        denied(write(&db, "INSERT INTO roster VALUES (3, 2, 1)").await);
        denied(write(&db, "UPDATE roster SET team_id = 2 WHERE id = 2").await);
        write(&db, "INSERT INTO roster VALUES (3, 1, 9)").await.unwrap();
        assert_eq!(rows(&world.raw, "SELECT team_id FROM member").await, ["1", "1", "1"]);
    })
    .await;
}
