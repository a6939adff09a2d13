//! Trial mode: statements run as they would bare, and what the policy would have done is recorded.

use std::sync::{Arc, Mutex};

use futures_util::TryStreamExt;
use rowguard::inspect::{self, TrialReport};
use rowguard::policy::Policy;
use rowguard::{AuditEvent, DatabaseAudit, Error, Guard, Principal, Trial, elevate};
use sea_orm::{ConnectionTrait, DbBackend, Statement, StreamTrait, TransactionTrait};

use crate::support::*;

pub const SCHEMA: &str = "
CREATE TABLE deal (id {serial}, owner_id INTEGER, name VARCHAR(40), margin INTEGER);
CREATE TABLE invoice (id INTEGER PRIMARY KEY, total INTEGER);
CREATE TABLE salary (id INTEGER PRIMARY KEY);
INSERT INTO deal VALUES (1, 1, 'mine', 5), (2, 2, 'theirs', 6);
INSERT INTO invoice VALUES (1, 10);
INSERT INTO salary VALUES (1);
";

pub const POLICY: &str = "
- data_type: Group
  identifier: sales
  access_rights: {deal: {methods: [GET, POST, PATCH], attribute_access: {margin: none}}}
- {data_type: RecordRule, identifier: own, model: deal, rule: Q(owner_id=uid)}
- {data_type: User, identifier: ann, id: 1, groups: [sales]}
";

async fn on_trial(scratch: &Scratch, trial: Trial) -> World {
    World::with(scratch.connect().await, SCHEMA, POLICY, |it| it.trial(trial.sample_one_in(1)))
        .await
}

/// What has been found since the last call, a line for each entry.
async fn found(world: &World) -> Vec<String> {
    let TrialReport { entries, .. } = inspect::report(&world.guard).await.unwrap();
    inspect::clear_report(&world.guard).await.unwrap();
    let line = |it: &inspect::TrialEntry| {
        let op = it.op.map_or("-", |op| op.as_str());
        format!(
            "{} {} {op} {}: {}",
            it.count,
            it.table.as_deref().unwrap_or("-"),
            it.cause,
            it.reason
        )
    };
    entries.iter().map(line).collect()
}

#[tokio::test]
async fn reads_run_bare_and_tell_what_they_would_lose() {
    on_each_database(async |scratch| {
        let world = on_trial(scratch, Trial::all()).await;
        let ann = world.user("ann");
        for _ in 0..3 {
            assert_eq!(rows(&ann, "SELECT i.total FROM invoice i, salary").await, ["10"]);
        }
        let gate = "read denied: none of the caller's groups may read it";
        assert_eq!(found(&world).await, [format!("3 invoice {gate}"), format!("3 salary {gate}")]);

        for sql in [
            "SELECT id FROM deal",
            "SELECT COUNT(*) FROM deal",
            "SELECT name FROM deal ORDER BY id DESC LIMIT 1",
        ] {
            assert_eq!(rows(&ann, sql).await, rows(&world.raw, sql).await);
        }
        let transaction = ann.begin().await.unwrap();
        assert_eq!(
            rows(&transaction, "SELECT id, margin FROM deal WHERE owner_id = 1").await,
            ["1|5"]
        );
        transaction.commit().await.unwrap();
        let expected = [
            "1 deal read field hidden: `margin`",
            "3 deal read rows hidden: under rule `own`",
            "1 deal read same rows: under rule `own`",
        ];
        assert_eq!(found(&world).await, expected);

        let all = Statement::from_string(world.backend(), "SELECT id FROM salary");
        assert_eq!(
            ann.stream_raw(all).await.unwrap().try_collect::<Vec<_>>().await.unwrap().len(),
            1
        );
        assert_eq!(rows(&world.guard.ambient(), "SELECT id FROM invoice").await, ["1"]);
        let nobody =
            "1 invoice read denied: there is no caller: use `Principal::scope` or `elevate`";
        assert_eq!(found(&world).await, [nobody.to_owned(), format!("1 salary {gate}")]);

        let random = if world.backend() == DbBackend::MySql { "RAND()" } else { "random()" };
        rows(&ann, &format!("SELECT {random} FROM deal WHERE id = 1")).await;
        elevate(rows(&ann, "SELECT margin FROM deal, salary")).await;
        assert_eq!(found(&world).await, [""; 0]);
    })
    .await;
}

#[tokio::test]
async fn writes_happen_once_and_tell_what_would_have_stopped_them() {
    on_each_database(async |scratch| {
        let world = on_trial(scratch, Trial::all()).await;
        let ann = world.user("ann");
        let outside = "denied: the new row is outside rule `own`";
        let upsert = match world.backend() {
            DbBackend::MySql => "ON DUPLICATE KEY UPDATE name = 'taken'",
            _ => "ON CONFLICT (id) DO UPDATE SET name = 'taken'",
        };
        for (sql, finding) in [
            ("INSERT INTO deal (owner_id, name) VALUES (1, 'a')".into(), String::new()),
            (
                "INSERT INTO deal (owner_id, name) VALUES (2, 'b')".into(),
                format!("1 deal create {outside}"),
            ),
            (
                "INSERT INTO deal (owner_id, margin) VALUES (1, 1)".into(),
                "1 deal create denied: the caller may not set `margin`".into(),
            ),
            (
                "UPDATE deal SET name = 'c' WHERE id = 1".into(),
                "1 deal update same rows: under rule `own`".into(),
            ),
            (
                "UPDATE deal SET name = 'd' WHERE id < 3".into(),
                "1 deal update rows hidden: under rule `own`".into(),
            ),
            (
                "UPDATE deal SET owner_id = owner_id + 1 WHERE id = 1".into(),
                format!("1 deal update {outside}"),
            ),
            (
                format!("INSERT INTO deal (id, owner_id) VALUES (2, 1) {upsert}"),
                "1 deal update denied: the row is outside rule `own`".into(),
            ),
            (
                "DELETE FROM invoice".to_owned(),
                "1 invoice delete denied: none of the caller's groups may delete it".into(),
            ),
        ] {
            let transaction = ann.begin().await.unwrap();
            write(&transaction, &sql).await.unwrap();
            transaction.commit().await.unwrap();
            assert_eq!(found(&world).await.concat(), finding, "{sql}");
        }
        let left = rows(&world.raw, "SELECT owner_id, name FROM deal").await;
        assert_eq!(left, ["1|NULL", "1|a", "2|b", "2|d", "2|taken"]);
        assert_eq!(
            rows(&world.raw, "SELECT MAX(id) - MIN(id) FROM deal WHERE id > 2").await,
            ["2"]
        );
        assert_eq!(rows(&world.raw, "SELECT id FROM invoice").await, [""; 0]);
    })
    .await;
}

#[tokio::test]
async fn what_cannot_be_analysed_runs_only_while_nothing_is_enforced() {
    on_each_database(async |scratch| {
        let world = on_trial(scratch, Trial::all()).await;
        let ann = world.user("ann");
        write(&ann, "CREATE TABLE more (id INTEGER); INSERT INTO more VALUES (1)").await.unwrap();
        assert_eq!(
            found(&world).await,
            ["1 - - refused: `CREATE`: only reads and writes of rows can be guarded"]
        );
        assert_eq!(rows(&ann, "SELECT COUNT(*) FROM rowguard_state").await, ["1"]);
        assert_eq!(
            found(&world).await,
            ["1 rowguard_state read denied: rowguard does not know it"]
        );

        let builder =
            Guard::builder(world.raw.clone()).discover().policy(Policy::from_yaml(POLICY).unwrap());
        let guard = builder.trial(Trial::all().except(["salary"])).build().await.unwrap();
        let ann = guard.connect(Principal::user(1));
        assert_eq!(rows(&ann, "SELECT id FROM more").await, ["1"]);
        unsupported(write(&ann, "CREATE TABLE copy AS SELECT * FROM salary").await);
        unsupported(write(&ann, "DELETE FROM more; DROP TABLE salary").await);
        denied(try_rows(&ann, "SELECT COUNT(*) FROM rowguard_state").await);
        assert_eq!(rows(&world.raw, "SELECT more.id FROM more, salary").await, ["1"]);

        write(&world.raw, "ALTER TABLE salary RENAME TO wage").await.unwrap();
        guard.reload_schema().await.unwrap();
        denied(try_rows(&ann, "SELECT id FROM wage").await);
    })
    .await;
}

#[tokio::test]
async fn an_enforced_table_stays_enforced_beside_one_on_trial() {
    on_each_database(async |scratch| {
        let world = on_trial(scratch, Trial::tables(["Invoice"])).await;
        let ann = world.user("ann");
        assert_eq!(
            rows(&ann, "SELECT d.id, margin, total FROM deal d, invoice").await,
            ["1|NULL|10"]
        );
        assert_eq!(
            write(&ann, "INSERT INTO invoice SELECT id + 10, margin FROM deal").await,
            Ok(1)
        );
        denied(try_rows(&ann, "SELECT total FROM invoice, salary").await);
        denied(write(&ann, "UPDATE deal SET owner_id = (SELECT MAX(total) FROM invoice)").await);
        assert_eq!(rows(&world.raw, "SELECT id, total FROM invoice").await, ["11|NULL", "1|10"]);
        let expected = [
            "2 invoice read denied: none of the caller's groups may read it",
            "1 invoice create denied: none of the caller's groups may create it",
        ];
        assert_eq!(found(&world).await, expected);
        assert!(
            !inspect::explain(&world.guard, &Principal::user(1), "invoice").unwrap().read.allowed
        );
    })
    .await;
}

#[tokio::test]
async fn a_table_on_trial_opens_none_whose_rule_asks_about_it() {
    const NOTES: &str = "CREATE TABLE note (id INTEGER PRIMARY KEY, deal_id INTEGER, FOREIGN KEY (deal_id) REFERENCES deal (id));
INSERT INTO note VALUES (1, 1), (2, 2);\n";
    const RULE: &str = "- {data_type: ModelAccess, identifier: n, name: N, model: note, group: sales, read_perm: true}
- {data_type: RecordRule, identifier: notes, model: note, rule: Q(deal__can=\"read\")}";
    on_each_database(async |scratch| {
        let (schema, policy) = (format!("{SCHEMA}{NOTES}"), format!("{POLICY}{RULE}"));
        let world = World::with(scratch.connect().await, &schema, &policy, |it| {
            it.trial(Trial::tables(["deal"]))
        })
        .await;
        assert_eq!(rows(&world.user("ann"), "SELECT id FROM deal").await, ["1", "2"]);
        assert_eq!(rows(&world.user("ann"), "SELECT id FROM note").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn no_value_is_recorded() {
    on_each_database(async |scratch| {
        let (raw, heard) = (scratch.connect().await, Arc::new(Mutex::new(String::new())));
        let (log, audit) = (heard.clone(), DatabaseAudit::new(raw.clone()));
        let sink =
            move |event: &AuditEvent| log.lock().unwrap().push_str(&format!("{:?}", event.kind));
        let world = World::with(raw, SCHEMA, POLICY, |it| {
            it.trial(Trial::all()).audit(sink).audit(audit.clone())
        })
        .await;
        let ann = world.user("ann");
        let (sign, odd): (_, &[&str]) = match world.backend() {
            DbBackend::Postgres => {
                ("$1", &["$$hush$$", "E'hush\\''", "$x$hush$x$", "U&'hush'", "B'1'"])
            }
            DbBackend::MySql => {
                ("?", &["\"hush\"", "'hush\\''", "0x4711", "0b1010", "N'hush'", "X'4711'"])
            }
            _ => ("?", &["\"hush\"", "x'4711'", "0X4711", "'hush''s'"]),
        };
        let insert = |rows: &str| format!("INSERT INTO invoice (id, total) VALUES {rows} -- hush");
        write(&ann, &insert("(4711, 4711)")).await.unwrap();
        write(&ann, &insert("(47110, 1), (47111, 2), (47112, 3)")).await.unwrap();
        let bound =
            format!("SELECT id FROM salary /* hush */ WHERE id = {sign} OR id IN (4711, 1.4711)");
        ann.query_all_raw(Statement::from_sql_and_values(world.backend(), bound, [4711.into()]))
            .await
            .unwrap();
        for literal in odd {
            drop(try_rows(&ann, &format!("SELECT id FROM salary WHERE {literal} IS NULL")).await);
        }
        assert!(write(&ann, "SELECT id FROM salary WHERE 'hush").await.is_err());

        audit.flush().await;
        let report = inspect::report(&world.guard).await.unwrap();
        let statements = report.entries.iter().flat_map(|it| &it.statements);
        let statements: Vec<_> =
            statements.map(|(text, count)| format!("{count} {text}")).collect();
        let expected = [
            "1 (text that cannot be read)".to_owned(),
            "2 INSERT INTO invoice (id, total) VALUES (?)".to_owned(),
            format!("{} SELECT id FROM salary WHERE ? IS NULL", odd.len()),
            "1 SELECT id FROM salary WHERE id = ? OR id IN (?)".to_owned(),
        ];
        assert_eq!(statements, expected);
        drop(try_rows(&ann, "SELECT id FROM deal WHERE id>/* hush */1").await);
        if world.backend() != DbBackend::Postgres {
            rows(&ann, "SELECT id FROM deal WHERE name = \"hush\"").await;
        }
        drop(write(&ann, "SET application_name = hush").await);
        let heard = heard.lock().unwrap().clone();
        assert!(
            heard.contains("invoice") && !heard.contains("hush") && !heard.contains("4711"),
            "{heard}"
        );
    })
    .await;
}

#[tokio::test]
async fn the_grants_of_a_report_allow_what_it_lists() {
    const STATEMENTS: [&str; 3] =
        ["SELECT id FROM salary", "UPDATE invoice SET total = 1", "DELETE FROM deal WHERE id = 1"];
    on_each_database(async |scratch| {
        let world = on_trial(scratch, Trial::all()).await;
        for sql in STATEMENTS {
            write(&world.user("ann"), sql).await.unwrap();
        }
        let report = inspect::report(&world.guard).await.unwrap();
        let grants: String =
            report.entries.iter().flat_map(|it| &it.grants).map(|it| format!("- {it}\n")).collect();
        for (more, allowed) in [("", false), (&*grants, true)] {
            let policy = Policy::from_yaml(&format!("{POLICY}{more}")).unwrap();
            let guard =
                Guard::builder(world.raw.clone()).discover().policy(policy).build().await.unwrap();
            for sql in STATEMENTS {
                assert_eq!(
                    write(&guard.connect(Principal::user(1)), sql).await.is_ok(),
                    allowed,
                    "{sql}"
                );
            }
        }
    })
    .await;
}

#[tokio::test]
async fn findings_are_written_unasked_and_keep_one_row_each() {
    on_each_database(async |scratch| {
        let world = on_trial(scratch, Trial::all()).await;
        let (ann, kept) =
            (world.user("ann"), "SELECT COUNT(*) FROM rowguard_audit WHERE kind = 'trial'");
        rows(&ann, "SELECT id FROM salary").await;
        let written = async {
            while rows(&world.raw, kept).await == ["0"] {
                tokio::time::sleep(std::time::Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(std::time::Duration::from_secs(60), written).await.unwrap();
        for _ in 0..4 {
            rows(&ann, "SELECT id FROM salary").await;
        }
        ann.close().await.unwrap();

        let raw = scratch.connect().await;
        assert_eq!(rows(&raw, kept).await, ["1"]);
        let guard = Guard::builder(raw).discover().policy(Policy::new()).build().await.unwrap();
        assert_eq!(inspect::report(&guard).await.unwrap().entries[0].count, 5);
    })
    .await;
}

#[tokio::test]
async fn a_trial_does_not_start_unawares() {
    #[derive(Clone, Default)]
    struct Log(Arc<Mutex<Vec<u8>>>);
    impl std::io::Write for Log {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.0.lock().unwrap().write(bytes)
        }
        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        let builder = || Guard::builder(raw.clone()).discover().policy(Policy::new());
        let fails = |built: Result<Guard, Error>, words: &str| {
            assert!(
                matches!(&built, Err(Error::Invalid(cause)) if cause.contains(words)),
                "{built:?}"
            );
        };
        fails(builder().trial(Trial::all()).build().await, "tables are missing");
        fails(
            builder().migrate().trial(Trial::all().except(["salry"])).build().await,
            "did you mean `salary`",
        );

        let log = Log::default();
        let writer = log.clone();
        let subscriber = tracing_subscriber::fmt()
            .with_max_level(tracing::Level::WARN)
            .with_writer(move || writer.clone());
        let _listening = tracing::subscriber::set_default(subscriber.finish());
        assert!(builder().build().await.unwrap().trial().is_none());
        assert!(log.0.lock().unwrap().is_empty());
        let guard = builder().trial(Trial::all().except(["salary"])).build().await.unwrap();
        assert_eq!(guard.trial().unwrap().to_string(), "every table but `salary`");
        let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
        assert!(log.contains("trial mode") && log.contains("every table but `salary`"), "{log}");
    })
    .await;
}

#[tokio::test]
async fn finding_out_disturbs_no_transaction() {
    on_each_database(async |scratch| {
        let world =
            World::with(scratch.pool(3).await, SCHEMA, POLICY, |it| it.trial(Trial::all())).await;
        let transaction = world.user("ann").begin().await.unwrap();
        rows(&transaction, "SELECT id FROM salary").await;
        // Time for the finding to be written, were it written now.
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        write(&transaction, "UPDATE invoice SET total = 11").await.unwrap();
        transaction.commit().await.unwrap();
        assert_eq!(found(&world).await.len(), 2);

        let world =
            World::with(scratch.connect().await, "", POLICY, |it| it.trial(Trial::all())).await;
        for sql in
            ["BEGIN", "UPDATE invoice SET total = 12", "UPDATE deal SET owner_id = 3", "COMMIT"]
        {
            write(&world.user("ann"), sql).await.unwrap();
        }
        assert_eq!(
            rows(&world.raw, "SELECT DISTINCT total, owner_id FROM invoice, deal").await,
            ["12|3"]
        );
    })
    .await;
}

#[tokio::test]
async fn unusual_inserts_give_what_they_do_bare() {
    on_each_database(async |scratch| {
        let world = on_trial(scratch, Trial::all()).await;
        let statements: &[&str] = match world.backend() {
            DbBackend::Postgres => &["INSERT INTO deal (id, owner_id) VALUES (7, 2) RETURNING (SELECT count(*) FROM deal)"],
            DbBackend::MySql => &[
                "INSERT INTO deal (id, owner_id) VALUES (2, 2) ON DUPLICATE KEY UPDATE id = id RETURNING id",
                "INSERT INTO deal (id, owner_id) VALUES (7, 2), (7, 3) ON DUPLICATE KEY UPDATE owner_id = 4 RETURNING id",
            ],
            _ => &[
                "INSERT OR FAIL INTO deal (id, owner_id) VALUES (7, 2), (2, 2)",
                "INSERT OR REPLACE INTO deal (id, owner_id) VALUES (7, 2), (7, 3) RETURNING id",
                "INSERT INTO deal (id, owner_id) VALUES (7, 2), (7, 3) ON CONFLICT (id) DO UPDATE SET owner_id = 4 RETURNING id",
            ],
        };
        for sql in statements {
            let bare = try_rows(&world.raw, sql).await.ok();
            let left = write(&world.raw, "DELETE FROM deal WHERE id > 2").await;
            assert_eq!(try_rows(&world.user("ann"), sql).await.ok(), bare, "{sql}");
            assert_eq!(write(&world.raw, "DELETE FROM deal WHERE id > 2").await, left, "{sql}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_row_that_could_not_be_read_back_asks_for_the_read_right() {
    const CREATES: &str = "- {data_type: ModelAccess, identifier: i, name: I, model: invoice, group: sales, create_perm: true}";
    on_each_database(async |scratch| {
        let schema = format!("{SCHEMA}CREATE VIEW every AS SELECT id FROM deal");
        let world = World::with(scratch.connect().await, &schema, &format!("{POLICY}{CREATES}"), |it| it.trial(Trial::all())).await;
        assert_eq!(rows(&world.user("ann"), "INSERT INTO invoice VALUES (2, 20) RETURNING total").await, ["20"]);
        rows(&world.user("ann"), "SELECT id FROM every").await;
        let report = inspect::report(&world.guard).await.unwrap();
        let grants: Vec<_> = report.entries.iter().flat_map(|it| &it.grants).collect();
        assert!(matches!(&grants[..], [view, table] if view.contains("# a view") && table.ends_with("read_perm: true}")), "{grants:?}");
    })
    .await;
}
