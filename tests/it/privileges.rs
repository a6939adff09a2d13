//! What the application's own database user needs, as `docs/schemas.md` lists it.

use std::panic::{AssertUnwindSafe, resume_unwind};

use futures_util::FutureExt;
use rowguard::policy::Policy;
use rowguard::{Guard, GuardBuilder, GuardedConnection};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend};

use crate::support::{Scratch, denied, on_server, rows, run_script, write};

const SCHEMA: &str = "
CREATE TABLE team (id INTEGER PRIMARY KEY, boss INTEGER);
CREATE TABLE doc (id INTEGER PRIMARY KEY, team_id INTEGER, n INTEGER, FOREIGN KEY (team_id) REFERENCES team (id));
INSERT INTO team VALUES (1, 1), (2, 2);
INSERT INTO doc VALUES (1, 1, 0);
";
const POLICY: &str = "
- {data_type: Group, identifier: staff, access_rights: {'*': {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: User, identifier: ann, id: 1, groups: [staff]}
- {data_type: RecordRule, identifier: own, model: doc, rule: 'Q(team__boss=uid)', read_perm: false}
";

struct User<'a> {
    owner: DatabaseConnection,
    scratch: &'a Scratch,
    name: String,
    /// The name, and on MariaDB its host.
    account: String,
}

impl User<'_> {
    async fn grant(&self, privileges: &str) {
        self.owner
            .execute_unprepared(&format!("GRANT {privileges} TO {}", self.account))
            .await
            .unwrap();
    }

    async fn connect(
        &self,
        policy: &str,
        adjust: fn(GuardBuilder) -> GuardBuilder,
    ) -> GuardedConnection {
        let (scheme, rest) = self.scratch.url.split_once("://").unwrap();
        let url = format!("{scheme}://{0}:{0}@{1}", self.name, rest.rsplit('@').next().unwrap());
        let builder = Guard::builder(Scratch { url }.connect().await).discover();
        let guard =
            adjust(builder.policy(Policy::from_yaml(policy).unwrap())).build().await.unwrap();
        guard.connect(guard.principal_named("ann").unwrap())
    }
}

async fn with_user(variable: &str, test: impl AsyncFn(&User)) {
    on_server(variable, async |scratch| {
        let name = format!("rowguard_test_{:x}", getrandom::u64().unwrap());
        let owner = scratch.connect().await;
        let account = match owner.get_database_backend() {
            DbBackend::MySql => format!(
                "{name}@'{}'",
                rows(&owner, "SELECT SUBSTRING_INDEX(USER(), '@', -1)").await[0]
            ),
            _ => name.clone(),
        };
        let user = User { owner, scratch, name, account };
        run_script(&user.owner, SCHEMA).await;
        let (name, account) = (&user.name, &user.account);
        let (create, drop) = match user.owner.get_database_backend() {
            DbBackend::MySql => (
                format!("CREATE USER {account} IDENTIFIED BY '{name}'"),
                format!("DROP USER {account}"),
            ),
            _ => (
                format!("CREATE USER {name} PASSWORD '{name}'"),
                format!("DROP OWNED BY {name}; DROP USER {name}"),
            ),
        };
        user.owner.execute_unprepared(&create).await.unwrap();
        let outcome = AssertUnwindSafe(test(&user)).catch_unwind().await;
        user.owner.execute_unprepared(&drop).await.unwrap();
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
    })
    .await;
}

#[tokio::test]
async fn a_write_needs_its_own_privilege_and_select() {
    for variable in ["ROWGUARD_TEST_POSTGRES", "ROWGUARD_TEST_MYSQL"] {
        with_user(variable, async |user| {
            user.grant("SELECT ON team").await;
            user.grant("SELECT, INSERT, DELETE ON doc").await;
            let db = user.connect(POLICY, |builder| builder).await;
            denied(write(&db, "INSERT INTO doc VALUES (2, 2, 0)").await);
            assert_eq!(write(&db, "INSERT INTO doc VALUES (2, 1, 0)").await, Ok(1));

            // A staged delete locks its rows first, which only PostgreSQL asks more for.
            let delete = "DELETE FROM doc WHERE id = 2";
            if user.owner.get_database_backend() == DbBackend::Postgres {
                assert!(
                    write(&db, delete).await.unwrap_err().to_string().contains("permission denied")
                );
                user.grant("UPDATE (n) ON doc").await;
            }
            assert_eq!(write(&db, delete).await, Ok(1));
            user.grant("UPDATE (team_id) ON doc").await;
            denied(write(&db, "UPDATE doc SET team_id = 2").await);
            assert_eq!(write(&db, "UPDATE doc SET team_id = 1").await, Ok(1));
        })
        .await;
    }
}

#[tokio::test]
async fn mysql_is_taken_to_have_triggers_unless_the_user_could_see_them() {
    with_user("ROWGUARD_TEST_MYSQL", async |user| {
        let policy = POLICY.replace("team__boss=uid", "team_id=1");
        let statements = async || {
            let db = user.connect(&policy, GuardBuilder::assume_mysql).await;
            assert_eq!(write(&db, "UPDATE doc SET n = n + 1").await, Ok(1));
            let update = sea_orm::Statement::from_string(DbBackend::MySql, "UPDATE doc SET n = 1");
            db.rewrite(&update).unwrap().len()
        };
        user.grant("SELECT, UPDATE ON doc").await;
        assert_eq!(statements().await, 3, "the row is read again");
        user.grant("TRIGGER ON doc").await;
        assert_eq!(statements().await, 1);
        assert_eq!(rows(&user.owner, "SELECT n FROM doc").await, ["2"]);
    })
    .await;
}

#[tokio::test]
async fn a_trigger_that_the_user_cannot_see_is_checked_under_a_view() {
    const MORE: &str = "
CREATE VIEW shown AS SELECT * FROM doc;
CREATE TRIGGER give BEFORE UPDATE ON doc FOR EACH ROW SET NEW.team_id = IF(NEW.n = 9, 2, 1);
";
    with_user("ROWGUARD_TEST_MYSQL", async |user| {
        run_script(&user.owner, MORE).await;
        user.grant("SELECT ON doc").await;
        user.grant("SELECT, UPDATE, SHOW VIEW ON shown").await;
        let policy =
            POLICY.replace("team__boss=uid", "team_id=1").replace("model: doc", "model: shown");
        let db = user.connect(&policy, |builder| builder).await;
        denied(write(&db, "UPDATE shown SET n = 9").await);
        assert_eq!(write(&db, "UPDATE shown SET n = 1").await, Ok(1));
    })
    .await;
}
