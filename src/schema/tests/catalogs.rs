use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend};

use super::{describe, load, on};
use crate::schema::Known;

async fn discovered(db: &DatabaseConnection, statements: &str) -> String {
    db.execute_unprepared(statements).await.unwrap();
    describe(&load(db, &[], Known::Everything).await.unwrap())
}

#[tokio::test]
async fn sqlite() {
    let statements = "
        CREATE TABLE Team (Id INTEGER PRIMARY KEY AUTOINCREMENT, name varchar(9) NOT NULL);
        CREATE TABLE site (code text, region int, PRIMARY KEY (region, code)) WITHOUT ROWID;
        CREATE TABLE task (
            id INT PRIMARY KEY, team_id integer REFERENCES TEAM ON DELETE CASCADE, region int,
            code text DEFAULT 'ON CONFLICT REPLACE', gone_id int REFERENCES gone (id),
            twice int AS (id * 2), FOREIGN KEY (REGION, code) REFERENCES site ON UPDATE SET NULL,
            FOREIGN KEY (team_id) REFERENCES team (ID));
        CREATE INDEX task_mixed ON task (team_id, lower(code), region);
        CREATE TRIGGER task_touch AFTER UPDATE ON TASK BEGIN SELECT 1; END;
        CREATE TABLE kinds (
            a uuid_text, b json_text, c timestamp_with_timezone_text, d datetime_text, e enum_text,
            f real(10, 2), g real, h boolean, i blob(16), j, k date_text, l time_text, m bigint);
        CREATE TABLE odd (
            id INTEGER PRIMARY KEY DESC, rowid text UNIQUE ON CONFLICT /* sic */ replace);
        CREATE VIEW names AS SELECT name, 1 + 1 AS two FROM team;
        CREATE VIEW broken AS SELECT * FROM gone;
        CREATE VIRTUAL TABLE words USING fts4 (body, content='');
        CREATE TABLE RowGuard_x (id int);
        CREATE TABLE seaql_migrations (id int);
        CREATE TEMP TABLE team (other int);";
    on(DbBackend::Sqlite, async |db| {
        let text = discovered(db, statements).await;
        insta::assert_snapshot!("sqlite", text);
    })
    .await;
}

#[tokio::test]
async fn postgres() {
    let statements = r#"
        CREATE EXTENSION citext;
        CREATE SCHEMA billing;
        CREATE TYPE billing."Mood" AS ENUM ('sad', 'glad');
        ALTER TYPE billing."Mood" ADD VALUE 'calm' BEFORE 'glad';
        CREATE DOMAIN short AS varchar(3) NOT NULL;
        CREATE DOMAIN shorter AS short CHECK (length(VALUE) < 3);
        CREATE TABLE "Team" (id serial PRIMARY KEY, dropped int, name text NOT NULL);
        ALTER TABLE "Team" DROP dropped;
        CREATE TABLE site (code text, region int, PRIMARY KEY (region, code))
            PARTITION BY LIST (region);
        CREATE TABLE site_1 PARTITION OF site FOR VALUES IN (1);
        CREATE TABLE billing.task (
            id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            team_id int REFERENCES "Team" ON DELETE CASCADE, code text, region int,
            twice int GENERATED ALWAYS AS (region * 2) STORED,
            FOREIGN KEY (region, code) REFERENCES site ON UPDATE SET NULL);
        CREATE INDEX ON billing.task (team_id, lower(code), region);
        CREATE INDEX ON billing.task (code) INCLUDE (region);
        CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
        CREATE TRIGGER site_touch BEFORE UPDATE ON site_1 FOR EACH ROW EXECUTE FUNCTION touch();
        CREATE TABLE kinds (
            a uuid, b jsonb, c timestamptz(3), d timestamp, e billing."Mood", f numeric(10, 2),
            g real, h boolean, i bytea, j char(4), k bit(4), l shorter, m int[], n citext,
            o char(2)[], p timetz, q "char");
        CREATE VIEW names AS SELECT name FROM "Team";
        CREATE MATERIALIZED VIEW ids AS SELECT id FROM "Team";
        CREATE TABLE billing."RowGuard_x" (id int);
        CREATE TEMP TABLE passing (id int);"#;
    on(DbBackend::Postgres, async |db| {
        let text = discovered(db, statements).await;
        insta::assert_snapshot!("postgres", text);
    })
    .await;
}

#[tokio::test]
async fn mariadb() {
    let statements = r"
        CREATE TABLE Team (Id int unsigned AUTO_INCREMENT PRIMARY KEY, name varchar(9) NOT NULL);
        CREATE TABLE team (other int) ENGINE = MyISAM;
        CREATE TABLE site (code char(4), region int, PRIMARY KEY (region, code));
        CREATE TABLE task (
            id bigint PRIMARY KEY, team_id int unsigned, code char(4), region int,
            twice int AS (id * 2), secret int INVISIBLE, INDEX (team_id, secret, region),
            seen datetime ON UPDATE CURRENT_TIMESTAMP,
            FOREIGN KEY (team_id) REFERENCES Team (id) ON DELETE CASCADE,
            FOREIGN KEY (region, code) REFERENCES site (region, code) ON DELETE SET NULL);
        CREATE TRIGGER task_touch BEFORE UPDATE ON task FOR EACH ROW SET NEW.code = 'x';
        CREATE TABLE kinds (
            a uuid, b json, c timestamp NULL, d datetime(6), e enum('It''s', 'a,b', 'c\\d', ''),
            f decimal(10, 2), g double, h boolean, i binary(16), j binary(4), k tinyint,
            l longtext, m set('a'), n bit(1));
        CREATE TABLE versioned (id int PRIMARY KEY) WITH SYSTEM VERSIONING;
        CREATE VIEW names AS SELECT name FROM Team;
        CREATE TABLE gone (id int);
        CREATE VIEW broken AS SELECT id FROM gone;
        DROP TABLE gone;
        CREATE SEQUENCE counter;
        CREATE TABLE RowGuard_x (id int);";
    on(DbBackend::MySql, async |db| {
        let text = discovered(db, statements).await;
        insta::assert_snapshot!("mariadb", text);
    })
    .await;
}

#[tokio::test]
async fn a_connection_to_nothing_is_an_error() {
    let loading = async { load(&DatabaseConnection::default(), &[], Known::Everything).await };
    assert!(tokio::spawn(loading).await.unwrap().is_err());
}
