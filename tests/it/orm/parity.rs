//! sea-orm's writes give the same on a guarded connection as on a bare one: results, last ids, counts,
//! errors, and the rows that are left.

use std::fmt::Debug;

use rowguard::policy::Policy;
use rowguard::{Guard, GuardBuilder, Principal, Trial};
use sea_orm::prelude::*;
use sea_orm::sea_query::{OnConflict, Query};
use sea_orm::{
    ActiveValue, DbBackend, ExecResult, ExprTrait, NotSet, Schema, Set, Statement,
    TransactionSession, TransactionTrait, TryInsertResult, Unchanged,
};

use crate::support::{Scratch, on_each_database, on_server, run_script};

mod item {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "item")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        #[sea_orm(unique)]
        pub code: String,
        pub size: i32,
        #[sea_orm(default_value = "new")]
        pub stage: crate::orm::lead::Stage,
        #[sea_orm(has_many, via = "item_mark")]
        pub marks: HasMany<super::mark::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod mark {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "mark")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub code: String,
        pub size: i32,
        #[sea_orm(has_many, via = "item_mark")]
        pub items: HasMany<super::item::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod item_mark {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "item_mark")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub item_id: i32,
        #[sea_orm(primary_key, auto_increment = false)]
        pub mark_code: String,
        #[sea_orm(belongs_to, from = "item_id", to = "id")]
        pub item: HasOne<super::item::Entity>,
        #[sea_orm(belongs_to, from = "mark_code", to = "code")]
        pub mark: HasOne<super::mark::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

/// Its amount is a decimal that is read as text, which PostgreSQL cuts to one character.
mod price {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "price")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        #[sea_orm(column_type = "Decimal(Some((10, 2)))", select_as = "char", save_as = "decimal")]
        pub amount: String,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

const GRANT: &str = "- {data_type: Group, identifier: all, access_rights: {'*': {methods: [GET, POST, PATCH, DELETE]}}}\n";

/// Rules that every row meets, though only the database can tell.
const ON_THE_ROW: &str = "
- {data_type: RecordRule, identifier: a, model: item, rule: Q(size__gte=0)}
- {data_type: RecordRule, identifier: b, model: mark, rule: Q(size__gte=0)}
- {data_type: RecordRule, identifier: c, model: item_mark, rule: Q(item_id__gt=0)}
- {data_type: RecordRule, identifier: d, model: price, rule: Q(id__gt=0)}
";

/// The same through other tables, and with tags, so that most writes are staged.
const IN_STAGES: &str = "
- {data_type: Model, model: item, taggable: true}
- {data_type: Model, model: mark, taggable: true}
- {data_type: Model, model: price, taggable: true}
- {data_type: RecordRule, identifier: a, model: item, rule: ~Q(item_mark__item_id=0) & Q(size__gte=0)}
- {data_type: RecordRule, identifier: b, model: mark, rule: ~Q(item_mark__item_id=0) & Q(size__gte=0)}
- {data_type: RecordRule, identifier: c, model: item_mark, rule: ~Q(item__size__lt=0)}
";

/// Each call's name, and what it gave.
#[derive(Default)]
struct Log(Vec<(&'static str, String)>);

impl Log {
    fn add<T: Debug>(&mut self, call: &'static str, result: Result<T, DbErr>) {
        let variant = |error: DbErr| {
            let word = |text: String| text.split(['(', ' ']).next().unwrap().to_owned();
            format!(
                "{} {:?}",
                word(format!("{error:?}")),
                error.sql_err().map(|it| word(format!("{it:?}")))
            )
        };
        self.0.push((call, result.map_or_else(variant, |it| format!("{it:?}"))));
    }
}

fn item(id: Option<i32>, code: &str, size: i32) -> item::ActiveModel {
    let id = id.map_or(NotSet, ActiveValue::Set);
    item::ActiveModel { id, code: Set(code.into()), size: Set(size), stage: NotSet }
}

fn mark(code: &str, size: i32) -> mark::ActiveModel {
    mark::ActiveModel { code: Set(code.into()), size: Set(size) }
}

async fn inserts(db: &impl ConnectionTrait, log: &mut Log) {
    use item::Entity as Item;
    let new = |codes: &str| Vec::from_iter(codes.split(' ').map(|code| item(None, code, 1)));
    log.add("insert", item(None, "a", 1).insert(db).await);
    log.add("insert, failing", item(None, "a", 1).insert(db).await);
    log.add("exec", Item::insert(item(None, "b", 1)).exec(db).await);
    log.add("exec, failing", Item::insert(item(None, "b", 1)).exec(db).await);
    log.add("exec, given", Item::insert(item(Some(200), "c", 1)).exec(db).await);
    log.add("count", Item::insert(item(None, "d", 1)).exec_without_returning(db).await);
    log.add("count, failing", Item::insert(item(None, "d", 1)).exec_without_returning(db).await);
    log.add("two", Item::insert_many(new("e f")).exec(db).await);
    log.add("three", Item::insert_many(new("g h i")).exec(db).await);
    log.add("three, failing", Item::insert_many(new("j a k")).exec(db).await);
    log.add("none", Item::insert_many(Vec::<item::ActiveModel>::new()).exec(db).await);
    let given = [item(Some(303), "l", 1), item(Some(301), "m", 1), item(Some(302), "n", 1)];
    log.add("three, given", Item::insert_many(given).exec(db).await);
    log.add("three, counted", Item::insert_many(new("o p q")).exec_without_returning(db).await);
    log.add("text key", mark::Entity::insert(mark("x", 1)).exec(db).await);
    log.add("text key, model", mark("y", 1).insert(db).await);
    log.add("text keys", mark::Entity::insert_many([mark("w", 1), mark("v", 1)]).exec(db).await);
    let orphan = item_mark::ActiveModel { item_id: Set(9999), mark_code: Set("x".into()) };
    log.add("no parent", orphan.insert(db).await);
    log.add(
        "cast, inserted",
        price::ActiveModel { id: NotSet, amount: Set("7.50".into()) }.save(db).await,
    );
    log.add(
        "cast, updated",
        price::ActiveModel { id: Unchanged(1), amount: Set("8.25".into()) }.save(db).await,
    );
}

async fn skips(db: &impl ConnectionTrait, log: &mut Log) {
    let skip = |rows: Vec<_>| {
        item::Entity::insert_many::<item::ActiveModel, _>(rows).on_conflict_do_nothing()
    };
    log.add("skip", skip(vec![item(Some(200), "c", 2)]).exec(db).await);
    log.add("skip, counted", skip(vec![item(Some(200), "c", 2)]).exec_without_returning(db).await);
    log.add("skip none", skip(vec![item(Some(400), "r", 2)]).exec(db).await);
    let some = |id, code| vec![item(Some(200), "c", 2), item(Some(id), code, 2)];
    log.add("skip some", skip(some(401, "s")).exec(db).await);
    log.add("skip some, counted", skip(some(402, "t")).exec_without_returning(db).await);
    let by_code = |code| {
        item::Entity::insert(item(None, code, 2)).on_conflict_do_nothing_on([item::Column::Code])
    };
    log.add("skip by code", by_code("a").exec(db).await);
    log.add("skip by code, model", by_code("a").exec_with_returning(db).await);
    log.add("skip none by code", by_code("u").exec(db).await);
    let skip = |code| mark::Entity::insert(mark(code, 2)).on_conflict_do_nothing();
    log.add("skip text key", skip("x").exec(db).await);
    log.add("skip text key, model", skip("x").exec_with_returning(db).await);
    log.add("skip no text key, model", skip("z").exec_with_returning(db).await);
}

async fn upserts(db: &impl ConnectionTrait, log: &mut Log) {
    let resize =
        || OnConflict::column(item::Column::Code).update_column(item::Column::Size).to_owned();
    let one = |code, size| item::Entity::insert(item(None, code, size)).on_conflict(resize());
    for (call, code, size) in
        [("upsert, new", "A1", 3), ("upsert, changed", "A1", 4), ("upsert, same", "A1", 4)]
    {
        log.add(call, one(code, size).exec(db).await);
        log.add(call, one("B1", size).exec_with_returning(db).await);
        log.add(call, one("C1", size).exec_without_returning(db).await);
        let resize =
            OnConflict::column(mark::Column::Code).update_column(mark::Column::Size).to_owned();
        log.add(
            call,
            mark::Entity::insert(mark("u", size)).on_conflict(resize.clone()).exec(db).await,
        );
        log.add(
            call,
            mark::Entity::insert(mark("t", size)).on_conflict(resize).exec_with_returning(db).await,
        );
    }
    let many = |rows: &[(&str, i32)]| {
        item::Entity::insert_many(rows.iter().map(|(code, size)| item(None, code, *size)))
            .on_conflict(resize())
    };
    log.add("upserts", many(&[("A1", 5), ("D1", 5), ("B1", 4), ("E1", 5)]).exec(db).await);
    log.add("upserts, none new", many(&[("A1", 6), ("B1", 4)]).exec(db).await);
    log.add(
        "upserts, counted",
        many(&[("A1", 7), ("F1", 5), ("B1", 4)]).exec_without_returning(db).await,
    );
}

async fn changes(db: &impl ConnectionTrait, log: &mut Log) {
    use item::{Column, Entity as Item};
    let saved = |id, code: &str| item::ActiveModel { id: Unchanged(id), ..item(None, code, 9) };
    log.add("update", saved(200, "c").update(db).await);
    log.add("update, same", saved(200, "c").update(db).await);
    log.add("update, failing", saved(200, "a").update(db).await);
    log.add("update, no row", saved(9999, "c").update(db).await);
    let untouched = item::ActiveModel { id: Unchanged(200), ..Default::default() };
    log.add("update, no field", untouched.update(db).await);
    let grow =
        |by: i32| Item::update_many().col_expr(Column::Size, Expr::col(Column::Size).add(by));
    log.add("update many", grow(1).filter(Column::Id.gt(300)).exec(db).await);
    log.add("update many, same", grow(0).filter(Column::Id.gt(300)).exec(db).await);
    log.add("update none", grow(1).filter(Column::Id.lt(0)).exec(db).await);
    log.add(
        "update many, failing",
        Item::update_many().col_expr(Column::Code, Expr::val("a")).exec(db).await,
    );
    log.add("delete", saved(301, "m").delete(db).await);
    log.add("delete, no row", Item::delete_by_id(301).exec(db).await);
    log.add("delete many", Item::delete_many().filter(Column::Id.is_in([302, 303])).exec(db).await);
}

/// Calls that a bare MariaDB connection does not have.
async fn returning(db: &impl ConnectionTrait, log: &mut Log) {
    use item::{Column, Entity as Item};
    let new = |stem: &str, id| [2, 0, 1].map(|n| item(Some(id + n), &format!("{stem}{n}"), 1));
    log.add("models", Item::insert_many(new("G", 500)).exec_with_returning(db).await);
    log.add("keys", Item::insert_many(new("H", 600)).exec_with_returning_keys(db).await);
    let one = Column::Id.eq(500);
    log.add(
        "updated",
        Item::update_many()
            .col_expr(Column::Size, Expr::val(3))
            .filter(one)
            .exec_with_returning(db)
            .await,
    );
    log.add("deleted", Item::delete_by_id(500).exec_with_returning(db).await);
    log.add("deleted, none", Item::delete_by_id(500).exec_with_returning(db).await);
    let mut delete = Query::delete();
    delete.from_table(Item).and_where(Column::Id.eq(501)).returning(Query::returning().exprs([
        Expr::col(Column::Code),
        Expr::case(Expr::col(Column::Size).gt(0), "it's").into(),
    ]));
    let row = db.query_one(&delete).await.map(|row| row.unwrap());
    log.add("own list", row.and_then(|row| row.try_get_many_by_index::<(String, String)>()));
    let rows = Item::delete_many()
        .filter(Column::Id.is_in([502, 600, 601, 602]))
        .exec_with_returning(db)
        .await;
    log.add("deleted, many", rows.map(|rows| rows.len()));
}

async fn raw(db: &impl ConnectionTrait, log: &mut Log) {
    let backend = db.get_database_backend();
    let told = |done: ExecResult| {
        (done.rows_affected(), (backend != DbBackend::Postgres).then(|| done.last_insert_id()))
    };
    let insert = |rows: &str| format!("INSERT INTO item (id, code, size) VALUES {rows}");
    let send =
        async |sql: String| db.execute_raw(Statement::from_string(backend, sql)).await.map(told);
    log.add("raw, given", send(insert("(702, 'I1', 1), (701, 'I2', 1)")).await);
    log.add("raw, failing", send(insert("(702, 'I3', 1)")).await);
    log.add(
        "raw, select",
        send("INSERT INTO item (code, size) SELECT code, 1 FROM mark ORDER BY code".into()).await,
    );
    log.add(
        "raw, rows",
        db.query_all_raw(Statement::from_string(backend, insert("(702, 'I3', 1)")))
            .await
            .map(|it| it.len()),
    );
    let both =
        format!("{}; {}", insert("(703, 'I4', 1)"), insert("(704, 'I5', 1), (705, 'I6', 1)"));
    log.add("two statements", db.execute_unprepared(&both).await.map(told));
}

/// Only some keys are given, which MySQL's way of checking an insert does not take.
async fn mixed_keys(db: &impl ConnectionTrait, log: &mut Log) {
    let rows = [
        item(Some(800), "J1", 1),
        item(Some(801), "J2", 1),
        item(Some(802), "J3", 1),
        item(None, "J4", 1),
        item(None, "J5", 1),
    ];
    log.add("some keys", item::Entity::insert_many(rows).exec(db).await);
}

async fn nested(db: &(impl ConnectionTrait + TransactionTrait), log: &mut Log) {
    let (first, second) = (mark("m1", 1), mark("m2", 1));
    let saved = item(None, "K", 1).into_ex().add_mark(first).add_mark(second).insert(db).await;
    log.add("many to many", saved.clone());
    let mut again: item::ActiveModelEx = saved.unwrap().into();
    let known = mark::Entity::find_by_id("x").one(db).await.unwrap().unwrap();
    again.marks.push(mark::ActiveModel::from(known));
    let again = again.save(db).await;
    log.add("many to many, more", again.clone());
    let mut fewer = again.unwrap();
    fewer.marks.replace_all([mark::ActiveModel {
        code: Unchanged("m1".into()),
        size: Unchanged(1),
    }
    .into_ex()]);
    let fewer = fewer.save(db).await;
    log.add("many to many, fewer", fewer.clone());
    log.add(
        "parent with children",
        item::Entity::delete_many().filter(item::Column::Code.eq("K")).exec(db).await,
    );
    log.add("cascade", fewer.unwrap().delete(db).await);
    let transaction = db.begin().await.unwrap();
    log.add(
        "in a transaction",
        item::Entity::insert_many([item(None, "L1", 1), item(None, "L2", 1)])
            .exec(&transaction)
            .await,
    );
    log.add("commit", transaction.commit().await);
}

#[derive(Clone, Copy, PartialEq)]
enum Calls {
    All,
    /// Those that MySQL has a way to check.
    OfMySql,
}

async fn log_of(db: &(impl ConnectionTrait + TransactionTrait), calls: Calls) -> Log {
    let mut log = Log::default();
    Box::pin(inserts(db, &mut log)).await;
    Box::pin(skips(db, &mut log)).await;
    if calls == Calls::All {
        Box::pin(upserts(db, &mut log)).await;
        Box::pin(raw(db, &mut log)).await;
        Box::pin(mixed_keys(db, &mut log)).await;
    }
    Box::pin(changes(db, &mut log)).await;
    Box::pin(nested(db, &mut log)).await;
    if db.get_database_backend() != DbBackend::MySql {
        Box::pin(returning(db, &mut log)).await;
    }
    log.add("items", item::Entity::find().order_by_id_asc().all(db).await);
    log.add("marks", mark::Entity::find().order_by_id_asc().all(db).await);
    log.add("links", item_mark::Entity::find().order_by_id_asc().all(db).await);
    log
}

/// A new pool, whose statements were not prepared for earlier tables.
async fn fresh(scratch: &Scratch) -> DatabaseConnection {
    let raw = scratch.connect().await;
    let drops =
        ["item_mark", "item", "mark", "price"].map(|it| format!("DROP TABLE IF EXISTS {it};\n"));
    run_script(&raw, &drops.concat()).await;
    let schema = Schema::new(raw.get_database_backend());
    if let Some(kind) = schema
        .create_enum_from_active_enum::<super::lead::Stage>()
        .filter(|_| raw.get_database_backend() == DbBackend::Postgres)
    {
        raw.execute_unprepared("DROP TYPE IF EXISTS stage").await.unwrap();
        raw.execute(&kind).await.unwrap();
    }
    for table in [
        schema.create_table_from_entity(item::Entity),
        schema.create_table_from_entity(mark::Entity),
        schema.create_table_from_entity(item_mark::Entity),
        schema.create_table_from_entity(price::Entity),
    ] {
        raw.execute(&table).await.unwrap();
    }
    raw
}

async fn guarded(
    scratch: &Scratch,
    rules: &str,
    adjust: fn(GuardBuilder) -> GuardBuilder,
) -> rowguard::GuardedConnection {
    let policy = Policy::from_yaml(&format!("{GRANT}{rules}")).unwrap();
    let builder = Guard::builder(fresh(scratch).await).discover().migrate().policy(policy);
    let guard = adjust(builder).build().await.unwrap_or_else(|error| panic!("{error}"));
    guard.connect(Principal::builder(1).groups(["all"]).build())
}

#[track_caller]
fn assert_same(bare: &Log, guarded: &Log, setup: &str) {
    assert_eq!(bare.0.len(), guarded.0.len());
    let pairs = bare.0.iter().zip(&guarded.0).filter(|(one, other)| one != other);
    let lines: Vec<_> = pairs
        .map(|((call, one), (_, other))| format!("{call}\n  bare    {one}\n  guarded {other}"))
        .collect();
    assert!(lines.is_empty(), "{setup}:\n{}", lines.join("\n"));
}

#[tokio::test]
async fn writes_give_what_a_bare_connection_does() {
    on_each_database(async |scratch| {
        let bare = log_of(&fresh(scratch).await, Calls::All).await;
        for (setup, rules) in
            [("no rule", ""), ("on the row", ON_THE_ROW), ("in stages", IN_STAGES)]
        {
            let db = guarded(scratch, rules, |it| it).await;
            assert_same(&bare, &log_of(&db, Calls::All).await, setup);
        }
    })
    .await;
}

#[tokio::test]
async fn writes_give_the_same_with_only_what_mysql_has() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        let bare = log_of(&fresh(scratch).await, Calls::OfMySql).await;
        for (setup, rules) in
            [("no rule", ""), ("on the row", ON_THE_ROW), ("in stages", IN_STAGES)]
        {
            let db = guarded(scratch, rules, GuardBuilder::assume_mysql).await;
            assert_same(&bare, &log_of(&db, Calls::OfMySql).await, setup);
        }
    })
    .await;
}

#[tokio::test]
async fn writes_on_trial_give_the_same_though_no_row_meets_the_rules() {
    on_each_database(async |scratch| {
        let bare = log_of(&fresh(scratch).await, Calls::All).await;
        let rules = ON_THE_ROW.replace("gte=0", "lt=0").replace("gt=0", "lt=0");
        let whole = guarded(scratch, &rules, |it| it.trial(Trial::all().sample_one_in(1))).await;
        assert_same(&bare, &log_of(&whole, Calls::All).await, "the whole guard");
        whole.close().await.unwrap();
        let named =
            |it: GuardBuilder| it.trial(Trial::tables(["item", "mark", "item_mark", "price"]));
        assert_same(
            &bare,
            &log_of(&guarded(scratch, &rules, named).await, Calls::All).await,
            "named tables",
        );
    })
    .await;
}

#[tokio::test]
async fn mariadb_gets_the_returning_calls_that_sqlite_has() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        let mut expected = Log::default();
        returning(&fresh(&Scratch { url: "sqlite::memory:".into() }).await, &mut expected).await;
        for (setup, rules) in
            [("no rule", ""), ("on the row", ON_THE_ROW), ("in stages", IN_STAGES)]
        {
            let mut log = Log::default();
            returning(&guarded(scratch, rules, |it| it).await, &mut log).await;
            assert_same(&expected, &log, setup);
        }
    })
    .await;
}

#[tokio::test]
async fn a_row_in_the_way_comes_back_only_if_it_may_be_read() {
    const HIDING: &str = "
- {data_type: RecordRule, identifier: a, model: item, rule: Q(size=1), create_perm: false}
- {data_type: RecordRule, identifier: b, model: mark, rule: Q(size=1)}";
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        for adjust in [|it| it, GuardBuilder::assume_mysql] {
            let db = guarded(scratch, HIDING, adjust).await;
            let hidden = "INSERT INTO item (id, code, size) VALUES (777, 'hid', 2); INSERT INTO mark VALUES ('hid', 2), ('own', 1)";
            rowguard::elevate(db.execute_unprepared(hidden)).await.unwrap();
            let both = |id, code| item::Entity::insert_many([item(Some(id), code, 1), item(Some(id + 1), "hid", 1)]).on_conflict_do_nothing();
            let done = both(10, "a").exec(&db).await;
            assert!(matches!(&done, Ok(TryInsertResult::Inserted(it)) if it.last_insert_id == 10), "{done:?}");
            let raw = "INSERT INTO item (id, code, size) VALUES (20, 'b', 1), (21, 'hid', 1) ON DUPLICATE KEY UPDATE id = id";
            let done = db.execute_unprepared(raw).await.unwrap();
            assert_eq!((done.rows_affected(), done.last_insert_id()), (2, 20));

            let skip = |code, size| mark::Entity::insert(mark(code, size)).on_conflict_do_nothing().exec_with_returning(&db);
            assert!(matches!(skip("own", 1).await, Ok(TryInsertResult::Inserted(it)) if it.code == "own"));
            assert!(!matches!(skip("hid", 1).await, Ok(TryInsertResult::Inserted(_))));
            crate::support::denied(skip("new", 2).await);
        }
    })
    .await;
}

mod token {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "token")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub code: String,
        pub size: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

#[tokio::test]
async fn a_key_that_a_default_gives_is_the_last_id() {
    on_each_database(async |scratch| {
        let table =
            "CREATE TABLE token (code VARCHAR(9) DEFAULT 'given' PRIMARY KEY, size INTEGER)";
        run_script(&scratch.connect().await, table).await;
        let db = guarded(scratch, "", |it| it).await;
        let done = token::Entity::insert(token::ActiveModel { code: NotSet, size: Set(1) })
            .exec(&db)
            .await;
        assert_eq!(done.unwrap().last_insert_id, "given");
    })
    .await;
}

#[tokio::test]
async fn no_hidden_key_is_the_last_id_of_an_insert_that_cannot_be_staged() {
    const TABLES: &str = "CREATE TABLE loose (id INTEGER AUTO_INCREMENT, size INTEGER, code INTEGER UNIQUE, KEY (id));
CREATE VIEW shown AS SELECT * FROM loose;
INSERT INTO loose VALUES (777, 2, 1)";
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        run_script(&scratch.connect().await, TABLES).await;
        for (table, id) in [("loose", 10), ("shown", 20)] {
            let rule = format!("- {{data_type: RecordRule, identifier: a, model: {table}, rule: Q(size=1), create_perm: false}}");
            let db = guarded(scratch, &rule, |it| it).await;
            let rows = format!("({id}, 1, {id}), ({id} + 1, 1, 1)");
            let done = db.execute_unprepared(&format!("INSERT INTO {table} VALUES {rows} ON DUPLICATE KEY UPDATE id = id")).await.unwrap();
            assert_eq!((done.rows_affected(), done.last_insert_id()), (2, 0));
        }
    })
    .await;
}
