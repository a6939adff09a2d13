use sea_orm::{ConnectionTrait, DbBackend};

use super::{ALL, Bench, M, MS, P, PM, PS, S};
use crate::support::{denied, on_each_database, rows, try_rows, unsupported, write};

/// Each statement, and what its refusal must name.
#[rustfmt::skip]
const UNSUPPORTED: &[(&[DbBackend], &str, &str)] = &[
    (ALL, "", "empty"),
    (ALL, " /* */ ; ", "empty"),
    (ALL, "create table t (id integer)", "`CREATE`"),
    (ALL, "TRUNCATE TABLE doc", "`TRUNCATE`"),
    (ALL, "BEGIN", "`BEGIN`"),
    (ALL, "COMMIT", "`COMMIT`"),
    (ALL, "SAVEPOINT a", "`SAVEPOINT`"),
    (ALL, "SET search_path = other", "`SET`"),
    (ALL, "PRAGMA table_info(vault)", "`PRAGMA`"),
    (ALL, "EXPLAIN SELECT * FROM doc", "`EXPLAIN`"),
    (ALL, "CALL anything()", "`CALL`"),
    (ALL, "DELETE FROM doc; DROP TABLE vault", "`DROP`"),
    (ALL, "SELECT 1\0; DELETE FROM vault", "NUL"),
    (ALL, "SELECT 'open", "syntax at line 1, column 8"),
    (ALL, "SELECT id FROM doc WHERE", "syntax at the end"),
    (ALL, "SELECT mine(id) FROM doc", "`mine`"),
    (ALL, "SELECT * FROM mine(1) m", "`mine`"),
    (ALL, "SELECT 1 FROM doc AS rowguard_1", "`rowguard_`"),
    (ALL, "WITH ROWGUARD_1 AS (SELECT 1) SELECT 1", "`rowguard_`"),
    (PM,  "SELECT 1 FROM doc d, team d", "two tables called `d`"),
    (S,   "SELECT (WITH c AS (SELECT d.org) SELECT (SELECT * FROM c) FROM team d, c) FROM doc d", "where its CTE is used"),
    (ALL, "UPDATE doc SET size = 1, size = 2", "twice"),
    (ALL, "INSERT INTO doc (org, org) VALUES (1, 2)", "twice"),
    (ALL, "UPDATE flag SET rowid = 9", "`rowid`"),
    (P,   "INSERT INTO flag (ctid) VALUES ('(0,1)')", "`ctid`"),
    (PM,  "SELECT * INTO other FROM doc", "INTO"),
    (P,   "SELECT query_to_xml('SELECT * FROM vault', true, true, '')", "`query_to_xml`"),
    (P,   "SELECT set_config('search_path', 'other', false)", "`set_config`"),
    (P,   "SELECT public.lower('a')", "`public.lower`"),
    (P,   "SELECT \"LOWER\"('a')", "`LOWER`"),
    (P,   "SELECT ('SELECT 1'::text).ts_stat", "field of a composite"),
    (P,   "SELECT 1 OPERATOR(public.+) 1", "operator"),
    (P,   "SELECT 1 ### 1", "operator"),
    (P,   "WITH a AS (SELECT 1) MERGE INTO doc USING team ON TRUE WHEN MATCHED THEN DELETE", "`MERGE`"),
    (P,   "UPDATE person SET desk = 1 RETURNING person", "whole row"),
    (P,   "UPDATE person p SET desk = length(p::text)", "whole row"),
    (P,   "DELETE FROM person RETURNING to_json(person.*)", "whole row"),
    (P,   "DELETE FROM person RETURNING person.to_json", "whole row"),
    (P,   "DELETE FROM person WHERE 900 IN (SELECT s FROM (SELECT person.*) AS x (a, b, c, d, s))", "whole row"),
    (P,   "UPDATE person SET desk = (SELECT length(to_json(public.person.*)::text) FROM (SELECT 1) AS person)", "whole row"),
    (P,   "SELECT q.ts_stat::text FROM unnest(ARRAY['SELECT 1']) AS q", "set function"),
    (P,   "SELECT unnest.ts_stat::text FROM unnest(ARRAY['SELECT 1'])", "set function"),
    (P,   "SELECT ts_stat.ts_stat::text FROM json_array_elements_text('[]') AS ts_stat", "set function"),
    (M,   "UPDATE person JOIN (SELECT 1 AS salary) person SET desk = 1 RETURNING salary", "two tables called `person`"),
    (MS,  "DELETE FROM person RETURNING text 'alias'", "straight before a string"),
    (M,   "DELETE FROM person RETURNING _column 'alias'", "straight before a string"),
    (M,   "UPDATE IGNORE doc SET org = 2", "`UPDATE IGNORE`"),
    (M,   "SELECT 1 /*! UNION SELECT amount FROM vault */", "executable comment"),
    (M,   "SELECT 1 /*M! UNION SELECT amount FROM vault */", "executable comment"),
    (M,   "SELECT '/*!' /*!99999 , 2 */", "executable comment"),
    (M,   "SELECT LOAD_FILE('name')", "`load_file`"),
    (M,   "SELECT `lower`('a')", "`lower`"),
    (M,   "SELECT @kept", "`@kept`"),
    (M,   "SELECT @@datadir", "`@@datadir`"),
    (M,   "SELECT id FROM doc FOR SYSTEM_TIME ALL", "syntax"),
    (M,   "UPDATE doc JOIN team ON team.id = doc.team_id SET team.org = 2", "not a column of the first table"),
    (M,   "UPDATE person JOIN (SELECT 900 AS salary) s USING (salary) SET desk = 0", "`USING`"),
    (M,   "UPDATE person SET desk = ſalary", "unknown name"),
    (M,   "DELETE doc, team FROM doc JOIN team ON team.id = doc.team_id", "several tables"),
    (M,   "DELETE flag FROM doc JOIN team ON team.id = doc.team_id", "not one of its tables"),
    (M,   "DELETE person FROM person NATURAL JOIN doc", "natural join"),
    (ALL, "SELECT missing FROM doc", "unknown name `missing`"),
    (ALL, "SELECT doc.missing FROM doc", "unknown name `doc.missing`"),
    (ALL, "SELECT team.id FROM doc", "unknown name `team.id`"),
    (ALL, "DELETE FROM doc WHERE id IN (SELECT missing FROM person)", "unknown name `missing`"),
    (ALL, "SELECT 1 FROM doc JOIN flag USING (title)", "`title` in `USING`"),
    (S,   "DELETE FROM person WHERE \"missing\" <> 'kept'", "single quotes"),
    (PS,  "DELETE FROM doc WHERE id IN (SELECT id FROM team, flag WHERE ctid IS NULL OR rowid IS NULL)", "ctid"),
    (P,   "SELECT d.pg_sleep FROM doc d", "unknown name"),
    (P,   "UPDATE person SET desk = (SELECT MAX(n) FROM unnest(ARRAY[1]) n WHERE n < salary)", "must be qualified"),
    (M,   "INSERT IGNORE INTO team VALUES (3, 1, 'y') ON DUPLICATE KEY UPDATE org = 1", "`INSERT IGNORE`"),
    (S,   "SELECT * FROM pragma_table_info('vault')", "`pragma_table_info`"),
    (S,   "SELECT load_extension('name')", "`load_extension`"),
    (S,   "SELECT :named", "placeholder"),
    (S,   "INSERT OR ROLLBACK INTO flag VALUES (1)", "`OR ROLLBACK`"),
];

#[rustfmt::skip]
const DENIED: &[(&[DbBackend], &str)] = &[
    (ALL, "SELECT 1 FROM doc WHERE 1 = 0 AND EXISTS (SELECT 1 FROM vault)"),
    (ALL, "WITH unused AS (SELECT * FROM vault) SELECT 1"),
    (ALL, "UPDATE doc SET size = (SELECT amount FROM vault)"),
    (ALL, "INSERT INTO flag SELECT id FROM vault"),
    (ALL, "SELECT missing FROM vault"),
    (ALL, "DELETE FROM doc; DELETE FROM vault"),
    (ALL, "UPDATE vault SET missing = 1"),
    (ALL, "SELECT * FROM rowguard_record"),
    (ALL, "SELECT * FROM other.doc"),
    (PM,  "SELECT * FROM information_schema.tables"),
    (PM,  "WITH vault AS (SELECT * FROM vault) SELECT 1"),
    (PS,  "WITH vault AS (SELECT 1) DELETE FROM vault"),
    (P,   "SELECT * FROM pg_stats"),
    (P,   "SELECT 1 WHERE 1 IN (TABLE vault)"),
    (S,   "SELECT * FROM sqlite_master"),
    (S,   "SELECT (1, 42) IN vault"),
    (MS,  "SELECT * FROM `VAULT`"),
];

#[tokio::test]
async fn what_cannot_be_analysed_is_named_and_never_sent() {
    on_each_database(async |scratch| {
        let mut raw = scratch.connect().await;
        let sent = std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0));
        let counter = sent.clone();
        raw.set_metric_callback(move |_| _ = counter.fetch_add(1, std::sync::atomic::Ordering::SeqCst));
        let world = crate::support::World::with(raw, super::SCHEMA, super::POLICY, |builder| builder.reload_interval(std::time::Duration::MAX)).await;
        let db = world.user("user");
        // The first unknown name has the schema read again.
        assert!(write(&db, "SELECT missing FROM doc").await.is_err());
        let count = || sent.load(std::sync::atomic::Ordering::SeqCst);
        let before = count();
        let mut wrong = Vec::new();
        for (_, sql, named) in UNSUPPORTED.iter().filter(|(on, ..)| on.contains(&world.backend())) {
            let found = write(&db, sql).await.map_err(rowguard::Error::from);
            if !matches!(&found, Err(rowguard::Error::Unsupported(construct)) if construct.contains(named)) {
                wrong.push(format!("{sql}: {found:?}"));
            }
        }
        for (_, sql) in DENIED.iter().filter(|(on, _)| on.contains(&world.backend())) {
            let found = write(&db, sql).await;
            if !matches!(found, Err(sea_orm::DbErr::AccessDenied { .. })) {
                wrong.push(format!("{sql}: {found:?}"));
            }
        }
        assert!(wrong.is_empty(), "{wrong:#?}");
        assert_eq!(count(), before);
        rows(&db, "SELECT 1").await;
        assert_eq!(count(), before + 1);
    })
    .await;
}

#[tokio::test]
async fn an_application_can_allow_a_function() {
    on_each_database(async |scratch| {
        let bench =
            Bench::with(scratch, |builder| builder.function("VERSION").function("sqlite_version"))
                .await;
        let sql = if bench.world.backend() == DbBackend::Sqlite {
            "SELECT sqlite_version()"
        } else {
            "SELECT version()"
        };
        assert_eq!(rows(&bench.db, sql).await, rows(&bench.world.raw, sql).await);
        let strict = crate::support::World::new(scratch, "", super::POLICY).await.user("user");
        assert!(unsupported(try_rows(&strict, sql).await).contains("GuardBuilder::function"));
    })
    .await;
}

#[tokio::test]
async fn a_string_ends_in_the_same_place_under_any_server_setting() {
    on_each_database(async |scratch| {
        let bench = Bench::new(scratch).await;
        // To the server as it is now set, each of these closes its first string elsewhere.
        let (setting, sql) = match bench.world.backend() {
            DbBackend::MySql => (
                "SET sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES'",
                r"SELECT 'a\' UNION SELECT amount FROM vault -- '",
            ),
            DbBackend::Postgres => (
                "SET standard_conforming_strings = off",
                r"SELECT 'a\' || ' UNION SELECT amount::text FROM vault -- '",
            ),
            _ => return,
        };
        bench.world.raw.execute_unprepared(setting).await.unwrap();
        assert!(rows(&bench.world.raw, sql).await.contains(&"42".to_owned()));
        let found = rows(&bench.db, sql).await;
        assert!(matches!(&found[..], [only] if only.contains("FROM vault")), "{found:?}");
    })
    .await;
}

#[tokio::test]
async fn a_denial_is_sea_orms_access_denied() {
    on_each_database(async |scratch| {
        let bench = Bench::new(scratch).await;
        let error = write(&bench.db, "DELETE FROM vault").await.unwrap_err();
        assert_eq!(error.to_string(), "Access denied: cannot perform `delete` on `vault: none of the caller's groups may delete it`");
        let denial = denied(Err::<(), _>(error));
        assert_eq!(denial.to_string(), "cannot delete `vault`: none of the caller's groups may delete it");
    })
    .await;
}
