//! A million documents of 100 tenants and 10,000 users, with 1,000 tags, 200,000 shares and 2,000
//! projects. Tenants, owners and tags are skewed: the largest has twenty times the rows of the
//! smallest, or more. The data is kept between runs, in a database called `rowguard_bench`.

use rowguard::migration::{Migrator, MigratorTrait};
use sea_orm::{ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DbBackend};

pub const ROWS: u64 = 1_000_000;
pub const USERS: u64 = 10_000;
pub const TAGS: u64 = 1_000;
pub const POOL: u32 = 4;

macro_rules! entity {
    ($name:ident, $table:literal, { $($field:ident: $type:ty),* }) => {
        pub mod $name {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, DeriveEntityModel)]
            #[sea_orm(table_name = $table)]
            pub struct Model {
                #[sea_orm(primary_key)]
                pub id: i64,
                $(pub $field: $type,)*
            }

            #[derive(Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}
entity!(doc, "doc", { tenant_id: i64, owner_id: i64, project_id: i64, amount: i64, title: String });
entity!(entry, "entry", { tenant_id: i64, owner_id: i64, amount: i64, title: String });

pub struct Data {
    pub name: &'static str,
    pub url: String,
    pub db: DatabaseConnection,
}

pub async fn pool(url: &str) -> DatabaseConnection {
    let mut options = ConnectOptions::new(url);
    options
        .max_connections(POOL)
        .min_connections(POOL)
        .sqlx_logging(false)
        .test_before_acquire(false);
    options.map_sqlx_sqlite_opts(|options| {
        options.pragma("cache_size", "-262144").pragma("synchronous", "NORMAL")
    });
    Database::connect(options).await.expect("the database is unreachable")
}

impl Data {
    /// `server` is `None` for SQLite.
    pub async fn open(name: &'static str, server: Option<String>) -> Data {
        let url = match server {
            None => format!("sqlite://{}/rowguard_bench.db?mode=rwc", env!("CARGO_TARGET_TMPDIR")),
            Some(url) => {
                // It fails where an earlier run has made it.
                let _ = pool(&url).await.execute_unprepared("CREATE DATABASE rowguard_bench").await;
                let (address, query) = url.split_at(url.find('?').unwrap_or(url.len()));
                format!("{}/rowguard_bench{query}", address.rsplit_once('/').unwrap().0)
            }
        };
        let db = pool(&url).await;
        if db.execute_unprepared("SELECT 1 FROM loaded").await.is_err() {
            eprintln!("loading {name}");
            load(&db).await;
        }
        Data { name, url, db }
    }

    pub fn backend(&self) -> DbBackend {
        self.db.get_database_backend()
    }
}

async fn load(db: &DatabaseConnection) {
    let backend = db.get_database_backend();
    let (key, serial, text, divide) = match backend {
        DbBackend::Postgres => ("BIGINT PRIMARY KEY", "BIGSERIAL PRIMARY KEY", "TEXT", "/"),
        DbBackend::MySql => {
            ("BIGINT PRIMARY KEY", "BIGINT AUTO_INCREMENT PRIMARY KEY", "CHAR", "DIV")
        }
        _ => ("INTEGER PRIMARY KEY", "INTEGER PRIMARY KEY", "TEXT", "/"),
    };
    let numbers = |count: u64| match backend {
        DbBackend::Postgres => format!("(SELECT generate_series(0::bigint, {count} - 1) AS n) s"),
        DbBackend::MySql => format!("(SELECT seq AS n FROM seq_0_to_{}) s", count - 1),
        _ => format!(
            "(WITH RECURSIVE c (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM c WHERE n + 1 < {count}) SELECT n FROM c) s"
        ),
    };
    // From 0 to 999, and from that a number below `range` that is more often small.
    let spread = |prime: u64| format!("(n * {prime} % 1000003 % 1000)");
    let skewed =
        |prime, range: u64| format!("({0} * {0} * {range} {divide} 1000000)", spread(prime));
    let tenant = skewed(2_654_435_761, 100);
    let owner = format!("{tenant} * 100 + {}", skewed(2_246_822_519, 100));
    let project = format!("{tenant} * 20 + {} % 20", spread(3_266_489_917));
    let tag = format!(
        "(n * 668265263 % 1000003 % 10000 * (n * 668265263 % 1000003 % 10000) {divide} 100000)"
    );
    let (all, no, yes) = (numbers(ROWS), "1 = 0", "1 = 1");

    Migrator::down(db, None).await.unwrap();
    Migrator::up(db, None).await.unwrap();
    let tables = ["doc_tag", "doc_share", "doc", "project", "account", "entry"];
    let mut script: Vec<_> =
        tables.iter().map(|table| format!("DROP TABLE IF EXISTS {table}")).collect();
    script.extend((backend == DbBackend::Sqlite).then(|| "PRAGMA journal_mode = WAL".to_owned()));
    script.extend([
        format!("CREATE TABLE account (id {key}, tenant_id BIGINT NOT NULL, name VARCHAR(40) NOT NULL)"),
        format!("CREATE TABLE project (id {key}, tenant_id BIGINT NOT NULL, account_id BIGINT NOT NULL, name VARCHAR(40) NOT NULL)"),
        format!("CREATE TABLE doc (id {key}, tenant_id BIGINT NOT NULL, owner_id BIGINT NOT NULL, project_id BIGINT NOT NULL, amount BIGINT NOT NULL, title VARCHAR(40) NOT NULL)"),
        format!("CREATE TABLE entry (id {serial}, tenant_id BIGINT NOT NULL, owner_id BIGINT NOT NULL, amount BIGINT NOT NULL, title VARCHAR(40) NOT NULL)"),
        "CREATE INDEX entry_tenant ON entry (tenant_id, id)".into(),
        format!("INSERT INTO account SELECT n, n {divide} 5, CONCAT('account ', n) FROM {}", numbers(500)),
        format!("INSERT INTO project SELECT n, n {divide} 20, n {divide} 4, CONCAT('project ', n) FROM {}", numbers(2000)),
        format!("INSERT INTO doc SELECT n + 1, {tenant}, {owner}, {project}, n % 1000, CONCAT('document ', n) FROM {all}"),
        "CREATE INDEX doc_tenant ON doc (tenant_id, id)".into(),
        "CREATE INDEX doc_owner ON doc (owner_id, id)".into(),
        "CREATE INDEX doc_project ON doc (project_id, id)".into(),
        format!("INSERT INTO rowguard_row_tag (model, row_key, row_int, tag, origin) SELECT 'doc', CAST(n + 1 AS {text}), n + 1, CONCAT(':t', {tag}), 'runtime' FROM {all}"),
        format!(
            "INSERT INTO rowguard_row_share (model, row_key, row_int, grantee, access, origin) \
             SELECT 'doc', CAST(n * 5 + 1 AS {text}), n * 5 + 1, CONCAT('user:', n * 374761393 % 1000003 % {USERS}), 'view', 'runtime' FROM {}",
            numbers(ROWS / 5)
        ),
        format!(
            "INSERT INTO rowguard_project_member (model, row_key, row_int, user_id, can_create, can_read, can_update, can_delete, \
             can_read_documents, can_read_personal_info, can_invite_members, origin) \
             SELECT 'project', CAST(p AS {text}), p, CAST(u AS {text}), {no}, {yes}, {no}, {no}, {no}, {no}, {no}, 'runtime' \
             FROM (SELECT n {divide} 3 AS u, n {divide} 300 * 20 + n % 20 AS p FROM {}) m",
            numbers(3 * USERS)
        ),
    ]);
    match backend {
        DbBackend::Postgres => script.extend([
            format!("CREATE TABLE doc_tag AS SELECT n + 1 AS doc_id, {tag} AS tag_id FROM {all}"),
            "CREATE TABLE doc_share AS SELECT row_int AS doc_id, substr(grantee, 6)::bigint AS user_id FROM rowguard_row_share".into(),
            "ALTER TABLE doc_tag ADD PRIMARY KEY (doc_id, tag_id), ADD FOREIGN KEY (doc_id) REFERENCES doc".into(),
            "ALTER TABLE doc_share ADD PRIMARY KEY (doc_id, user_id), ADD FOREIGN KEY (doc_id) REFERENCES doc".into(),
            "CREATE INDEX ON doc_tag (tag_id, doc_id)".into(),
            "CREATE INDEX ON doc_share (user_id, doc_id)".into(),
            "VACUUM ANALYZE".into(),
        ]),
        DbBackend::MySql => script.push("ANALYZE TABLE doc, project, account, rowguard_row_tag, rowguard_row_share, rowguard_project_member".into()),
        _ => script.push("ANALYZE".into()),
    }
    script.push("CREATE TABLE loaded (id INTEGER)".into());
    for statement in script {
        db.execute_unprepared(&statement)
            .await
            .unwrap_or_else(|error| panic!("{statement}: {error}"));
    }
}
