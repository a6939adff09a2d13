//! Rules on each type of column, with one value and with lists of any length.

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use rowguard::Principal;
use sea_orm::prelude::{Decimal, Uuid};
use sea_orm::sea_query::{ExprTrait, Query};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, Value};
use serde_json::{Value as Json, json};

use crate::support::*;

fn moment(n: i64) -> NaiveDateTime {
    "2030-03-29T12:00:00".parse::<NaiveDateTime>().unwrap() + TimeDelta::days(n)
}

fn day(n: i64) -> NaiveDate {
    moment(n).date()
}

fn time(n: i64) -> NaiveTime {
    NaiveTime::MIN + TimeDelta::seconds(n)
}

fn uuid(n: i64) -> Uuid {
    Uuid::from_u128(0xabcdef00_0000_4000_8000_000000000000 + n as u128)
}

/// Rows 1 to 3 hold the nth value of each type, as sea-orm stores it. Row 4 holds NULLs.
async fn fill(raw: &DatabaseConnection) {
    let backend = raw.get_database_backend();
    let own = per_database(
        backend,
        [
            "at DATETIME, zoned TIMESTAMP_WITH_TIMEZONE_TEXT, uuid UUID_TEXT, mood TEXT, single FLOAT",
            "at TIMESTAMP, zoned TIMESTAMPTZ, uuid UUID, mood mood, single REAL",
            "at DATETIME(6), zoned TIMESTAMP NULL, uuid BINARY(16), mood ENUM('m1', 'm2', 'm3', 'm4'), single FLOAT",
        ],
    );
    if backend == DbBackend::Postgres {
        run_script(raw, "CREATE TYPE mood AS ENUM ('m1', 'm2', 'm3', 'm4')").await;
    }
    let table = format!(
        "CREATE TABLE item (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, big BIGINT,
         flag BOOLEAN, price DECIMAL(10, 2), ratio DOUBLE PRECISION, name VARCHAR(20), day DATE,
         clock TIME, {own});
         INSERT INTO item (id) VALUES (4)"
    );
    run_script(raw, &table).await;
    let mut insert = Query::insert();
    insert.into_table("item").columns([
        "id", "big", "flag", "price", "ratio", "single", "name", "day", "clock", "at", "zoned",
        "uuid", "mood",
    ]);
    for n in 1..=3_i64 {
        let values: [Value; 12] = [
            (n as i32).into(),
            ((1 << 60) + n).into(),
            (n == 1).into(),
            Decimal::new(n * 10 + 1, 2).into(),
            (n as f64 / 10.0).into(),
            (n as f64 / 10.0).into(),
            format!("é\"{n}").into(),
            day(n).into(),
            time(n).into(),
            moment(n).into(),
            moment(n).and_utc().into(),
            uuid(n).into(),
        ];
        let mood = format!("m{n}").as_enum("mood");
        insert.values_panic(values.into_iter().map(Into::into).chain([mood]));
    }
    raw.execute(&insert).await.unwrap();
}

/// A column's nth value, as a rule or an attribute spells it.
type Nth = fn(i64) -> Json;

const COLUMNS: [(&str, Nth); 10] = [
    ("big", |n| json!((1 << 60) + n)),
    ("price", |n| json!(Decimal::new(n * 10 + 1, 2).to_string().parse::<f64>().unwrap())),
    ("ratio", |n| json!(n as f64 / 10.0)),
    ("single", |n| json!(n as f64 / 10.0)),
    ("name", |n| json!(format!("é\"{n}"))),
    ("day", |n| json!(day(n).to_string())),
    ("clock", |n| json!(time(n).to_string())),
    ("at", |n| json!(moment(n).to_string())),
    ("zoned", |n| json!(moment(n).and_utc().to_rfc3339())),
    ("uuid", |n| json!(uuid(n).to_string())),
];

async fn split(rules: Rules<'_>, cases: &[(String, &[i32])]) {
    rules.split(&cases.iter().map(|(rule, rows)| (&**rule, *rows)).collect::<Vec<_>>()).await;
}

#[tokio::test]
async fn each_type_is_compared_as_itself() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        fill(&raw).await;
        let mut caller = Principal::builder(uuid(3)).attribute("on", true).attribute("mood", "m2");
        let mut cases: Vec<(_, &[_])> = vec![
            ("Q(flag=True)".into(), &[1]),
            ("Q(flag=False)".into(), &[2, 3]),
            ("Q(flag=user.on)".into(), &[1]),
            ("Q(mood='m1')".into(), &[1]),
            ("Q(mood=user.mood)".into(), &[2]),
            ("Q(mood__in=['m1', 'm3', 'm4'])".into(), &[1, 3]),
            ("Q(uuid=uid)".into(), &[3]),
            ("Q(price=0.210)".into(), &[2]),
            ("Q(price=0.211)".into(), &[]),
            ("Q(zoned='2030-03-31T14:00:00+02:00')".into(), &[2]),
        ];
        for (column, nth) in COLUMNS {
            caller = caller.attribute(column, nth(2));
            cases.push((format!("Q({column}={})", nth(2)), &[2]));
            cases.push((format!("Q({column}=user.{column})"), &[2]));
            if column != "uuid" {
                cases.push((format!("Q({column}__gt={})", nth(2)), &[3]));
                cases.push((format!("Q({column}__lte=user.{column})"), &[1, 2]));
            }
        }
        split(Rules { raw: &raw, table: "item", caller }, &cases).await;
    })
    .await;
}

#[tokio::test]
async fn now_and_today_follow_the_guards_clock() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        fill(&raw).await;
        // Row 2 is at the clock's very moment, and its neighbours are a day away.
        let cases: &[(_, &[_])] = &[
            ("Q(day=D())", &[2]),
            ("Q(day=now)", &[2]),
            ("Q(day__lt=now)", &[1]),
            ("Q(day__gte=D(days=1))", &[3]),
            ("Q(day__in=[D(days=-1), D(weeks=1, days=-6)])", &[1, 3]),
            // A month after 31 March is 30 April.
            ("Q(day=D(months=1, days=-29))", &[3]),
            ("Q(day=D(years=-1, days=364))", &[1]),
            ("Q(at=now)", &[2]),
            ("Q(at__lt=now)", &[1]),
            ("Q(at__gte=D())", &[2, 3]),
            ("Q(at__lt=D(days=1))", &[1, 2]),
            ("Q(zoned__lte=now)", &[1, 2]),
            ("Q(zoned__gt=D(days=1))", &[3]),
            ("Q(at__lt='2030-03-31 12:00:00.002')", &[1, 2]),
        ];
        Rules { raw: &raw, table: "item", caller: Principal::builder(1) }.split(cases).await;
    })
    .await;
}

const LENGTHS: [i64; 4] = [1, 5, 33, 5000];

/// Only the last is a row's number.
fn numbers(length: i64) -> impl Iterator<Item = i64> {
    (5..length + 4).chain([2])
}

#[tokio::test]
async fn lists_of_any_length_match_the_same_rows() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        fill(&raw).await;
        let few: [(_, Nth); 2] =
            [("mood", |n| json!(if n == 2 { "m2" } else { "m4" })), ("flag", |_| json!(true))];
        for (column, nth) in COLUMNS.into_iter().chain(few) {
            let matched = if column == "flag" { &[1] } else { &[2] };
            let mut caller = Principal::builder(1);
            let mut cases: Vec<(_, &[_])> = Vec::new();
            for length in LENGTHS {
                let list: Json = numbers(length).map(nth).collect();
                let literal = list.to_string().replace("true", "True");
                cases.push((format!("Q({column}__in={literal})"), matched));
                cases.push((format!("Q({column}__in=user.of_{length})"), matched));
                caller = caller.attribute(format!("of_{length}"), list);
            }
            split(Rules { raw: &raw, table: "item", caller }, &cases).await;
        }
        for length in LENGTHS {
            let near = numbers(length).map(|n| format!("É\"{n}")).chain(["é\"1 ".into()]);
            let caller = Principal::builder(1).companies(numbers(length));
            let caller = caller.attribute("near", near.collect::<Json>());
            let cases: &[(_, &[_])] = &[("Q(id__in=cids)", &[2]), ("Q(name__in=user.near)", &[])];
            Rules { raw: &raw, table: "item", caller }.split(cases).await;
        }
    })
    .await;
}

#[tokio::test]
async fn paths_join_on_uuid_text_and_composite_keys() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let [ty, one, two] = per_database(
            raw.get_database_backend(),
            [
                ["UUID_TEXT".into(), format!("X'{}'", uuid(1).simple()), format!("X'{}'", uuid(2).simple())],
                ["UUID".into(), format!("'{}'", uuid(1)), format!("'{}'", uuid(2))],
                ["UUID".into(), format!("'{}'", uuid(1)), format!("'{}'", uuid(2))],
            ],
        );
        let script = format!(
            "CREATE TABLE owner (id {ty} PRIMARY KEY, name VARCHAR(9), parent_id {ty});
            CREATE TABLE country (code VARCHAR(2) PRIMARY KEY, name VARCHAR(9), parent_id VARCHAR(2));
            CREATE TABLE site (region INTEGER, code INTEGER, name VARCHAR(9), PRIMARY KEY (region, code));
            CREATE TABLE item (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, owner_id {ty},
              country_id VARCHAR(2), region INTEGER, code INTEGER,
              FOREIGN KEY (owner_id) REFERENCES owner (id), FOREIGN KEY (country_id) REFERENCES country (code),
              FOREIGN KEY (region, code) REFERENCES site (region, code));
            INSERT INTO owner VALUES ({one}, 'one', NULL), ({two}, 'two', {one});
            INSERT INTO country VALUES ('eu', 'Europe', NULL), ('fr', 'France', 'eu');
            INSERT INTO site VALUES (1, 1, 'a'), (1, 2, 'b'), (2, 1, 'b');
            INSERT INTO item VALUES (1, 0, {one}, 'eu', 1, 1), (2, 0, {two}, 'fr', 1, 2), (3, 0, NULL, NULL, 2, NULL)"
        );
        run_script(&raw, &script).await;
        let cases: &[(_, &[_])] = &[
            ("Q(owner__name='two')", &[2]),
            ("Q(owner__id=uid)", &[1]),
            ("Q(owner__child_of=uid)", &[1, 2]),
            ("Q(country__name='France')", &[2]),
            ("Q(country__child_of='eu')", &[1, 2]),
            ("Q(country__child_of='EU')", &[]),
            ("Q(site__name='b')", &[2]),
            ("Q(site__isnull=True)", &[3]),
        ];
        Rules { raw: &raw, table: "item", caller: Principal::builder(uuid(1)) }.split(cases).await;
    })
    .await;
}
