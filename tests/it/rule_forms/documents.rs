//! Keys in JSON, and lists.

use sea_orm::{ConnectionTrait, DbBackend, Statement};

use super::*;

/// Makes `doc`, with a row for each document.
async fn documents(raw: &DatabaseConnection, ty: &str, all: &[Option<&str>]) {
    let table = format!(
        "CREATE TABLE doc (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, owner_id INTEGER DEFAULT 10, meta {ty})"
    );
    run_script(raw, &table).await;
    let backend = raw.get_database_backend();
    let value = per_database(backend, ["?".into(), format!("CAST($1 AS {ty})"), "?".into()]);
    for (id, document) in (1..).zip(all) {
        let sql = format!("INSERT INTO doc (id, meta) VALUES ({id}, {value})");
        let insert = Statement::from_sql_and_values(backend, sql, [(*document).into()]);
        raw.execute_raw(insert).await.unwrap();
    }
}

fn docs(raw: &DatabaseConnection) -> Tried<'_> {
    Tried { raw, table: "doc", columns: &["meta"], relations: NO_RELATIONS }
}

#[tokio::test]
async fn a_key_holds_a_value_of_one_type_or_null() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        let all = [
            Some(r#"{"by": 10, "a": {"b": "Ab", "has": 1}, "caf\u00e9": true}"#),
            Some(r#"{"by": "10", "a": {"b": "ab "}, "café": 1, "a.b": "x"}"#),
            Some(r#"{"by": 1.0e1, "a": "b", "café": false}"#),
            Some(r#"{"by": null, "a": [{"b": "Ab"}], "By": 10}"#),
            Some(r#"{"by": [10], "a": {"b": null}, "big": 9007199254740993}"#),
            Some(r#"{"by": 10.5, "big": 9007199254740992, "café": "true"}"#),
            Some(r#"[{"by": 10}]"#),
            Some(r#"{"by": "ten"}"#),
            None,
        ];
        documents(raw, "JSON", &all).await;
        docs(raw)
            .split(&[
                ("Q(meta__by=uid)", &[1, 3]),
                ("Q(meta__by__neq=uid)", &[2, 4, 5, 6, 7, 8, 9]),
                ("Q(meta__by=user.ten)", &[2]),
                ("Q(meta__by='10')", &[2]),
                ("Q(meta__by=10.5)", &[6]),
                ("Q(meta__by__gt=10)", &[6]),
                ("Q(meta__by__gte=user.level)", &[1, 3, 6]),
                ("Q(meta__by__lt='a')", &[2]),
                ("Q(meta__by__in=[10.5, 'ten', None])", &[4, 6, 7, 8, 9]),
                ("Q(meta__by__in=user.mixed)", &[8]),
                ("Q(meta__by__in=user.many)", &[]),
                ("Q(meta__by=F('owner_id'))", &[1, 3]),
                ("Q(meta__by=None)", &[4, 7, 9]),
                ("Q(meta__a__b='Ab')", &[1]),
                ("Q(meta__a__b='ab')", &[]),
                ("Q(meta__a__b__iexact='AB')", &[1]),
                ("Q(meta__a__b__startswith='ab')", &[2]),
                ("Q(meta__a__b__isnull=False)", &[1, 2]),
                ("Q(meta__'a.b'='x')", &[2]),
                ("Q(meta__a__'has'=1)", &[1]),
                ("Q(meta__café=True)", &[1]),
                ("Q(meta__café=user.mfa)", &[1]),
                ("Q(meta__café=1)", &[2]),
                ("Q(meta__café=False)", &[3]),
                ("Q(meta__big=9007199254740993)", &[5]),
                ("Q(meta__isnull=True)", &[9]),
            ])
            .await;
        let lacking = [
            "Q(meta__by=user.absent)",
            "Q(meta__by=user.blank)",
            "Q(meta__by=user.teams)",
            "Q(meta__by=user.plan)",
            "Q(meta__by__in=cids)",
            "Q(meta__by__gt=user.mfa)",
            "Q(meta__by__startswith=uid)",
        ];
        docs(raw).unknown(&lacking).await;
        docs(raw)
            .refuses(&[
                ("Q(meta=1)", "by a key or with `has`"),
                ("Q(meta__a__startwith='x')", "end with `startswith`"),
                ("Q(meta__gt__b=1)", "could be a key or a lookup"),
                ("Q(meta__'a\"b'=1)", "a key cannot contain"),
                ("Q(meta__a__gt=now)", "does not fit this test of JSON"),
                ("Q(meta__a__contains=1)", "does not fit this test of JSON"),
                ("Q(owner_id=F('meta__by'))", "does not end at a column"),
            ])
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_json_list_holds_its_own_items_only() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        let all = [
            Some(r#"{"to": [11, 10, null]}"#),
            Some(r#"{"to": ["10", "Red", 110, true]}"#),
            Some(r#"{"to": [[10], {"a": 10}, 1, "r\u0065d"]}"#),
            Some(r#"{"to": 10}"#),
            Some(r#"{"to": {"a": 10}}"#),
            Some(r#"{"to": []}"#),
            Some(r#"[10, "blue"]"#),
            None,
        ];
        documents(raw, per_database(raw.get_database_backend(), ["JSON", "JSONB", "JSON"]), &all)
            .await;
        docs(raw)
            .split(&[
                ("Q(meta__to__has=uid)", &[1]),
                ("Q(meta__to__has='10')", &[2]),
                ("Q(meta__to__has=True)", &[2]),
                ("Q(meta__to__has=1)", &[3]),
                ("Q(meta__to__has=F('owner_id'))", &[1]),
                ("Q(meta__to__has_any=[uid, 'Red'])", &[1, 2]),
                ("Q(meta__to__has_any=user.teams)", &[3]),
                ("Q(meta__to__has_any=user.many)", &[1, 2]),
                ("Q(meta__to__has_any=[])", &[]),
                ("Q(meta__has=uid)", &[7]),
                ("Q(meta__has_any=user.teams)", &[7]),
            ])
            .await;
        let lacking =
            ["Q(meta__to__has=user.absent)", "Q(meta__has=user.teams)", "Q(meta__has_any=cids)"];
        docs(raw).unknown(&lacking).await;
        docs(raw)
            .refuses(&[
                ("Q(meta__has=[1])", "is a list, where one value is needed"),
                ("Q(meta__has_any=1)", "is one value, where a list is needed"),
                ("Q(meta__has_any=[None])", "`None` goes only with"),
                ("Q(owner_id__has=1)", "does not apply to the integer column"),
            ])
            .await;
    })
    .await;
}

#[tokio::test]
async fn what_cannot_be_read_as_json_meets_neither_a_test_nor_its_negation() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        let illegible: &[_] = per_database(
            raw.get_database_backend(),
            [
                &[r#"{"by": 11"#, r#"{"by\u0000x": 11}"#][..],
                &[
                    r#"{"by": 11, "a": "\u0000"}"#,
                    r#"{"a": "\uD83D"}"#,
                    r#"{"a": 1e999999}"#,
                    r#"{"a": "\\\ude00"}"#,
                ],
                &[r#"{"b\u0079": 11}"#],
            ],
        );
        let legible = [r#"{"by": 11, "a": "\ud83d\ude00 C:\\u0000 1e999999"}"#, "{}"];
        documents(raw, "JSON", &Vec::from_iter(legible.iter().chain(illegible).copied().map(Some)))
            .await;
        docs(raw)
            .give(&[
                ("Q(meta__by=11)", &[1]),
                ("~Q(meta__by=11)", &[2]),
                ("Q(meta__by=None)", &[2]),
                ("~Q(meta__by=None)", &[1]),
                ("~Q(meta__by__has=11)", &[1, 2]),
            ])
            .await;
    })
    .await;
}

#[tokio::test]
async fn numbers_of_any_size_keep_their_order() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        let all = [
            r#"{"a": 1e100}"#,
            r#"{"a": 1e-40}"#,
            r#"{"a": 0}"#,
            r#"{"a": -1e100}"#,
            r#"{"a": [1e100, 0]}"#,
        ];
        documents(raw, "JSON", &all.map(Some)).await;
        let cases: Cases<'_> =
            &[("Q(meta__a=0)", &[3]), ("Q(meta__a__gt=0)", &[1, 2]), ("Q(meta__a__has=0)", &[5])];
        docs(raw).split(cases).await;
    })
    .await;
}

#[tokio::test]
async fn an_array_holds_a_value() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        if raw.get_database_backend() != DbBackend::Postgres {
            return;
        }
        let schema = "
CREATE TYPE mood AS ENUM ('calm', 'cross');
CREATE DOMAIN code AS INTEGER;
CREATE TABLE board (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, owner_id INTEGER, readers SMALLINT[], teams VARCHAR(9)[], moods mood[], codes code[], days DATE[], spots POINT[]);
INSERT INTO board (id, owner_id, readers, teams, moods, codes, days) VALUES
 (1, 10, '{10,NULL}', '{red}', '{calm}', '{10}', '{2030-03-31}'), (2, 10, '{{11},{12}}', '{Red,NULL}', '{cross,NULL}', '{1}', '{2030-03-30}'),
 (3, NULL, '{NULL}', '{}', '{}', '{}', '{}'), (4, 10, NULL, NULL, NULL, NULL, NULL);
";
        run_script(raw, schema).await;
        let columns = &["owner_id", "readers", "teams", "moods", "codes", "days"];
        let boards = Tried { raw, table: "board", columns, relations: NO_RELATIONS };
        boards
            .split(&[
                ("Q(readers__has=uid)", &[1]),
                ("Q(readers__has=F('owner_id'))", &[1]),
                ("Q(readers__has_any=[12, 99999999999])", &[2]),
                ("Q(readers__has=99999999999)", &[]),
                ("Q(readers__has_any=user.many)", &[2]),
                ("Q(teams__has_any=user.teams)", &[1]),
                ("Q(moods__has='cross')", &[2]),
                ("Q(codes__has=uid)", &[1]),
                ("Q(days__has=D())", &[1]),
                ("Q(readers=None)", &[4]),
            ])
            .await;
        boards.unknown(&["Q(readers__has=user.absent)", "Q(readers__has_any=user.teams)"]).await;
        boards
            .refuses(&[
                ("Q(readers=10)", "for null or with `has`"),
                ("Q(moods__has='glad')", "does not fit the enum column"),
                ("Q(spots__has='x')", "can only be tested for null"),
            ])
            .await;
    })
    .await;
}
