//! `explain`, `who_can` and `matrix`, against what statements really do.

use rowguard::inspect::{self, Reach, Subject};
use rowguard::policy::{Kind, Policy};
use rowguard::{Elevation, Error, Op, Principal};
use sea_orm::{DbErr, TransactionTrait};

use super::{SCOPES_POLICY, SCOPES_SCHEMA, on_sqlite, stored};
use crate::sql_cases::{POLICY, SCHEMA, TABLES};
use crate::support::{World, on_each_database, rows, try_rows, write};

/// One row: its key, the test that finds it, and the values of a new row like it.
struct Row {
    table: &'static str,
    key: Vec<String>,
    found_by: String,
    twin: String,
}

async fn rows_of(world: &World, table: &'static str) -> Vec<Row> {
    let columns: &[_] =
        if table == "team_member" { &["project_id", "employee_id"] } else { &["id"] };
    let literal = |cell: &str| match cell {
        "NULL" => cell.to_owned(),
        _ => format!("'{cell}'"),
    };
    let row = |text: String| {
        let cells: Vec<_> = text.split('|').collect();
        let tests = columns.iter().zip(&cells).map(|(name, value)| format!("{name} = {value}"));
        let mut twin: Vec<_> = cells.iter().map(|cell| literal(cell)).collect();
        twin[columns.len() - 1] = "99".into();
        if table == "project" {
            twin[2] = "'another name'".into();
        }
        Row {
            table,
            key: cells[..columns.len()].iter().map(|cell| cell.to_string()).collect(),
            found_by: tests.collect::<Vec<_>>().join(" AND "),
            twin: twin.join(", "),
        }
    };
    rows(&world.raw, &format!("SELECT * FROM {table}")).await.into_iter().map(row).collect()
}

/// Whether a real statement does `op` to the row.
async fn really(world: &World, principal: &Principal, row: &Row, op: Op) -> bool {
    let Row { table, found_by, twin, .. } = row;
    let db = world.guard.connect(principal).begin().await.unwrap();
    let column = if *table == "team_member" { "project_id" } else { "id" };
    let done = match op {
        Op::Read => {
            let found = try_rows(&db, &format!("SELECT 1 FROM {table} WHERE {found_by}")).await;
            found.map(|rows| rows.len() as u64)
        }
        Op::Create => write(&db, &format!("INSERT INTO {table} VALUES ({twin})")).await,
        Op::Update => {
            write(&db, &format!("UPDATE {table} SET {column} = {column} WHERE {found_by}")).await
        }
        Op::Delete => write(&db, &format!("DELETE FROM {table} WHERE {found_by}")).await,
    };
    db.rollback().await.unwrap();
    match done {
        Err(DbErr::AccessDenied { .. }) => false,
        done => done.unwrap() == 1,
    }
}

/// Compares every user, row and operation, and returns how many were allowed and denied.
async fn compare(
    world: &World,
    policy: &str,
    tables: &[&'static str],
    scopes: &[i32],
) -> [usize; 2] {
    let policy = Policy::from_yaml(policy).unwrap();
    let users = policy.records().filter(|record| record.kind() == Kind::User);
    let mut callers: Vec<_> = (users.map(|user| user.key().identifier))
        .map(|name| {
            (
                Subject::User { identifier: name.clone() },
                world.guard.principal_named(&name).unwrap(),
            )
        })
        .chain([(Subject::Anonymous, Principal::anonymous())])
        .collect();
    callers.sort_by(|a, b| a.0.cmp(&b.0));
    let mut counts = [0; 2];
    for table in tables {
        for row in rows_of(world, table).await {
            let mut able = Op::ALL.map(|_| Vec::new());
            for (subject, principal) in &callers {
                for scope in scopes.iter().copied().map(Some).chain([None]) {
                    let principal =
                        scope.map_or(principal.clone(), |it| principal.with_request_scope(it));
                    let told = inspect::explain_row(&world.guard, &principal, table, &row.key)
                        .await
                        .unwrap();
                    for (op, able) in Op::ALL.into_iter().zip(&mut able) {
                        let real = really(world, &principal, &row, op).await;
                        let verdict = told.of(op);
                        assert_eq!(
                            verdict.allowed, real,
                            "{subject} in {scope:?}: {op} {table} {:?}\n{told}",
                            row.key
                        );
                        assert!(!verdict.reasons.is_empty());
                        counts[usize::from(!real)] += 1;
                        able.extend((real && scope.is_none()).then(|| subject.clone()));
                    }
                }
            }
            for (op, able) in Op::ALL.into_iter().zip(able) {
                let told = inspect::who_can(&world.guard, op, table, &row.key).await.unwrap();
                let told: Vec<_> = told.allowed.into_iter().map(|each| each.subject).collect();
                assert_eq!(told, able, "{op} {table} {:?}", row.key);
            }
        }
    }
    counts
}

#[tokio::test]
async fn answers_agree_with_statements_under_groups_rules_and_tags() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let [allowed, denied] = compare(&world, POLICY, &TABLES, &[]).await;
        assert_eq!((allowed, allowed + denied), (28, 25 * 2 * 4));
    })
    .await;
}

#[tokio::test]
async fn answers_agree_with_statements_under_levels_scopes_and_shares() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCOPES_SCHEMA, SCOPES_POLICY).await;
        let [allowed, denied] = compare(&world, SCOPES_POLICY, &["item"], &[1, 2]).await;
        assert!(allowed > 80, "{allowed}");
        assert_eq!(allowed + denied, 4 * 11 * 3 * 4);
    })
    .await;
}

async fn why(world: &World, user: &str, table: &str, key: i32, op: Op) -> Vec<String> {
    let principal = world.guard.principal_named(user).unwrap();
    let told = inspect::explain_row(&world.guard, &principal, table, [key]).await.unwrap();
    told.of(op).reasons.iter().filter(|it| !it.starts_with("granted by")).cloned().collect()
}

#[tokio::test]
async fn the_very_rule_and_tag_are_named() {
    on_each_database(async |scratch| {
        let policy = POLICY.replace("[west, north]", "[north]")
            + "- {data_type: User, identifier: drifter, id: 11, groups: [staff]}";
        let world = stored(scratch, SCHEMA, &policy).await;
        let why = async |table, key, op| why(&world, "staff_user", table, key, op).await;
        assert_eq!(why("Task", 2, Op::Read).await, ["let in by rule `task_company` (Own company)"]);
        assert_eq!(why("task", 2, Op::Update).await, ["kept out by rule `task_own` (Change own tasks only)"]);
        assert_eq!(why("task", 5, Op::Update).await, ["kept out by rule `task_company` (Own company)"]);
        assert_eq!(why("report", 3, Op::Read).await, ["let in by the tag scopes (`north`): the row is tagged `north`"]);
        assert_eq!(why("report", 2, Op::Read).await, ["kept out by the tag scopes (`north`): the row is tagged `east`"]);
        assert_eq!(why("report", 4, Op::Read).await, ["kept out by the tag scopes (`north`): the row has no tag"]);
        assert_eq!(why("vault", 1, Op::Read).await, ["none of the caller's groups may read it"]);
        assert_eq!(
            self::why(&world, "drifter", "task", 1, Op::Read).await,
            ["every row is kept out by rule `task_company` (Own company): the caller has no `cids`"]
        );
    })
    .await;
}

#[tokio::test]
async fn the_very_share_is_named() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCOPES_SCHEMA, SCOPES_POLICY).await;
        let reach = "the caller's reach at their level";
        assert_eq!(
            why(&world, "manager", "item", 1, Op::Read).await,
            [format!("let in by {reach}"), "let in by a share: the row is shared as `admin` with user `manager`".into()]
        );
        assert_eq!(
            why(&world, "manager", "item", 3, Op::Update).await,
            [
                format!("kept out by {reach}"),
                "not let in by ownership".into(),
                "not let in by a share: the row is shared as `view` with user `manager`, as `admin` with user `manager_y`".into(),
            ]
        );
    })
    .await;
}

#[tokio::test]
async fn the_very_membership_is_named() {
    on_each_database(async |scratch| {
        let schema = format!(
            "{SCHEMA}CREATE TABLE remark (id INTEGER PRIMARY KEY, note_id INTEGER, body TEXT, FOREIGN KEY (note_id) REFERENCES note (id));\n\
             INSERT INTO remark VALUES (1, 1, 'a'), (2, 2, 'b'), (3, NULL, 'c');\n"
        );
        let policy = "
- {data_type: Model, model: remark, access: [projects], project_field: note__project_id, personal_info: [body]}
- {data_type: User, identifier: gil, id: 1, role: guest}
- {data_type: ProjectMember, user: gil, project_id: 1}";
        let world = stored(scratch, &schema, policy).await;
        let why = async |key, op| why(&world, "gil", "remark", key, op).await.concat();
        assert_eq!(why(1, Op::Read).await, "let in by a membership with `can_read`: in project `1` the caller has `can_read`");
        assert_eq!(why(1, Op::Delete).await, "kept out by a membership with `can_delete`: in project `1` the caller has `can_read`");
        assert_eq!(why(2, Op::Read).await, "kept out by a membership with `can_read`: the caller is not a member of project `2`");
        assert_eq!(why(3, Op::Read).await, "kept out by a membership with `can_read`");
        let told = inspect::explain_row(&world.guard, &Principal::user(1), "remark", [1]).await.unwrap();
        assert_eq!(told.read.withheld_fields, ["body"]);
    })
    .await;
}

#[tokio::test]
async fn the_printed_condition_selects_the_rows_that_the_caller_reads() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        for table in ["project", "task", "note", "report"] {
            let told = inspect::explain(&world.guard, &Principal::user(10), table).unwrap();
            let select = format!("SELECT id FROM {table}");
            assert_eq!(
                rows(&world.raw, &format!("{select} WHERE {}", told.read.condition.unwrap())).await,
                rows(&world.user("staff_user"), &select).await
            );
        }
    })
    .await;
}

#[tokio::test]
async fn keys_of_other_types_are_found_and_bad_ones_are_refused() {
    on_each_database(async |scratch| {
        let uuid = "00000000-0000-4000-8000-0000000000ab";
        let literal = if scratch.url.starts_with("sqlite") {
            format!("x'{}'", uuid.replace('-', ""))
        } else {
            format!("'{uuid}'")
        };
        let schema = format!(
            "CREATE TABLE doc (id UUID, code VARCHAR(9), n INTEGER, PRIMARY KEY (id, code));\n\
             INSERT INTO doc VALUES ({literal}, 'a''b', 1);\nCREATE TABLE log (n INTEGER);\n"
        );
        let world = stored(
            scratch,
            &schema,
            "{data_type: User, identifier: root, id: 1, level: superuser}",
        )
        .await;
        let ask = async |table, key: &[&str]| {
            let told =
                inspect::explain_row(&world.guard, &Principal::user(1), table, key.iter().copied())
                    .await;
            told.map(|told| told.read.allowed)
                .map_err(|error| (matches!(error, Error::NotFound(_)), error.to_string()))
        };
        assert_eq!(ask("doc", &[uuid, "a'b"]).await, Ok(true));
        assert_eq!(
            ask("doc", &[uuid, "x"]).await,
            Err((true, format!("row `{uuid}`, `x` of `doc` not found")))
        );
        for (table, key, message) in [
            (
                "doc",
                &[uuid][..],
                "the key of `doc` is `id`, `code`: give one value for each column",
            ),
            ("doc", &["7", "x"], "`7` does not fit `id`, which is `uuid`"),
            ("log", &["1"], "`log` has no primary key to find a row by"),
            ("dok", &["1"], "unknown table `dok`: did you mean `doc`?"),
        ] {
            assert_eq!(ask(table, key).await, Err((false, message.to_owned())));
        }
    })
    .await;
}

#[tokio::test]
async fn the_matrix_lists_what_is_granted_whatever_is_elevated() {
    on_sqlite(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let matrix =
            Elevation::new("console").run(async { inspect::matrix(&world.guard) }).await.unwrap();
        insta::assert_snapshot!(matrix);

        // With no company, the rule on tasks leaves this member of the group no row.
        let drifter = Principal::builder(11).groups(["staff"]).build();
        let own = inspect::matrix_of(&world.guard, &drifter).unwrap().entries;
        let reads: Vec<_> = own.iter().map(|each| (&*each.table, each.read)).collect();
        assert_eq!(reads, [("note", Reach::Some), ("report", Reach::Some)]);
    })
    .await;
}
