//! Lookups, variables and NULL against real rows.

use rowguard::{Principal, PrincipalBuilder};
use sea_orm::DatabaseConnection;
use serde_json::json;

use crate::support::*;

const NUMBERS: &str = "
CREATE TABLE item (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, x INTEGER, name VARCHAR(20));
INSERT INTO item (id, x, name) VALUES (1, 1, 'ann'), (2, 2, 'bob'), (3, 3, ''), (4, NULL, NULL);
";

fn items(raw: &DatabaseConnection, caller: PrincipalBuilder) -> Rules<'_> {
    Rules { raw, table: "item", caller }
}

#[tokio::test]
async fn null_differs_from_every_value() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, NUMBERS).await;
        let cases: &[(_, &[_])] = &[
            ("Q()", &[1, 2, 3, 4]),
            ("Q(x=2)", &[2]),
            ("Q(x__eq=2)", &[2]),
            ("Q(x__neq=2)", &[1, 3, 4]),
            ("Q(x__gt=2)", &[3]),
            ("Q(x__gte=2)", &[2, 3]),
            ("Q(x__lt=2)", &[1]),
            ("Q(x__lte=2)", &[1, 2]),
            ("Q(x__gt=-1)", &[1, 2, 3]),
            ("Q(x__lt=9223372036854775807)", &[1, 2, 3]),
            ("Q(x__in=[1, 3])", &[1, 3]),
            ("Q(x__nin=[1, 3])", &[2, 4]),
            ("Q(x__in=[])", &[]),
            ("Q(x__nin=[])", &[1, 2, 3, 4]),
            ("Q(x__in=[1, None])", &[1, 4]),
            ("Q(x__nin=[1, None])", &[2, 3]),
            ("Q(x=None)", &[4]),
            ("Q(x__neq=None)", &[1, 2, 3]),
            ("Q(x__isnull=True)", &[4]),
            ("Q(x__isnull=False)", &[1, 2, 3]),
            ("Q(x__isnotnull=True)", &[1, 2, 3]),
            ("Q(x__isnotnull=False)", &[4]),
            ("Q(name='')", &[3]),
            ("Q(x__gte=1, name='bob')", &[2]),
            ("Q(x=1) | Q(x=2) & Q(name='bob')", &[1, 2]),
            ("(Q(x=1) | Q(x=2)) & Q(name='bob')", &[2]),
            ("~Q(x=1) & ~Q(name='bob')", &[3, 4]),
            ("~~Q(x=1)", &[1]),
        ];
        items(&raw, Principal::builder(1)).split(cases).await;
    })
    .await;
}

#[tokio::test]
async fn variables_hold_the_callers_values() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, NUMBERS).await;
        let caller = Principal::builder(1)
            .companies([3, 2])
            .contact_id(2)
            .tenant("3")
            .attribute("login", "bob")
            .attribute("prefix", "an")
            .attribute("limit", 2)
            .attribute("numbers", json!([1, 3]))
            .attribute("nothing", json!([]))
            .attribute("hostile", "' OR ''='");
        let cases: &[(_, &[_])] = &[
            ("Q(x=uid)", &[1]),
            ("Q(x=cid)", &[3]),
            ("Q(x=company_id)", &[3]),
            ("Q(x__in=cids)", &[2, 3]),
            ("Q(x__nin=cids)", &[1, 4]),
            ("Q(x=contact_id)", &[2]),
            ("Q(x=tenant_id)", &[3]),
            ("Q(name=user.login)", &[2]),
            ("Q(name__startswith=user.prefix)", &[1]),
            ("Q(x__lte=user.limit)", &[1, 2]),
            ("Q(x__in=user.numbers)", &[1, 3]),
            ("Q(x__in=user.limit)", &[2]),
            ("Q(x__in=user.nothing)", &[]),
            ("Q(x__in=[uid, contact_id, None])", &[1, 2, 4]),
            ("Q(name=user.hostile)", &[]),
            // MariaDB takes `'ann' = 0` for true, and a number must not get there as one.
            ("Q(name=uid)", &[]),
        ];
        items(&raw, caller).split(cases).await;
        items(&raw, Principal::builder(0)).split(&[("Q(name=uid)", &[])]).await;
    })
    .await;
}

#[tokio::test]
async fn the_unknown_never_grants() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, NUMBERS).await;
        let caller = Principal::builder("not-a-number")
            .attribute("null", json!(null))
            .attribute("empty", "")
            .attribute("word", "one")
            .attribute("mixed", json!([1, "one"]))
            .attribute("list", json!([1]))
            .attribute("nul", "a\0");
        let unknown = [
            "Q(x=uid)",
            "Q(x__neq=uid)",
            "Q(x=cid)",
            "Q(x__in=cids)",
            "Q(x__nin=cids)",
            "Q(x=contact_id)",
            "Q(x__gt=tenant_id)",
            "Q(x=user.missing)",
            "Q(x__nin=user.missing)",
            "Q(x=user.null)",
            "Q(x=user.word)",
            "Q(x__in=user.mixed)",
            "Q(x=user.list)",
            "Q(name=user.empty)",
            "Q(name__startswith=user.empty)",
            "Q(name__contains=user.nul)",
        ];
        let rules: Vec<_> = unknown
            .iter()
            .flat_map(|rule| ["", "~", "~~"].map(|not| [not, rule].concat()))
            .collect();
        let mut cases: Vec<(_, &[_])> = rules.iter().map(|rule| (&**rule, &NONE[..])).collect();
        cases.extend::<[(_, &[_]); 6]>([
            ("Q(x=uid) | Q(x=2)", &[2]),
            ("Q(x__in=[uid, 2])", &[2]),
            ("Q(x__nin=[uid, 2])", &[]),
            ("~(Q(x=uid) | Q(x=2))", &[]),
            // Whatever `uid` is, these rows fail the second test.
            ("~(Q(x=uid) & Q(x=2))", &[1, 3, 4]),
            ("~Q(x=uid, name='bob')", &[1, 3, 4]),
        ]);
        items(&raw, caller).give(&cases).await;
    })
    .await;
}

#[tokio::test]
async fn an_anonymous_caller_matches_no_ownerless_row() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, NUMBERS).await;
        for (rule, expected) in
            [("Q(x=uid)", &NONE[..]), ("~Q(x=uid)", &[]), ("Q(x=uid) | Q(name='bob')", &[2])]
        {
            let policy = format!(
                "- {{data_type: ModelAccess, identifier: a, name: a, model: item, group: core_public, read_perm: true}}
- {{data_type: RecordRule, identifier: r, model: item, rule: \"{rule}\"}}"
            );
            let world = World::with(raw.clone(), "", &policy, |builder| builder).await;
            assert_eq!(ids(&world.guard.connect(Principal::anonymous()), "item").await, expected);
        }
    })
    .await;
}

#[tokio::test]
async fn text_is_compared_exactly_and_has_no_wildcards() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let lax = per_database(
            raw.get_database_backend(),
            ["COLLATE NOCASE", "", "CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci"],
        );
        let backslash = per_database(raw.get_database_backend(), [r"\", r"\", r"\\"]);
        let script = format!(
            "CREATE TABLE item (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, name VARCHAR(20) {lax});
            INSERT INTO item (id, name) VALUES (1, 'ann'), (2, 'Ann'), (3, 'ann '), (4, 'änn'), (5, 'ÄNN'),
              (6, 'a%n'), (7, 'a_n'), (8, 'a*n'), (9, 'a[n]'), (10, 'a?n'), (11, 'a!n'), (12, 'a{backslash}n'),
              (13, 'o''k'), (14, 'ПРИВЕТ 😀'), (15, NULL);\n"
        );
        run_script(&raw, &script).await;
        let cases: &[(_, &[_])] = &[
            ("Q(name='ann')", &[1]),
            ("Q(name='ann ')", &[3]),
            ("Q(name='änn')", &[4]),
            ("Q(name__in=['Ann', 'ÄNN'])", &[2, 5]),
            ("Q(name=uid)", &[2]),
            ("Q(name__lt='a')", &[2]),
            ("Q(name__gt='ann')", &[3, 4, 5, 13, 14]),
            ("Q(name__contains='nn')", &[1, 2, 3, 4]),
            ("Q(name__startswith='A')", &[2]),
            ("Q(name__endswith='nn')", &[1, 2, 4]),
            ("Q(name__endswith=' ')", &[3]),
            ("Q(name__icontains='ANN')", &[1, 2, 3]),
            ("Q(name__icontains='än')", &[4, 5]),
            ("Q(name__icontains='Än')", &[4, 5]),
            ("Q(name__icontains='привет')", &[14]),
            ("Q(name__contains='привет')", &[]),
            ("Q(name__contains='😀')", &[14]),
            ("Q(name__contains='😁')", &[]),
            ("Q(name__contains='%')", &[6]),
            ("Q(name__icontains='A%')", &[6]),
            ("Q(name__startswith='a_')", &[7]),
            ("Q(name__endswith='*n')", &[8]),
            ("Q(name__contains='[n]')", &[9]),
            ("Q(name__icontains='[N')", &[9]),
            ("Q(name__contains='?')", &[10]),
            ("Q(name__contains='!')", &[11]),
            (r"Q(name__contains='\\')", &[12]),
            (r#"Q(name__contains="'")"#, &[13]),
            ("Q(name__contains=user.pattern)", &[6]),
        ];
        items(&raw, Principal::builder("Ann").attribute("pattern", "a%")).split(cases).await;
    })
    .await;
}

const TASKS: &str = "
CREATE TABLE task (id INTEGER PRIMARY KEY, owner_id INTEGER, state VARCHAR(9) NOT NULL DEFAULT 'open', company_id INTEGER DEFAULT 1);
INSERT INTO task VALUES (1, 1, 'open', 1), (2, 2, 'open', 1), (3, 1, 'done', 1), (4, 1, 'open', 2);
";

const TASK_POLICY: &str = r#"
- {data_type: Group, identifier: all, access_rights: {task: {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: Group, identifier: own, implied_groups: [all]}
- {data_type: Group, identifier: done, implied_groups: [all]}
- {data_type: Group, identifier: closer, implied_groups: [all]}
- {data_type: RecordRule, identifier: company, model: task, rule: "Q(company_id__in=cids)", message: not your company}
- {data_type: RecordRule, identifier: own, model: task, groups: [own], rule: "Q(owner_id=uid)", message: not your task}
- {data_type: RecordRule, identifier: done, model: task, groups: [done], rule: "Q(state='done')"}
- {data_type: RecordRule, identifier: closer, model: task, groups: [closer], rule: "Q(state='open')",
   read_perm: false, delete_perm: false, check_new_row: false, message: it is closed}
"#;

fn member(groups: &[&str]) -> Principal {
    Principal::builder(1).groups(groups.iter().copied()).companies([1]).build()
}

#[tokio::test]
async fn global_rules_all_hold_and_one_group_rule_is_enough() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, TASKS, TASK_POLICY).await;
        let seen = async |caller: Principal| ids(&world.guard.connect(caller), "task").await;
        assert_eq!(seen(member(&["all"])).await, [1, 2, 3]);
        assert_eq!(seen(member(&["own"])).await, [1, 3]);
        assert_eq!(seen(member(&["done"])).await, [3]);
        assert_eq!(seen(member(&["own", "done"])).await, [1, 3]);
        assert_eq!(seen(member(&["closer"])).await, [1, 2, 3]);
        assert_eq!(seen(member(&["closer", "done"])).await, [3]);

        let two = Principal::builder(1).groups(["all"]).companies([1, 2]).build();
        assert_eq!(seen(two.clone()).await, [1, 2, 3, 4]);
        assert_eq!(seen(two.with_active_companies([2])).await, [4]);
        assert_eq!(seen(member(&["all"]).with_active_companies([1, 2])).await, [1, 2, 3]);
        assert_eq!(seen(member(&["all"]).with_active_companies([2])).await, NONE);
        assert_eq!(seen(two.with_active_companies(NONE)).await, NONE);
    })
    .await;
}

#[tokio::test]
async fn a_refusal_gives_the_rules_message() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, TASKS, TASK_POLICY).await;
        let own = world.guard.connect(member(&["own"]));
        let closer = world.guard.connect(member(&["closer"]));
        for (db, sql, message) in [
            (&own, "INSERT INTO task (id, owner_id) VALUES (5, 2)", "not your task"),
            (&own, "INSERT INTO task (id) VALUES (5)", "not your task"),
            (&own, "INSERT INTO task VALUES (5, 1, 'open', 2)", "not your company"),
            (&own, "UPDATE task SET owner_id = 2 WHERE id = 1", "not your task"),
            (&own, "UPDATE task SET company_id = NULL", "not your company"),
            (&closer, "UPDATE task SET state = 'open' WHERE id = 3", "it is closed"),
            (&closer, "UPDATE task SET owner_id = 9", "it is closed"),
            (&closer, "INSERT INTO task (id, state) VALUES (5, 'done')", "it is closed"),
            (
                &closer,
                "UPDATE task SET state = 'done', company_id = 2 WHERE id = 2",
                "not your company",
            ),
        ] {
            assert_eq!(denied(write(db, sql).await).reason, message, "{sql}");
        }
        assert_eq!(write(&own, "INSERT INTO task (id, owner_id) VALUES (5, 1)").await, Ok(1));
        assert_eq!(write(&closer, "UPDATE task SET state = 'done' WHERE id = 2").await, Ok(1));
        assert_eq!(
            rows(&world.raw, "SELECT * FROM task").await,
            ["1|1|open|1", "2|2|done|1", "3|1|done|1", "4|1|open|2", "5|1|open|1"]
        );
    })
    .await;
}
