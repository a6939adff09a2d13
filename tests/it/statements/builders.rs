//! Each construct of sea-query's builders, on the databases where it is valid.

use sea_orm::sea_query::extension::mysql::{IndexHintScope, MySqlSelectStatementExt};
use sea_orm::sea_query::extension::postgres::{
    PgBinOper, PgExpr, PgFunc, PostgresSelectStatementExt, SampleMethod,
};
use sea_orm::sea_query::extension::sqlite::SqliteExpr;
use sea_orm::sea_query::{
    Asterisk, CommonTableExpression, Cycle, Expr, ExprTrait, Frame, FrameType, Func, JoinType,
    LikeExpr, LockBehavior, LockType, NullOrdering, OnConflict, Order, Query, Search, SearchOrder,
    SelectExpr, SelectStatement, UnionType, Values, WindowStatement, WithClause,
};
use sea_orm::{ConnectionTrait, DbBackend, StatementBuilder};

use super::{ALL, Ask, Bench, M, MS, P, PM, PS, S};
use crate::support::{on_each_database, unsupported};

fn docs() -> SelectStatement {
    Query::select().column(("doc", "id")).from("doc").take()
}

fn teams() -> SelectStatement {
    Query::select().column("id").from("team").take()
}

fn id() -> Expr {
    Expr::col(("doc", "id"))
}

fn title() -> Expr {
    Expr::col("title")
}

fn json() -> Expr {
    Expr::val(serde_json::json!({"a": "b"}))
}

impl Bench {
    /// Compares the statement with its values bound, and with them written out.
    async fn built<B: StatementBuilder>(
        &mut self,
        on: &[DbBackend],
        ask: Ask,
        build: impl FnOnce() -> B,
    ) {
        let backend = self.world.backend();
        if on.contains(&backend) {
            let statement = backend.build(&build());
            self.compare(self.text(&statement.to_string()), ask).await;
            self.compare(statement, ask).await;
        }
    }
}

#[rustfmt::skip]
fn values() -> Vec<(&'static [DbBackend], Expr)> {
    vec![
        (ALL, id().add(1).sub(2).mul(3).modulo(5)),
        (PS,  id().div(2)),
        (ALL, id().left_shift(2).right_shift(1).bit_and(7).bit_or(8)),
        (ALL, id().between(1, 3).and(id().not_between(2, 2)).or(id().gte(4).not())),
        (ALL, id().is_in([1, 3]).and(id().is_not_in([2])).or(id().is_in(Vec::<i32>::new()))),
        (ALL, Expr::tuple([id(), Expr::col("org")]).in_tuples([(1, 1), (3, 2)])),
        (ALL, title().is_null().or(title().is_not_null().and(id().ne(1)))),
        (S,   id().is(1).or(id().is_not(4))),
        (ALL, title().like(LikeExpr::new(r"it'\_%").escape('\\')).or(title().not_like("o%"))),
        (ALL, id().in_subquery(teams()).or(id().not_in_subquery(teams()).and(Expr::exists(teams())))),
        (PM,  id().eq(Expr::any(teams())).or(id().gt(Expr::all(teams()))).or(id().lt(Expr::some(teams())))),
        (ALL, Expr::case(id().eq(1), "a").case(id().eq(2), "b").finally("c").into()),
        (ALL, Expr::col("team_id").if_null(0)),
        (ALL, Func::coalesce([title(), Expr::null(), "none".into()]).into()),
        (ALL, Func::greatest([id(), Func::least([Expr::val(2), 3.into()]).into()]).into()),
        (ALL, Func::char_length(Func::upper(Func::lower(title()))).into()),
        (ALL, Func::round(Func::abs(id())).into()),
        (PM,  Func::md5(title()).into()),
        (ALL, Expr::from(Func::random()).is_null()),
        (ALL, Expr::current_timestamp().is_null().or(Expr::current_date().is_null()).or(Expr::current_time().is_null())),
        (ALL, id().cast_as("CHAR(4)")),
        (ALL, Func::cust("NULLIF").args([id(), 1.into()]).into()),
        (MS,  Expr::cust_with_values("? + (SELECT MAX(size) FROM doc)", [1])),
        (P,   Expr::cust_with_values("$1 + (SELECT MAX(size) FROM doc)", [1])),
        (ALL, Expr::val("a'b\\c\"d\n").eq(title())),
        (ALL, Expr::val(vec![0_u8, 255]).is_null().or(Expr::val(-1.5).gt(id())).or(Expr::val(true).not())),
        (P,   title().ilike("O%").or(title().not_ilike("i%"))),
        (P,   title().concatenate("x").binary(PgBinOper::Regex, "^o").or(title().binary(PgBinOper::RegexCaseInsensitive, "I"))),
        (P,   PgExpr::cast_json_field(json().cast_as("jsonb"), "a").eq("b").and(PgExpr::get_json_field(json().cast_as("jsonb"), "a").is_not_null())),
        (P,   json().cast_as("jsonb").contains(json()).and(json().cast_as("jsonb").contained(json()))),
        (P,   Expr::from(PgFunc::array_agg(id())).binary(PgBinOper::Overlap, Expr::cust("ARRAY[3]"))),
        (P,   id().eq(PgFunc::any(vec![1, 3]))),
        (P,   PgExpr::matches(Expr::from(PgFunc::to_tsvector(title(), None)), PgFunc::websearch_to_tsquery("one", None))),
        (P,   PgFunc::starts_with(title(), "o").into()),
        (P,   Expr::from(PgFunc::json_build_object(vec![(Expr::val("a"), id())])).cast_as("text")),
        (P,   Expr::from(PgFunc::gen_random_uuid()).is_null()),
        (P,   title().as_enum("text")),
        (S,   title().glob("o*")),
        (S,   SqliteExpr::cast_json_field(SqliteExpr::get_json_field(json(), "$"), "a")),
    ]
}

#[tokio::test]
async fn every_expression_works() {
    on_each_database(async |scratch| {
        let mut bench = Bench::new(scratch).await;
        for (on, value) in values() {
            bench
                .built(on, Ask::Rows, || {
                    docs().expr_as(value, "value").group_by_col(("doc", "id")).take()
                })
                .await;
        }
        let aggregates = [
            id().max(),
            id().min(),
            id().sum(),
            id().count(),
            id().count_distinct(),
            Func::avg(id()).into(),
        ];
        let bits = [Func::bit_and(id()).into(), Func::bit_or(id()).into()];
        for (on, value) in aggregates
            .map(|value| (ALL, value))
            .into_iter()
            .chain(bits.map(|value: Expr| (PM, value)))
        {
            bench
                .built(on, Ask::Rows, || Query::select().expr_as(value, "value").from("doc").take())
                .await;
        }
        bench.finish();
    })
    .await;
}

#[rustfmt::skip]
fn selects() -> Vec<(&'static [DbBackend], SelectStatement)> {
    let on_team = || Expr::col(("team", "id")).equals(("doc", "team_id"));
    let joined = |kind| docs().column(("team", "name")).join(kind, "team", on_team()).take();
    let window = || WindowStatement::partition_by("org").order_by("size", Order::Asc).take();
    let lateral = || teams().and_where(on_team()).take();
    let cte = || CommonTableExpression::new().query(teams()).column("n").table_name("doc").to_owned();
    let over_cte = |cte| Query::select().column("n").from("doc").with_cte(cte).take();
    vec![
        (ALL, Query::select().column(Asterisk).distinct().from("person").take()),
        (ALL, Query::select().column(("p", Asterisk)).from_as("person", "p").from("flag").take()),
        (P,   docs().distinct_on(["org"]).order_by("org", Order::Asc).order_by("id", Order::Desc).take()),
        (ALL, joined(JoinType::Join)),
        (ALL, joined(JoinType::InnerJoin)),
        (ALL, joined(JoinType::LeftJoin)),
        (ALL, joined(JoinType::RightJoin)),
        (PS,  joined(JoinType::FullOuterJoin)),
        (M,   joined(JoinType::StraightJoin)),
        (ALL, docs().cross_join("team").take()),
        (ALL, docs().join_subquery(JoinType::LeftJoin, teams(), "team", on_team()).column(("team", "id")).take()),
        (P,   docs().join_lateral(JoinType::InnerJoin, lateral(), "t", Expr::val(true)).take()),
        (ALL, Query::select().column("id").from_subquery(docs(), "d").take()),
        (PS,  docs().from_values([(1, "a"), (2, "b")], "v").column(("v", "column2")).take()),
        (P,   docs().from_function(Func::cust("generate_series").args([Expr::val(1), 2.into()]), "g").take()),
        (P,   Query::select().column(("public", "person", "salary")).from(("public", "person")).take()),
        (ALL, Query::select().column("org").from("doc").group_by_col("org").and_having(id().count().gt(1)).take()),
        (ALL, docs().order_by_with_nulls("title", Order::Desc, NullOrdering::First).limit(2).offset(1).take()),
        (ALL, docs().order_by("id", Order::Field(Values(vec![3.into(), 4.into()]))).limit(1).take()),
        (ALL, docs().union(UnionType::All, teams()).take()),
        (ALL, docs().union(UnionType::Distinct, teams()).union(UnionType::Except, teams()).take()),
        (ALL, docs().union(UnionType::Intersect, teams()).take()),
        (ALL, docs().expr_window_as(id().sum(), window().frame_start(FrameType::Rows, Frame::UnboundedPreceding).take(), "s").take()),
        (ALL, docs().expr_window_as(id().sum(), window().frame_between(FrameType::Range, Frame::CurrentRow, Frame::UnboundedFollowing).take(), "s").take()),
        (ALL, docs().expr_window_name_as(id().sum(), "w", "s").window("w", window()).take()),
        (ALL, over_cte(cte())),
        (PS,  over_cte(cte().materialized(true).to_owned())),
        (PS,  over_cte(cte().materialized(false).to_owned())),
        (ALL, docs().lock(LockType::Update).take()),
        (ALL, docs().lock(LockType::Share).take()),
        (PS,  docs().lock(LockType::NoKeyUpdate).take()),
        (PS,  docs().lock_with_tables_behavior(LockType::KeyShare, ["doc"], LockBehavior::Nowait).take()),
        (ALL, docs().lock_with_behavior(LockType::Share, LockBehavior::SkipLocked).take()),
        (M,   docs().use_index("doc_org", IndexHintScope::Join).ignore_index("PRIMARY", IndexHintScope::OrderBy).take()),
        (M,   docs().force_index("doc_org", IndexHintScope::All).take()),
        (P,   docs().table_sample(SampleMethod::SYSTEM, 100.0, Some(1.0)).take()),
    ]
}

#[tokio::test]
async fn every_select_clause_works() {
    on_each_database(async |scratch| {
        let mut bench = Bench::new(scratch).await;
        for (on, select) in selects() {
            bench.built(on, Ask::Rows, || select).await;
        }
        let next = docs().inner_join("up", id().eq(Expr::col(("up", "id")).add(1))).take();
        let walk = docs().and_where(id().eq(1)).union(UnionType::All, next).take();
        let cte = CommonTableExpression::new().query(walk).column("id").table_name("up").to_owned();
        let search = Search::new_from_order_and_expr(
            SearchOrder::BREADTH,
            SelectExpr { expr: Expr::col("id"), alias: Some("place".into()), window: None },
        );
        let cycle = Cycle::new_from_expr_set_using(Expr::col("id"), "looped", "trail");
        let with =
            WithClause::new().recursive(true).cte(cte).search(search).cycle(cycle).to_owned();
        bench
            .built(ALL, Ask::Rows, || Query::select().column("id").from("up").take().with(with))
            .await;
        bench.finish();
    })
    .await;
}

#[tokio::test]
async fn every_write_clause_works() {
    on_each_database(async |scratch| {
        let mut bench = Bench::new(scratch).await;
        if bench.world.backend() != DbBackend::MySql {
            let index =
                "CREATE UNIQUE INDEX team_name ON team (org, LOWER(name)) WHERE org IS NOT NULL";
            bench.world.raw.execute_unprepared(index).await.unwrap();
        }
        let insert = |id: i32, name: &str| {
            let row = [id.into(), 1.into(), name.into()];
            Query::insert()
                .into_table("team")
                .columns(["id", "org", "name"])
                .values_panic(row)
                .to_owned()
        };
        let upsert = |id, name, conflict: &mut OnConflict| {
            insert(id, name).on_conflict(conflict.clone()).to_owned()
        };
        let mut by_index = OnConflict::new();
        by_index
            .exprs([Expr::col("org"), Func::lower(Expr::col("name")).into()])
            .target_and_where(Expr::col("org").is_not_null());
        let copies =
            Query::select().expr(Expr::col("id").add(10)).column("org").from("team").take();
        let copy = Query::insert()
            .into_table("team")
            .columns(["id", "org"])
            .select_from(copies)
            .unwrap()
            .to_owned();
        for (on, statement) in [
            (ALL, insert(7, "n")),
            (ALL, copy),
            (ALL, upsert(1, "n", OnConflict::column("id").update_columns(["name", "org"]))),
            (ALL, upsert(1, "n", OnConflict::column("id").value("name", "fixed"))),
            (PS, upsert(1, "n", OnConflict::column("id").do_nothing())),
            (ALL, upsert(7, "n", OnConflict::column("id").do_nothing_on(["id"]))),
            (
                PS,
                upsert(
                    1,
                    "n",
                    OnConflict::column("id")
                        .update_column("name")
                        .action_and_where(Expr::col(("team", "id")).eq(2)),
                ),
            ),
            (PS, upsert(7, "A", by_index.update_column("name"))),
            (P, upsert(1, "n", OnConflict::constraint("team_pkey").update_column("name"))),
        ] {
            bench.built(on, Ask::Count, || statement).await;
        }
        bench.built(PS, Ask::Rows, || insert(7, "n").returning_all().to_owned()).await;

        let update = || Query::update().table("doc").value("size", 1).value("org", 1).to_owned();
        let cte = || CommonTableExpression::new().query(teams()).table_name("t").to_owned();
        let in_cte = || id().in_subquery(Query::select().column("id").from("t").take());
        let joined = Expr::col(("team", "id")).equals(("doc", "team_id"));
        bench.built(ALL, Ask::Count, || update().from("team").and_where(joined).to_owned()).await;
        bench
            .built(M, Ask::Count, || update().order_by("id", Order::Desc).limit(1).to_owned())
            .await;
        bench
            .built(PS, Ask::Count, || update().and_where(in_cte()).with_cte(cte()).to_owned())
            .await;
        bench.built(PS, Ask::Rows, || update().returning_col("id").to_owned()).await;

        let delete = || Query::delete().from_table("doc").to_owned();
        bench
            .built(M, Ask::Count, || delete().order_by("id", Order::Desc).limit(1).to_owned())
            .await;
        bench
            .built(PS, Ask::Count, || delete().and_where(in_cte()).with_cte(cte()).to_owned())
            .await;
        bench.built(PS, Ask::Rows, || delete().returning_all().to_owned()).await;
        let gone = CommonTableExpression::new()
            .query(delete().returning_col("id").to_owned())
            .table_name("t")
            .to_owned();
        bench
            .built(P, Ask::Rows, || Query::select().column("id").from("t").with_cte(gone).take())
            .await;

        // No default meets the rule, so these are denied, which shows that they were understood.
        let defaults = Query::insert().into_table("doc").or_default_values().to_owned();
        crate::support::denied(bench.db.execute(&defaults).await);
        assert!(rowguard::elevate(bench.db.execute(&defaults)).await.is_ok());
        if bench.world.backend() == DbBackend::Postgres {
            let lock = Query::select().expr(PgFunc::advisory_lock(1_i64)).take();
            let refused: String = unsupported(bench.db.execute(&lock).await);
            assert!(str::contains(&refused, "`pg_advisory_lock`"));
        }
        bench.finish();
    })
    .await;
}
