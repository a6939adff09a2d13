//! Functions, operators and the rarer forms of expressions give what they give with no guard.

use rowguard::Error;
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, Statement};

use crate::support::{World, on_each_database, on_server, row_text, rows, try_rows, unsupported};

const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner INTEGER, title VARCHAR(9));
INSERT INTO doc VALUES (1, 1, 'alpha');
";
const POLICY: &str = "
- {data_type: Group, identifier: staff, access_rights: {'*': {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: User, identifier: ann, id: 1, groups: [staff]}
- {data_type: RecordRule, identifier: own, model: doc, rule: Q(owner=uid)}
";

#[rustfmt::skip]
const POSTGRES: &[&str] = &[
    "SELECT scale(1.50), trim_scale(1.50)::text, min_scale(1.50), factorial(4)::text, sind(30), tanh(0), width_bucket(1, 0, 5, 5)",
    "SELECT to_ascii('a', 'LATIN1'), quote_nullable(NULL), parse_ident('a.b')::text, normalize('a', NFC), unistr('a'), 'a' IS NFC NORMALIZED",
    "SELECT pg_typeof(1)::text, pg_column_size(1), pg_size_pretty(1000::bigint), current_schema(), current_user = session_user",
    "SELECT regr_slope(id, owner)::text, range_agg(int4range(id, id + 1))::text, bit_count(B'11'), xmlagg(NULL::xml)::text FROM doc",
    "SELECT trim_array(ARRAY[1, 2], 1)::text, array_fill(1, ARRAY[2])::text, lower_inc(int4range(1, 2)), masklen('10.0.0.0/8')",
    r#"SELECT jsonb_set_lax('{}', '{a}', '1')::text, '{"a": 1}'::jsonb @? '$.a', '{"a": 1}'::jsonb ?& ARRAY['a'], ('{"a": 1}'::jsonb #- '{a}')::text"#,
    r#"SELECT '{"a":[1]}'::jsonb->'a'->>-1, '{"a":1}'::jsonb?'a', '[1]'::jsonb@>'1', ('{"a":1}'::jsonb)['a']::text"#,
    "SELECT 2^3, |/ 4, @ -1, ~1, 5#3, 1<<2, - -1, 1+-1, 1=-1, 2*+3, 1<=-1, 1!=1",
    "SELECT (!! to_tsquery('a'))::text, (@@ box '((0,0),(2,2))')::text, (# path '((0,0),(1,1))'), point '(0,0)' <-> point '(0,1)', 'ab' ^@ 'a'",
    "SELECT 'a' ~ 'a', 'a' !~* 'B', 'a' ~~ 'a%', to_tsvector('a') @@@ to_tsquery('a'), 'a' ~ ANY (ARRAY['a']), 1 OPERATOR(pg_catalog.=) 1",
    "SELECT id FROM doc WHERE title NOT LIKE ALL (ARRAY['z%']) AND title LIKE ANY (SELECT 'a%') AND title NOT ILIKE ANY ('{z%}'::text[])",
    "SELECT id FROM doc WHERE id BETWEEN SYMMETRIC 5 AND 0 AND id NOT BETWEEN SYMMETRIC 9 AND 7",
    "SELECT (DATE '2020-01-01', DATE '2020-02-01') OVERLAPS (DATE '2020-01-15', DATE '2020-03-01'), 1 NOTNULL",
    "SELECT q::text, q.q::text FROM plainto_tsquery('simple', 'a') q",
    "SELECT word, n FROM lower('A') WITH ORDINALITY AS t (word, n)",
    r#"SELECT key, value::text FROM jsonb_each('{"a": 1}')"#,
    "SELECT e.value::text, e::text FROM jsonb_array_elements('[1]') e",
    "SELECT t.lexeme FROM unnest(to_tsvector('simple', 'a')) AS t (lexeme)",
    "SELECT alias, token FROM ts_debug('simple', 'a')",
    r#"SELECT x.a, b FROM doc, LATERAL json_to_record('{"a": 1, "b": "c"}') AS x (a int, b varchar(3))"#,
    r#"SELECT r.title FROM json_populate_recordset(NULL::doc, '[{"title": "t"}]') AS r (id, owner, title)"#,
    r#"SELECT title FROM jsonb_populate_record(NULL::doc, '{"title": "t"}')"#,
    r#"SELECT r.title, u.id FROM json_populate_recordset(NULL::doc, '[{"title": "t"}]') r, unnest(ARRAY[(1, 2, 'a')::doc]) u"#,
    "SELECT concat_ws(',', VARIADIC ARRAY['a', 'b']), floor(1.5), substring('abc', 2), 'a' SIMILAR TO 'a'",
    "SELECT n FROM generate_series(1, 2) n, pg_catalog.generate_series(1, 1) m",
    "SELECT (INTERVAL '1' DAY + INTERVAL '1:30' HOUR TO MINUTE)::text, date_trunc('year', DATE '2020-05-01')::date::text, timeofday() IS NULL",
    "SELECT similarity('abc', 'abd')::text, 'abc' % 'abd', 'abc' <% 'abcd', ('a' <<-> 'b')::text, word_similarity('a', 'a')::text, show_trgm('a')::text",
    "SELECT nlevel('a.b'), subpath('a.b', 1)::text, 'a.b'::ltree ~ 'a.*'::lquery, 'a.b'::ltree <@ 'a', (ARRAY['a.b'::ltree] ?~ 'a.*')::text",
    "SELECT akeys('a=>1')::text, exist('a=>1', 'a'), (%% 'a=>1'::hstore)::text, 'a=>1'::hstore ? 'a', hstore_to_json('a=>1')::text",
    "SELECT key, value FROM each('a=>1'::hstore)",
    "SELECT util.unaccent('é'), public.levenshtein('a', 'b'), cube_dim(cube(1)), max('A'::citext)::text",
];

/// A server that was built without OpenSSL has no `pgcrypto`.
const PGCRYPTO: &str = "SELECT encode(digest('a', 'sha1'), 'hex'), crypt('a', gen_salt('md5')) IS NULL, pgp_sym_decrypt(pgp_sym_encrypt('a', 'k'), 'k'), length(gen_random_bytes(2))";

#[rustfmt::skip]
const MARIADB: &[&str] = &[
    "SELECT make_set(1, 'a'), export_set(1, 'y', 'n', '', 2), oct(8), period_diff(202002, 202001), to_seconds('2020-01-01'), nvl(NULL, 1)",
    "SELECT inet6_ntoa(inet6_aton('::1')), is_ipv4('1.1.1.1'), sha('a'), CHAR_LENGTH(HEX(aes_encrypt('a', 'k'))), natural_sort_key('a1'), charset('a')",
    r#"SELECT json_query('{"a": [1]}', '$.a'), json_exists('{}', '$.a'), json_compact('[ 1 ]'), json_equals('1', '1'), extractvalue('<a>b</a>', '/a')"#,
    "SELECT st_astext(st_centroid(st_geomfromtext('POINT(1 2)'))), st_distance(point(0, 0), point(0, 1)), st_x(point(1, 2))",
    "SELECT date_format('2020-01-02', get_format(DATE, 'EUR')), to_char(DATE '2020-01-02', 'YYYY'), CAST(add_months('2020-01-31', 1) AS CHAR)",
    "SELECT CAST(DATE '2020-01-01' + INTERVAL '1-2' YEAR_MONTH AS CHAR), CAST(DATE_SUB('2020-01-02 00:00', INTERVAL CONCAT(id, ' 1') DAY_HOUR) AS CHAR) FROM doc",
    "SELECT EXTRACT(YEAR_MONTH FROM '2020-05-01'), EXTRACT(MINUTE_SECOND FROM '10:11:12')",
    "SELECT id MOD 2, (id) MOD (2), MOD(id, 2), 1 + MOD (5, 2), id DIV 1, title SOUNDS LIKE 'alfa', 1 XOR 0, 1 <=> NULL, id>-1 FROM doc",
    "SELECT id FROM doc WHERE MATCH (title) AGAINST (LOWER('ALPHA')) AND MATCH (title) AGAINST ('alpha' WITH QUERY EXPANSION)",
    "SELECT !id, !(id = 2), substring('abc' FROM 1 FOR mod(7, 5)), 1 DIV MOD (id, 2), ! ! id FROM doc WHERE !(id = 2)",
    "SELECT median(id) OVER (PARTITION BY owner) FROM doc",
    "SELECT 0x41, X'41', b'1' + 0, 1e1, .5, 'a' 'b'",
];

#[rustfmt::skip]
const SQLITE: &[&str] = &[
    "SELECT 0X1F, 0x1f, 1e1, 1_000, 1 NOTNULL, id>-1, title NOT GLOB 'z*', title GLOB 'a*', 1 IS NOT 2 FROM doc",
    r#"SELECT json_pretty('[]'), json_error_position('['), json(jsonb_array(1)), '{"a": 1}' ->> 'a', unistr('a'), octet_length('é')"#,
    "SELECT highlight(search, 0, '[', ']'), snippet(search, 0, '[', ']', '', 2), bm25(search) < 0 FROM search WHERE search MATCH 'alpha'",
];

/// The names of a statement's columns, and its rows.
async fn answer(db: &impl ConnectionTrait, sql: &str) -> Result<Vec<String>, String> {
    let rows = db.query_all_raw(Statement::from_string(db.get_database_backend(), sql)).await;
    let rows = rows.map_err(|error| error.to_string())?;
    Ok(rows.iter().map(|row| format!("{:?} {}", row.column_names(), row_text(row))).collect())
}

#[tokio::test]
async fn everyday_expressions_give_the_bare_result() {
    on_each_database(async |scratch| {
        let (raw, mut optional) = (scratch.connect().await, None);
        let (statements, more) = match raw.get_database_backend() {
            DbBackend::Postgres => {
                optional = install(&raw, "pgcrypto").await.then_some(PGCRYPTO);
                let names = ["pg_trgm", "ltree", "hstore", "fuzzystrmatch", "cube", "citext"];
                let extensions = names.map(|name| format!("CREATE EXTENSION {name};")).concat();
                (POSTGRES, extensions + "CREATE SCHEMA util; CREATE EXTENSION unaccent SCHEMA util")
            }
            DbBackend::MySql => (MARIADB, "CREATE FULLTEXT INDEX words ON doc (title)".into()),
            _ => (SQLITE, "CREATE VIRTUAL TABLE search USING fts5(body); INSERT INTO search VALUES ('alpha beta')".into()),
        };
        let world = World::new(scratch, &format!("{SCHEMA}{more}"), POLICY).await;
        let mut wrong = Vec::new();
        for sql in statements.iter().chain(&optional) {
            let (bare, guarded) = (answer(&world.raw, sql).await, answer(&world.user("ann"), sql).await);
            if bare != guarded || !bare.as_ref().is_ok_and(|rows| !rows.is_empty()) {
                wrong.push(format!("{sql}\n  bare: {bare:?}\n  guarded: {guarded:?}"));
            }
        }
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    })
    .await;
}

#[tokio::test]
async fn no_mangled_expression_sends_a_marker_or_loses_its_condition() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (db, backend) = (world.user("ann"), world.backend());
        let all = [POSTGRES, MARIADB, SQLITE, &["UPDATE doc SET title [ 1 ] = 'a' , id [ : ] = 1"]]
            .concat();
        let native = match backend {
            DbBackend::Postgres => POSTGRES,
            DbBackend::MySql => MARIADB,
            _ => SQLITE,
        };
        let words = |among: &[&'static str], at: usize| {
            Vec::from_iter(among[at % among.len()].split_inclusive([' ', '(', ')']))
        };
        let (mut dice, mut planned) = (1_usize, 0);
        let mut roll = || {
            dice = dice.wrapping_mul(1_103_515_245).wrapping_add(12_345);
            dice >> 8
        };
        for turn in 0..5000 {
            let among = if turn % 2 == 0 { native } else { &all };
            let (mut own, other) = (words(among, roll()), words(&all, roll()));
            let (at, from) = (1 + roll() % (own.len() - 1), roll() % other.len());
            let taken = other[from..].iter().take(roll() % 4).copied();
            own.splice(at..(at + roll() % 3).min(own.len()), taken);
            let sql = own.concat();
            let Ok(sent) = db.rewrite(&Statement::from_string(backend, &sql)) else { continue };
            for Statement { sql: sent, .. } in sent {
                assert!(!sent.contains(['\0', ';']) && !sent.contains("--"), "{sql}: {sent}");
                let reads = ["FROM \"doc\"", "FROM `doc`"].iter().any(|it| sent.contains(it));
                assert!(
                    !reads || sent.contains("owner\" = ") || sent.contains("owner` = "),
                    "{sql}: {sent}"
                );
            }
            planned += 1;
        }
        assert!(planned > 50, "{planned}");
    })
    .await;
}

/// Installs those of the extensions that the server has, and says whether it has any.
async fn install(db: &DatabaseConnection, names: &str) -> bool {
    let available =
        format!("SELECT name::text FROM pg_available_extensions WHERE name = ANY ('{{{names}}}')");
    let available = rows(db, &available).await;
    for name in &available {
        db.execute_unprepared(&format!("CREATE EXTENSION IF NOT EXISTS \"{name}\"")).await.unwrap();
    }
    !available.is_empty()
}

#[tokio::test]
async fn what_postgres_and_its_extensions_call_immutable_is_accepted() {
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let raw = scratch.connect().await;
        install(&raw, "pg_trgm,ltree,hstore,pgcrypto,uuid-ossp,unaccent,vector,postgis").await;
        let world = World::with(raw, SCHEMA, POLICY, |builder| builder).await;
        let db = world.user("ann");
        let is_refused = |name: &str| {
            let call = Statement::from_string(DbBackend::Postgres, format!("SELECT \"{name}\"(NULL)"));
            matches!(db.rewrite(&call), Err(Error::Unsupported(_)))
        };
        let callable = "SELECT proname::text FROM pg_proc WHERE pg_function_is_visible(oid) \
            AND NOT 'internal'::regtype = ANY (proargtypes) GROUP BY proname HAVING bool_and(provolatile = 'i' AND prorettype <> 'void'::regtype)";
        let names = rows(&world.raw, callable).await;
        assert!(names.len() > 1500);
        assert_eq!(Vec::from_iter(names.iter().filter(|name| is_refused(name))), [""; 0]);
        for name in ["table_to_xml", "ts_stat", "ts_rewrite", "set_limit", "st_estimatedextent", "st_findextent", "st_fromflatgeobuftotable"] {
            assert!(is_refused(name), "{name}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_hidden_vector_or_shape_can_still_be_measured() {
    let kinds = [
        ("vector", "vector(3)", "'[3,4,0]'", "(v <-> '[3,4,0]')::text", "5"),
        (
            "postgis",
            "geometry(Point, 4326)",
            "'POINT(3 4)'",
            "ST_Distance(v, 'SRID=4326;POINT(3 4)')::text",
            "5",
        ),
        (
            "postgis",
            "geometry(Polygon, 4326)",
            "'POLYGON((0 0,0 1,1 1,0 0))'",
            "ST_Area(v) || ST_AsEWKT(v)",
            "0SRID=4326;POLYGON EMPTY",
        ),
        ("plpgsql", "bit(3)", "'101'", "(v | B'001')::text", "001"),
    ];
    for (extension, ty, value, measure, stand_in) in kinds {
        on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
            let raw = scratch.connect().await;
            if !install(&raw, extension).await {
                return;
            }
            let schema = format!(
                "CREATE TABLE doc (owner int, v {ty} NOT NULL); INSERT INTO doc VALUES (1, {value})"
            );
            let policy = POLICY.replace("'*': {", "doc: {attribute_access: {v: none}, ");
            let db = World::with(raw, &schema, &policy, |builder| builder).await.user("ann");
            assert_eq!(rows(&db, &format!("SELECT {measure} FROM doc")).await, [stand_in]);
        })
        .await;
    }
}

#[tokio::test]
async fn an_application_can_allow_an_operator() {
    const OPERATORS: &str = "CREATE SCHEMA util; \
        CREATE FUNCTION near(int, int) RETURNS bool LANGUAGE sql AS 'SELECT abs($1 - $2) < 2'; \
        CREATE OPERATOR ?~ (LEFTARG = int, RIGHTARG = int, FUNCTION = near); \
        CREATE OPERATOR @@@ (LEFTARG = int, RIGHTARG = int, FUNCTION = near); \
        CREATE OPERATOR util.## (LEFTARG = int, RIGHTARG = int, FUNCTION = near)";
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let (raw, schema) = (scratch.connect().await, format!("{SCHEMA}{OPERATORS}"));
        let world =
            World::with(raw, &schema, POLICY, |it| it.operator("?~").operator("util.##")).await;
        let db = world.user("ann");
        assert_eq!(
            rows(&db, "SELECT id?~2, id ?~ 3, id OPERATOR(util.##) 2 FROM doc").await,
            ["1|0|1"]
        );
        assert!(unsupported(try_rows(&db, "SELECT id @@@ 2 FROM doc").await).contains("`@@@`"));
    })
    .await;
}
