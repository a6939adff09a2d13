//! `check_references`: a key that is written names a row that the caller may read.

use rowguard::inspect::{self, Reach};
use rowguard::policy::Policy;
use rowguard::{Denial, GuardBuilder, Op, Repository, Trial, elevate};
use sea_orm::ActiveValue::{Set, Unchanged};
use sea_orm::{ActiveModelTrait, DbBackend, EntityTrait, SqlErr, TransactionTrait};

use crate::support::*;

/// `ann` reads projects 1 and 3, and neither 2 nor 4. There is no project 9.
const SCHEMA: &str = "
CREATE TABLE org (id INTEGER PRIMARY KEY);
CREATE TABLE account (id INTEGER PRIMARY KEY);
CREATE TABLE project (id INTEGER PRIMARY KEY, tenant_id INTEGER NOT NULL, open INTEGER);
CREATE TABLE task (id {serial}, tenant_id INTEGER NOT NULL, owner_id INTEGER, project_id INTEGER, n INTEGER,
    FOREIGN KEY (tenant_id) REFERENCES org (id), FOREIGN KEY (owner_id) REFERENCES account (id), FOREIGN KEY (project_id) REFERENCES project (id));
INSERT INTO org VALUES (1), (2);
INSERT INTO account VALUES (10), (11), (99);
INSERT INTO project VALUES (1, 1, 1), (2, 2, 1), (3, 1, 1), (4, 1, NULL);
INSERT INTO task VALUES (1, 1, 10, 1, 0), (2, 1, 11, 4, 0), (3, 1, 10, NULL, 0);
";

const POLICY: &str = "
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Tenant, identifier: bolt, id: 2}
- data_type: Group
  identifier: staff
  access_rights: {'*': {methods: [GET, POST, PATCH, DELETE]}, org: {methods: []}, account: {methods: []}}
- {data_type: Model, model: project, tenant_field: tenant_id}
- {data_type: Model, model: task, tenant_field: tenant_id, owner_field: owner_id, check_references: true}
- {data_type: RecordRule, identifier: open, model: project, rule: Q(open=1)}
- {data_type: RecordRule, identifier: small, model: task, rule: ~Q(n__gt=9)}
- {data_type: User, identifier: ann, id: 10, tenant: acme, groups: [staff]}
- {data_type: User, identifier: root, id: 99, tenant: acme, level: superuser}
";

const DANGLING: &str = "a key names a row that is missing, or that the caller may not read";

mod task {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "task")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub project_id: Option<i32>,
        pub n: Option<i32>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

/// Tries writes to one table as `ann`, and leaves it as it was.
struct Writes<'a>(&'a World, &'a str);

impl Writes<'_> {
    /// The transaction must stay usable, and hold nothing of a write that is denied.
    async fn denial(&self, sql: &str) -> Option<Denial> {
        let (db, all) =
            (self.0.user("ann").begin().await.unwrap(), format!("SELECT * FROM {}", self.1));
        let before = elevate(rows(&db, &all)).await;
        let denial = match try_rows(&db, sql).await.map_err(rowguard::Error::from) {
            Ok(_) => None,
            Err(rowguard::Error::Denied(denial)) => Some(denial),
            Err(error) => panic!("{sql}: {error}"),
        };
        assert!(denial.is_none() || elevate(rows(&db, &all)).await == before, "{sql}");
        db.rollback().await.unwrap();
        denial
    }

    /// With each of `good` for its `?` it is allowed, and with each of `bad` denied in the same words.
    async fn split(&self, sql: &str, good: &[&str], bad: &[&str]) {
        for value in good {
            assert_eq!(self.denial(&sql.replace('?', value)).await, None, "{sql} with {value}");
        }
        let action = if sql.contains("INSERT") { "create" } else { "update" };
        for value in bad {
            let denial = self.denial(&sql.replace('?', value)).await.map(|it| it.to_string());
            let expected = format!("cannot {action} `{}`: {DANGLING}", self.1);
            assert_eq!(denial, Some(expected), "{sql} with {value}");
        }
    }
}

const BAD: &[&str] = &["2", "4", "9"];

async fn with(scratch: &Scratch, schema: &str, policy: &str) -> World {
    World::new(scratch, &format!("{SCHEMA}{schema}"), &format!("{POLICY}{policy}")).await
}

#[tokio::test]
async fn an_inserted_key_is_null_or_names_a_readable_row() {
    on_each_database(async |scratch| {
        let world = with(scratch, "", "").await;
        let writes = Writes(&world, "task");
        let one = "INSERT INTO task (id, project_id) VALUES (7, ?)";
        let idle = match world.backend() {
            DbBackend::MySql => "ON DUPLICATE KEY UPDATE id = id",
            _ => "ON CONFLICT DO NOTHING",
        };
        for sql in [
            one,
            "INSERT INTO task (id, project_id) VALUES (7, 1), (8, ?), (9, NULL)",
            "INSERT INTO task (id, project_id) SELECT id + 10, ? + id - id FROM task",
            &format!("{one} RETURNING project_id"),
            &format!("{one} {idle}"),
            &upsert(world.backend(), one, "n = 1"),
        ] {
            writes.split(sql, &["1", "3", "NULL"], BAD).await;
        }
        // Another fault of the statement does not tell them apart.
        let faulty = "INSERT INTO task (id, project_id, n) VALUES (7, ?, 10)";
        writes.split(faulty, &[], BAD).await;
        writes
            .split(&upsert(world.backend(), &format!("{faulty}, (8, 1, 10)"), "n = 1"), &[], BAD)
            .await;

        let db = world.user("ann");
        let new = |id, project| task::ActiveModel {
            id: Set(id),
            project_id: Set(Some(project)),
            ..Default::default()
        };
        for project in [2, 4, 9] {
            assert_eq!(denied(new(7, project).insert(&db).await).reason, DANGLING);
            let batch = task::Entity::insert_many([new(7, 1), new(8, 3), new(9, project)]);
            assert_eq!(denied(batch.exec(&db).await).reason, DANGLING);
        }
        assert_eq!(new(7, 3).insert(&db).await.unwrap().project_id, Some(3));
        task::Entity::insert_many([new(8, 1), new(9, 3), new(10, 1)]).exec(&db).await.unwrap();
        assert_eq!(ids(&world.raw, "task").await, [1, 2, 3, 7, 8, 9, 10]);

        match world.backend() {
            DbBackend::MySql => {
                let ignoring = "INSERT IGNORE INTO task (id, project_id) VALUES (20, 9)";
                assert!(unsupported(write(&db, ignoring).await).contains("check_references"));
            }
            DbBackend::Postgres => {
                let nested = format!("WITH w AS ({one} RETURNING id) SELECT id FROM w");
                writes.split(&nested.replace('7', "20"), &["1"], BAD).await;
            }
            _ => {
                let ignoring = "INSERT OR IGNORE INTO task (id, project_id) VALUES (20, ?)";
                writes.split(ignoring, &["1"], BAD).await;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn only_a_key_that_changes_is_checked() {
    on_each_database(async |scratch| {
        let world = with(scratch, "", "").await;
        let (writes, is_mysql) = (Writes(&world, "task"), world.backend() == DbBackend::MySql);
        let joined = match is_mysql {
            true => "UPDATE task JOIN project p ON p.id = 1 SET project_id = ? * p.id WHERE task.id = 1",
            false => "UPDATE task SET project_id = ? * p.id FROM project p WHERE p.id = 1 AND task.id = 1",
        };
        let proposed = if is_mysql { "VALUES(project_id)" } else { "excluded.project_id" };
        let merge = |rows: &str| {
            let insert = format!("INSERT INTO task (id, project_id) {rows}");
            upsert(world.backend(), &insert, &format!("project_id = {proposed}"))
        };
        for sql in [
            "UPDATE task SET project_id = ? WHERE id = 1",
            "UPDATE task SET project_id = ? WHERE id = 3",
            "UPDATE task SET project_id = ?",
            "UPDATE task SET project_id = (SELECT ? + MIN(n) FROM task) WHERE id = 1",
            "UPDATE task SET id = 9, project_id = ? WHERE id = 1",
            joined,
            &merge("VALUES (1, ?)"),
            &merge("VALUES (2, 4), (7, 1), (3, ?)"),
            &merge("SELECT id, ? + n FROM task WHERE id = 1"),
        ] {
            writes.split(sql, &["1", "3"], BAD).await;
        }
        // The project of task 2 is hidden.
        writes.split("UPDATE task SET project_id = ? WHERE id = 2", &["4", "1", "NULL"], &["2", "9"]).await;
        writes.split(&merge("VALUES (2, ?)"), &["4", "1", "NULL"], &["2", "9"]).await;
        writes.split("UPDATE task SET ?", &["n = 1", "project_id = project_id", "id = id + 10, project_id = project_id"], &[]).await;
        // Task 3 takes the key of task 2, and may not take its project with it.
        writes.split("UPDATE task SET id = CASE id WHEN 2 THEN 0 ELSE 2 END, project_id = ? WHERE id > 1", &["1"], &["4"]).await;
        writes.split("UPDATE task SET project_id = ?, n = 10 WHERE id <> 2", &[], BAD).await;
        if !is_mysql {
            writes.split("UPDATE task SET project_id = ? WHERE id = 1 RETURNING *", &["3"], BAD).await;
        }
        if world.backend() == DbBackend::Postgres {
            let nested = "WITH w AS (UPDATE task SET project_id = ? WHERE id = 1 RETURNING id) SELECT id FROM w";
            writes.split(nested, &["3"], BAD).await;
            writes.split("UPDATE task SET id = DEFAULT, project_id = ? WHERE id = 1", &["3"], BAD).await;
            let moving = "INSERT INTO task (id) VALUES (2), (3) ON CONFLICT (id) \
                          DO UPDATE SET id = CASE task.id WHEN 2 THEN 0 ELSE 2 END, project_id = ?";
            writes.split(moving, &["1"], BAD).await;
        }

        let db = world.user("ann");
        let moved = |project| task::ActiveModel {
            id: Unchanged(2),
            project_id: Set(Some(project)),
            n: Set(Some(5)),
        };
        assert_eq!(moved(4).update(&db).await.unwrap().n, Some(5));
        for project in [2, 9] {
            assert_eq!(denied(moved(project).update(&db).await).reason, DANGLING);
        }
        assert_eq!(moved(3).update(&db).await.unwrap().project_id, Some(3));
        assert_eq!(denied(moved(4).update(&db).await).reason, DANGLING);
    })
    .await;
}

#[tokio::test]
async fn it_binds_a_superuser_and_only_the_tables_own_elevation_lifts_it() {
    on_each_database(async |scratch| {
        let world = with(scratch, "", "").await;
        let (ann, root) = (world.user("ann"), world.user("root"));
        let set = |project: i32| format!("UPDATE task SET project_id = {project} WHERE id = 1");
        assert_eq!(denied(write(&root, &set(2)).await).reason, DANGLING);
        assert_eq!(write(&root, &set(4)).await, Ok(1));
        let only = |table| rowguard::Elevation::new("a test").tables([table]);
        assert_eq!(denied(only("project").run(write(&ann, &set(2))).await).reason, DANGLING);
        assert_eq!(only("task").run(write(&ann, &set(2))).await, Ok(1));
        let missing = elevate(write(&ann, &set(9))).await.unwrap_err();
        assert!(matches!(missing.sql_err(), Some(SqlErr::ForeignKeyConstraintViolation(_))));
        // A parent that is still in use is the database's to refuse.
        let used = write(&root, "DELETE FROM project WHERE id = 4").await.unwrap_err();
        assert!(matches!(used.sql_err(), Some(SqlErr::ForeignKeyConstraintViolation(_))));
    })
    .await;
}

#[tokio::test]
async fn a_parents_rule_counts_as_it_does_for_reading() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        for (rule, good, bad) in [
            ("~Q(open=1)", &["4", "NULL"][..], &["1", "2", "9"][..]),
            ("Q(open=contact_id)", &["NULL"], &["1", "4", "9"]),
            ("~Q(open=contact_id)", &["NULL"], &["1", "4", "9"]),
            ("~Q(task__owner_id=11)", &["1", "3"], &["2", "4", "9"]),
            ("Q(task__owner_id=uid)", &["1"], &["3", "4", "9"]),
        ] {
            let policy = POLICY.replace("Q(open=1)", rule);
            let world = World::with(raw.clone(), "", &policy, |it| it).await;
            for sql in [
                "INSERT INTO task (id, project_id) VALUES (7, ?)",
                "INSERT INTO task (id, project_id) VALUES (7, ?), (8, ?)",
                "UPDATE task SET project_id = ? WHERE id = 3",
                &upsert(world.backend(), "INSERT INTO task (id) VALUES (3)", "project_id = ?"),
            ] {
                Writes(&world, "task").split(sql, good, bad).await;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn defaults_composite_keys_and_trees_are_checked() {
    const SCHEMA: &str = "
CREATE TABLE memo (id INTEGER PRIMARY KEY, project_id INTEGER NOT NULL DEFAULT 2, account_id INTEGER, FOREIGN KEY (project_id) REFERENCES project (id), FOREIGN KEY (account_id) REFERENCES account (id));
CREATE TABLE site (region INTEGER, code INTEGER, PRIMARY KEY (region, code));
CREATE TABLE visit (id INTEGER PRIMARY KEY, region INTEGER, code INTEGER, FOREIGN KEY (region, code) REFERENCES site (region, code));
CREATE TABLE node (id INTEGER PRIMARY KEY, parent_id INTEGER, shown INTEGER, FOREIGN KEY (parent_id) REFERENCES node (id));
INSERT INTO memo VALUES (1, 1, NULL);
INSERT INTO site VALUES (1, 1), (1, 2), (2, 1);
INSERT INTO visit VALUES (1, 1, 1), (2, NULL, 1);
INSERT INTO node VALUES (1, NULL, 1), (2, NULL, 0), (3, 1, 1);
";
    const POLICY: &str = "
- {data_type: Model, model: memo, check_references: true}
- {data_type: Model, model: visit, check_references: true}
- {data_type: Model, model: node, check_references: true}
- {data_type: RecordRule, identifier: near, model: site, rule: Q(region=1)}
- {data_type: RecordRule, identifier: shown, model: node, rule: Q(shown=1), create_perm: false}
";
    on_each_database(async |scratch| {
        let world = with(scratch, SCHEMA, POLICY).await;
        let memo = Writes(&world, "memo");
        memo.split("INSERT INTO memo ?", &["(id, project_id) VALUES (2, 1)"], &["(id) VALUES (2)"])
            .await;
        // It is no `owner_field`, and the caller reads no account.
        memo.split("INSERT INTO memo VALUES (2, 1, ?), (3, 1, NULL)", &["NULL"], &["10", "12"])
            .await;
        memo.split("UPDATE memo SET account_id = ?", &["NULL"], &["10", "12"]).await;
        if world.backend() != DbBackend::Sqlite {
            memo.split("UPDATE memo SET project_id = ?", &["3"], &["DEFAULT"]).await;
        }

        let visit = Writes(&world, "visit");
        visit
            .split(
                "INSERT INTO visit VALUES (3, ?)",
                &["1, 2", "2, NULL", "NULL, 7"],
                &["2, 1", "1, 7"],
            )
            .await;
        visit
            .split(
                "UPDATE visit SET ?",
                &["code = 2", "region = 1", "region = 2, code = NULL"],
                &["region = 2", "code = 7"],
            )
            .await;

        let node = Writes(&world, "node");
        let good = ["(7, 1, 1)", "(7, 7, 1)", "(7, 1, 1), (8, 7, 0)"];
        node.split(
            "INSERT INTO node VALUES ?",
            &good,
            &["(7, 2, 1)", "(7, 9, 1)", "(7, 1, 0), (8, 7, 1)"],
        )
        .await;
        node.split("UPDATE node SET parent_id = ? WHERE id = 3", &["3", "NULL"], &["2", "9"]).await;
    })
    .await;
}

#[tokio::test]
async fn declared_and_polymorphic_relations_are_checked() {
    const SCHEMA: &str = "
CREATE TABLE follower (id INTEGER PRIMARY KEY, kind VARCHAR(9), target INTEGER, home INTEGER);
INSERT INTO follower VALUES (1, 'task', 2, 9), (2, 'other', 4, NULL);
";
    const POLICY: &str = "
- {data_type: Model, model: follower, check_references: true}
- {data_type: Relation, model: follower, name: project, fields: [target], to: project, when: {kind: project}}
- {data_type: Relation, model: follower, name: task, fields: [target], to: task, when: {kind: task}}
- {data_type: Relation, model: follower, name: base, fields: [home], to: project}
";
    on_each_database(async |scratch| {
        let world = with(scratch, SCHEMA, POLICY).await;
        let writes = Writes(&world, "follower");
        let good = ["'project', 1", "'task', 2", "'project', NULL", "'other', 9", "NULL, 9"];
        let bad = ["'project', 2", "'project', 9", "'task', 4"];
        writes.split("INSERT INTO follower (id, kind, target) VALUES (7, ?)", &good, &bad).await;
        writes.split("INSERT INTO follower (id, home) VALUES (7, ?)", &["1", "NULL"], BAD).await;
        let good = ["kind = 'other'", "target = 3", "kind = 'project', target = 1", "home = 9"];
        let bad = ["kind = 'project'", "target = 4", "home = 8"];
        writes.split("UPDATE follower SET ? WHERE id = 1", &good, &bad).await;
        let merge = upsert(world.backend(), "INSERT INTO follower (id) VALUES (1)", "?");
        writes.split(&merge, &good, &bad).await;
        if world.backend() == DbBackend::MySql {
            writes.split("INSERT IGNORE INTO follower (id, home) VALUES (7, ?)", &["1"], BAD).await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_key_that_a_trigger_sets_is_checked() {
    on_each_database(async |scratch| {
        let backend = scratch.connect().await.get_database_backend();
        let trigger = per_database(backend, [
            "CREATE TRIGGER shift AFTER UPDATE OF n ON task WHEN NEW.n > 0 BEGIN UPDATE task SET project_id = NEW.n WHERE id = NEW.id; END",
            "CREATE FUNCTION shift() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN IF NEW.n > 0 THEN NEW.project_id = NEW.n; END IF; RETURN NEW; END';
             CREATE TRIGGER shift BEFORE UPDATE ON task FOR EACH ROW EXECUTE FUNCTION shift()",
            "CREATE TRIGGER shift BEFORE UPDATE ON task FOR EACH ROW SET NEW.project_id = IF(NEW.n > 0, NEW.n, NEW.project_id)",
        ]);
        let world = with(scratch, trigger, "").await;
        Writes(&world, "task").split("UPDATE task SET n = ?", &["0", "3"], BAD).await;
    })
    .await;
}

#[tokio::test]
async fn a_partition_is_bound_by_its_parents_option() {
    const SCHEMA: &str = "
CREATE TABLE area (id INTEGER PRIMARY KEY) PARTITION BY RANGE (id);
CREATE TABLE area_low PARTITION OF area FOR VALUES FROM (0) TO (5);
CREATE TABLE area_high PARTITION OF area FOR VALUES FROM (5) TO (9);
CREATE TABLE entry (id INTEGER PRIMARY KEY, area_id INTEGER REFERENCES area) PARTITION BY RANGE (id);
CREATE TABLE entry_low PARTITION OF entry FOR VALUES FROM (0) TO (9);
INSERT INTO area VALUES (1), (2), (6);
INSERT INTO entry VALUES (1, 1);
";
    const POLICY: &str = "
- {data_type: Model, model: entry, check_references: true}
- {data_type: ModelAccess, identifier: low, name: low, model: entry_low, group: staff, read_perm: true, create_perm: true, write_perm: true}
- {data_type: RecordRule, identifier: odd, model: area, rule: ~Q(id=2)}
";
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let world = with(scratch, SCHEMA, POLICY).await;
        for table in ["entry", "entry_low"] {
            for sql in [
                format!("INSERT INTO {table} VALUES (2, ?)"),
                format!("UPDATE {table} SET area_id = ?"),
            ] {
                Writes(&world, table).split(&sql, &["1", "6"], &["2", "3"]).await;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn can_explain_and_diff_tell_of_it() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let world = World::with(raw, SCHEMA, POLICY, GuardBuilder::stored_policy).await;
        write(&world.raw, "UPDATE task SET owner_id = 10").await.unwrap();
        let (db, ann) = (world.user("ann"), world.guard.principal_named("ann").unwrap());
        let tasks = Repository::<task::Entity>::new(&db);
        assert!(
            tasks.can(Op::Create, 1).await.unwrap() && !tasks.can(Op::Create, 2).await.unwrap()
        );
        assert!(tasks.can(Op::Update, 2).await.unwrap());

        let explained = inspect::explain_row(&world.guard, &ann, "task", [2]).await.unwrap();
        assert!(!explained.create.allowed && explained.update.allowed);
        let reference = "the reference of `project_id` to `project`";
        for words in
            [format!("kept out by {reference}"), format!("a changed key is limited by {reference}")]
        {
            assert!(explained.to_string().contains(&words), "{explained}");
        }

        let unchecked = Policy::from_yaml(&POLICY.replace(", check_references: true", "")).unwrap();
        let diff = inspect::diff(&world.guard, &unchecked).await.unwrap();
        let is_anns = |subject: &inspect::Subject| subject.to_string() == "user ann";
        assert!(diff.rows.iter().any(|it| is_anns(&it.subject) && it.op == Op::Create), "{diff}");
        let field = diff.fields.iter().find(|it| is_anns(&it.subject)).unwrap();
        assert_eq!(
            (&*field.field, field.before, field.after),
            ("project_id", Reach::Some, Reach::All)
        );
    })
    .await;
}

#[tokio::test]
async fn a_trial_notes_it_and_a_parents_trial_opens_nothing() {
    on_each_database(async |scratch| {
        let tried = |table| move |it: GuardBuilder| it.trial(Trial::tables([table]));
        let raw = scratch.connect().await;
        let world = World::with(raw.clone(), SCHEMA, POLICY, tried("project")).await;
        Writes(&world, "task")
            .split("UPDATE task SET project_id = ? WHERE id = 1", &["3"], BAD)
            .await;

        let world = World::with(raw, "", POLICY, tried("task")).await;
        let db = world.user("ann");
        let noted = async |sql: &str| {
            assert_eq!(write(&db, sql).await, Ok(1), "{sql}");
            let report = inspect::report(&world.guard).await.unwrap().to_string();
            inspect::clear_report(&world.guard).await.unwrap();
            report.contains(DANGLING)
        };
        assert!(!noted("INSERT INTO task VALUES (7, 1, 10, 1, 0)").await);
        assert!(noted("INSERT INTO task VALUES (8, 1, 10, 2, 0)").await);
        assert!(!noted("UPDATE task SET project_id = 3 WHERE id = 1").await);
        assert!(noted("UPDATE task SET project_id = 2 WHERE id = 1").await);
        let missing = write(&db, "INSERT INTO task VALUES (9, 1, 10, 9, 0)").await.unwrap_err();
        assert!(matches!(missing.sql_err(), Some(SqlErr::ForeignKeyConstraintViolation(_))));
    })
    .await;
}
