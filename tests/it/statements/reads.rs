use sea_orm::{ConnectionTrait, DbBackend, Statement, TransactionTrait};

use super::{ALL, Ask, Bench, M, MS, P, PM, POLICY, PS, S, SCHEMA};
use crate::support::{World, on_each_database, rows};

#[rustfmt::skip]
const PLACES: &[(&[DbBackend], &str)] = &[
    (ALL, "SELECT t.id, d.id FROM team t LEFT JOIN doc d ON d.team_id = t.id OR d.size > 60"),
    (ALL, "SELECT t.id, d.id FROM team t RIGHT JOIN doc d ON d.team_id = t.id"),
    (ALL, "SELECT id, title FROM team LEFT JOIN doc USING (id, org)"),
    (ALL, "SELECT * FROM team NATURAL LEFT JOIN doc"),
    (ALL, "SELECT * FROM doc JOIN person USING (id)"),
    (ALL, "SELECT t.id, d.id, p.id FROM team t LEFT JOIN (doc d JOIN person p ON p.team_id = d.team_id) ON d.team_id = t.id"),
    (ALL, "SELECT f.team_id, t.id, d.id FROM flag f, team t RIGHT JOIN doc d ON d.team_id = t.id"),
    (ALL, "SELECT t.id, d.id FROM team t CROSS JOIN doc d"),
    (PS,  "SELECT * FROM team FULL JOIN person USING (id)"),
    (P,   "SELECT t.id, x.n FROM team t LEFT JOIN LATERAL (SELECT COUNT(*) AS n FROM doc WHERE team_id = t.id) x ON TRUE"),
    (P,   "SELECT a, b FROM doc AS d (b, a)"),
    (P,   "SELECT x.title FROM (doc JOIN flag USING (team_id)) AS x"),
    (ALL, "SELECT id FROM team WHERE NOT EXISTS (SELECT 1 FROM doc WHERE doc.team_id = team.id)"),
    (ALL, "SELECT id FROM team WHERE id NOT IN (SELECT team_id FROM flag)"),
    (ALL, "SELECT id FROM doc ORDER BY (SELECT MAX(name) FROM team WHERE team.id = doc.team_id) IS NULL, id DESC LIMIT 2"),
    (PS,  "SELECT id FROM team ORDER BY id LIMIT (SELECT COUNT(*) FROM flag)"),
    (ALL, "SELECT id, SUM(size) OVER (PARTITION BY org ORDER BY id ROWS BETWEEN 1 PRECEDING AND CURRENT ROW) AS s FROM doc"),
    (ALL, "SELECT id, RANK() OVER w AS r FROM doc WINDOW w AS (ORDER BY size DESC)"),
    (PS,  "SELECT COUNT(*) FILTER (WHERE size < (SELECT MAX(size) FROM doc)) AS n FROM doc"),
    (ALL, "SELECT (SELECT MAX(size) FROM doc), COUNT(*), MAX(salary) FROM person"),
    (ALL, "SELECT team_id FROM doc EXCEPT SELECT id FROM team"),
    (ALL, "SELECT id FROM doc INTERSECT SELECT id FROM person ORDER BY id LIMIT 5"),
    (PM,  "(SELECT id FROM doc ORDER BY id DESC LIMIT 1) UNION ALL (SELECT id FROM team)"),
    (PM,  "SELECT COALESCE(((SELECT size FROM doc) UNION SELECT 1 ORDER BY 1 DESC LIMIT 1), 0) AS n FROM ((SELECT id FROM team) EXCEPT SELECT 1) t"),
    (PM,  "SELECT id FROM doc WHERE size >= ALL (SELECT size FROM doc) OR id = ANY (SELECT id FROM team)"),
    (P,   "SELECT cardinality(ARRAY(SELECT id FROM doc)), (ARRAY[1, 2])[(SELECT COUNT(*) FROM flag)]"),
    (PS,  "VALUES ((SELECT COUNT(*) FROM doc))"),
    (P,   "SELECT g FROM generate_series(1, (SELECT MAX(id) FROM doc)) AS g"),
    (P,   "SELECT g.g, u.a, u.ordinality, j.key FROM generate_series(1, 2) g, unnest(ARRAY[1]) WITH ORDINALITY u (a), json_each('{\"a\": 1}') j"),
    (MS,  "SELECT COUNT(*) FROM team a JOIN team b RIGHT JOIN team c ON b.id = 9"),
    (MS,  "SELECT COUNT(*) FROM team a INNER JOIN team b JOIN team c ON c.id = a.id"),
    (PS,  "SELECT id, title ISNULL AS a FROM doc WHERE team_id ISNULL OR id = 1"),
    (S,   "SELECT value FROM json_each((SELECT json_group_array(id) FROM doc))"),
    (P,   "SELECT * FROM (TABLE doc) d"),
    (P,   "TABLE person"),
    (P,   "SELECT team_id FROM flag UNION ALL TABLE flag"),
    (S,   "SELECT 1 IN flag AS a, 3 IN flag AS b, 3 NOT IN main.flag AS c"),
    (S,   "SELECT id FROM 'doc'"),
    (S,   "SELECT id FROM \"DOC\" UNION ALL SELECT id FROM [Doc] UNION ALL SELECT `SALARY` FROM `PERSON`"),
    (S,   "SELECT rowid FROM doc INDEXED BY doc_org WHERE org > 0"),
    (P,   "SELECT id FROM ONLY doc"),
    (P,   "SELECT id FROM person TABLESAMPLE BERNOULLI (100) REPEATABLE (1)"),
    (M,   "SELECT STRAIGHT_JOIN d.id FROM doc d FORCE INDEX (doc_org) STRAIGHT_JOIN person p USE INDEX () ON p.id = d.id"),
    (M,   "SELECT (SELECT COUNT(*) FROM doc) AS n FROM DUAL"),
    (P,   "SELECT to_json(p)::text, row_to_json(p.*)::text FROM person p"),
    (P,   "SELECT public.person.salary, public.person.* FROM public.person"),
    (S,   "SELECT main.person.salary FROM main.person"),
    (ALL, "SELECT p.id, p.desk, p.salary, COUNT(d.id) AS n FROM person p LEFT JOIN doc d ON d.team_id = p.team_id GROUP BY p.id"),
    (ALL, "SELECT t.id AS k, t.name, COUNT(*) AS n FROM doc d RIGHT JOIN team t ON d.team_id = t.id GROUP BY 1"),
    (P,   "SELECT p.*, COUNT(*) FROM person p GROUP BY id"),
    (P,   "SELECT org, team_id, COUNT(*) FROM doc GROUP BY ROLLUP (org, team_id), GROUPING SETS ((), (org))"),
    (M,   "SELECT team_id, COUNT(*) FROM doc GROUP BY team_id WITH ROLLUP"),
    (P,   "SELECT DISTINCT ON (org) id FROM doc ORDER BY org, id DESC NULLS LAST OFFSET 0 ROWS FETCH FIRST 3 ROWS ONLY"),
    (ALL, "SELECT id FROM person ORDER BY salary DESC, id LIMIT 1"),
    (P,   "SELECT d.id FROM doc d JOIN person p ON p.id = d.id FOR KEY SHARE OF d, p NOWAIT"),
    (M,   "SELECT d.id FROM doc d JOIN person p ON p.id = d.id LOCK IN SHARE MODE"),
];

#[rustfmt::skip]
const NAMES: &[(&[DbBackend], &str)] = &[
    (PM,  "WITH doc AS (SELECT id FROM doc) SELECT id FROM doc"),
    (PM,  "WITH a AS (SELECT id FROM doc), doc AS (SELECT 9 AS id) SELECT a.id, doc.id FROM a, doc"),
    (S,   "WITH a AS (SELECT id FROM doc), doc AS (SELECT 9 AS id) SELECT a.id, doc.id FROM a, doc"),
    (ALL, "SELECT x.id, doc.id FROM (WITH doc AS (SELECT 9 AS id) SELECT id FROM doc) x, doc"),
    (P,   "WITH \"DOC\" AS (SELECT 9 AS id) SELECT id FROM DOC"),
    (MS,  "WITH DOC AS (SELECT 9 AS id) SELECT id FROM doc"),
    (P,   "WITH doc AS (SELECT 9 AS id) SELECT id FROM public.doc"),
    (S,   "WITH doc AS (SELECT 9 AS id) SELECT id FROM main.doc"),
    (ALL, "WITH vault (id) AS (SELECT 9) SELECT vault.id FROM vault"),
    (ALL, "WITH RECURSIVE up (id) AS (SELECT 1 UNION SELECT doc.id FROM doc JOIN up ON doc.id = up.id + 1) SELECT id FROM up"),
    (P,   "WITH RECURSIVE up (id) AS (SELECT 1 UNION ALL SELECT doc.id FROM doc JOIN up ON doc.id = up.id + 1) \
           SEARCH DEPTH FIRST BY id SET o CYCLE id SET c USING p SELECT id, c FROM up"),
    (P,   "SELECT (1) cycle, id FROM doc"),
    (ALL, "SELECT team.id, doc.id FROM doc AS team JOIN team AS doc ON doc.id = team.team_id"),
    (ALL, "SELECT id FROM doc WHERE id IN (SELECT doc.id FROM team doc)"),
    (PS,  "SELECT \"a\"\"b\".id AS \"c\"\" FROM vault --\" FROM doc AS \"a\"\"b\""),
    (MS,  "SELECT `a``b`.id AS `c`` ? #` FROM doc AS `a``b`"),
];

#[rustfmt::skip]
const TEXTS: &[(&[DbBackend], &str)] = &[
    (ALL, "SELECT id, 'it''s ? $1 -- /*! */ ;' AS t FROM doc WHERE title <> '''' ;"),
    (ALL, "SELECT id /* FROM vault */ FROM doc -- WHERE 1 = 0"),
    (ALL, "SELECT id, - -size AS a, 1 - -1 AS b, -(-id) AS c, 1.5e1 + 0 * id AS d FROM doc"),
    (ALL, "SELECT id FROM doc WHERE NOT id = 1 AND size BETWEEN 1 AND 99 OR id = 3 OR title IS NULL"),
    (PS,  r"SELECT id, 'a\' AS t, '\\' AS u FROM team WHERE name LIKE '%\%' ESCAPE '\'"),
    (P,   r"SELECT E'a\'b\\c\n' AS a, $$it's$$ AS b, $x$ $$ \ $x$ AS c, U&'\0041' AS d"),
    (M,   r#"SELECT 'a\'b\\' AS a, "c\"d'e""f" AS b, 'g\%\_\n' AS c, 'h' "i" AS d, N'j\'' AS e, _utf8mb4'k' AS f"#),
    (M,   r"SELECT id FROM team WHERE name LIKE 'b\\%' ESCAPE '\\' # FROM vault"),
    (M,   "SELECT id FROM team WHERE BINARY name = 'A' OR CAST(name AS BINARY) = 'b%' || id = 3"),
    (M,   "SELECT 5--1 AS a, 7 DIV 2 AS b, 0x10 + 0 AS c, 1 <=> NULL AS d, CONVERT('1', SIGNED) AS e, b'11' + 0 AS f"),
    (M,   "SELECT GROUP_CONCAT(DISTINCT title ORDER BY id DESC SEPARATOR '; ') AS a FROM doc"),
    (M,   "SELECT DISTINCTROW org, YEAR(DATE '2020-01-31' + INTERVAL 1 YEAR) AS y, TIMESTAMPDIFF(DAY, '2020-01-01', '2020-01-03') AS d FROM doc"),
    (S,   "SELECT 0x10 AS a, hex(X'10') AS b, \"not a column\" AS c, 1 IS NOT NULL AS d, 'a' GLOB 'A' AS e, 1 IS 2 AS f"),
    (S,   "SELECT '{\"a\": [1]}' -> 'a' ->> 0 AS a, CAST('1' AS BIGINT) AS b, 'a' = 'A' COLLATE NOCASE AS c"),
    (P,   "SELECT '{\"a\": 1}'::jsonb ? 'a', '{\"a\": 1}'::jsonb #>> '{a}', '{1}'::int[] @> ARRAY[1], 'a' ~* 'A', 2 ^ 3"),
    (P,   "SELECT EXTRACT(YEAR FROM TIMESTAMP '2020-01-01' AT TIME ZONE 'UTC' + INTERVAL '1 day'), 1::numeric(4, 2), 'a'::varchar(3)"),
    (P,   "SELECT string_agg(title, ',' ORDER BY id), percentile_disc(0.5) WITHIN GROUP (ORDER BY size), pg_catalog.max(id) FROM doc"),
    (PM,  "SELECT TRIM(BOTH 'o' FROM title) AS a, TRIM(LEADING FROM title) AS b, SUBSTRING(title FROM 2 FOR 1) AS c, POSITION('e' IN title) AS d FROM doc"),
    (ALL, "SELECT SUBSTR(title, 2, 1) AS a, TRIM(title) AS b, CASE size WHEN 10 THEN 'x' END AS c, COALESCE(team_id, 0) AS d FROM doc"),
];

#[tokio::test]
async fn a_table_is_narrowed_wherever_it_is_named() {
    on_each_database(async |scratch| {
        Bench::new(scratch).await.compare_all(PLACES, Ask::Rows).await
    })
    .await;
}

#[tokio::test]
async fn names_mean_what_they_mean_to_the_database() {
    on_each_database(async |scratch| Bench::new(scratch).await.compare_all(NAMES, Ask::Rows).await)
        .await;
}

#[tokio::test]
async fn literals_and_operators_keep_their_meaning() {
    on_each_database(async |scratch| Bench::new(scratch).await.compare_all(TEXTS, Ask::Rows).await)
        .await;
}

#[tokio::test]
async fn parameters_keep_their_places_among_rowguards() {
    on_each_database(async |scratch| {
        let mut bench = Bench::new(scratch).await;
        let backend = bench.world.backend();
        let sql = "SELECT p.id + $1 AS a, d.id FROM person p LEFT JOIN doc d ON d.size > $2 \
                   WHERE p.id IN (SELECT id FROM team WHERE id < $3) ORDER BY d.id DESC, p.id LIMIT $4";
        let mut texts = vec![(1..=4).fold(sql.to_owned(), |sql, n| sql.replace(&format!("${n}"), "?"))];
        match backend {
            DbBackend::Postgres => texts = vec![sql.into(), "SELECT id + $4 AS a FROM doc WHERE id > $3 - $1 - $2 GROUP BY id + $4".into()],
            DbBackend::Sqlite => texts.extend([sql.into(), "SELECT id + ?4 AS a FROM doc WHERE id < ?3 AND id < ?3".into()]),
            _ => {}
        }
        for sql in texts {
            let values = [100_i64, 7, 3, 3].map(Into::into);
            bench.compare(Statement::from_sql_and_values(backend, sql, values), Ask::Rows).await;
        }
        let short = Statement::from_sql_and_values(backend, if backend == DbBackend::Postgres { "SELECT $1" } else { "SELECT ?" }, []);
        assert!(bench.db.query_all_raw(short).await.unwrap_err().to_string().contains("uses parameter 1, but has 0"));
        bench.finish();
    })
    .await;
}

#[tokio::test]
async fn a_lock_reaches_a_table_behind_its_stand_ins() {
    on_each_database(async |scratch| {
        let world = World::with(scratch.pool(2).await, SCHEMA, POLICY, |builder| builder).await;
        if world.backend() == DbBackend::Sqlite {
            return;
        }
        let transaction = world.user("user").begin().await.unwrap();
        assert_eq!(
            rows(&transaction, "SELECT id, salary FROM person WHERE id = 2 FOR UPDATE").await,
            ["2|NULL"]
        );
        assert_eq!(
            rows(&world.raw, "SELECT id FROM person FOR UPDATE SKIP LOCKED").await,
            ["1", "3"]
        );
    })
    .await;
}
