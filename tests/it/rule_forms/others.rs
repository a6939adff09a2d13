//! Ancestors, unrelated tables, and the caller.

use super::*;

const SCHEMA: &str = "
CREATE TABLE unit (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, parent_id INTEGER, head_id INTEGER);
CREATE TABLE member (id INTEGER PRIMARY KEY, unit_id INTEGER, user_id INTEGER, role VARCHAR(9), FOREIGN KEY (unit_id) REFERENCES unit (id));
CREATE TABLE asset (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, unit_id INTEGER, by_id INTEGER, FOREIGN KEY (unit_id) REFERENCES unit (id));
CREATE TABLE ban (user_id INTEGER, unit_id INTEGER);
CREATE TABLE setting (signups INTEGER);
INSERT INTO unit (id, parent_id, head_id) VALUES (1, NULL, 20), (2, 1, NULL), (3, 2, 20), (4, 1, 21), (5, 6, 22), (6, 5, 23), (7, 6, 22), (8, 99, 24);
INSERT INTO member VALUES (1, 2, 10, 'hand'), (2, 1, 11, 'lead'), (3, 5, 10, 'lead');
INSERT INTO asset (id, unit_id, by_id) VALUES (1, 1, 20), (2, 3, 21), (3, 4, 20), (4, 7, 23), (5, NULL, NULL), (6, 8, NULL);
INSERT INTO ban VALUES (10, 3), (11, 4), (10, NULL);
";

fn assets(raw: &DatabaseConnection) -> Tried<'_> {
    Tried { raw, table: "asset", columns: &["unit_id", "by_id"], relations: NO_RELATIONS }
}

#[tokio::test]
async fn what_holds_of_a_row_covers_its_subtree() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        run_script(raw, SCHEMA).await;
        let up = "unit__self_or_ancestor";
        assets(raw)
            .split(&[
                (&format!("Q({up}__member__user_id=uid)"), &[2, 4]),
                (&format!("Q({up}__member__user_id=uid, {up}__member__role='lead')"), &[4]),
                (&format!("Q({up}__member__user_id=uid) & Q({up}__member__role='lead')"), &[2, 4]),
                (&format!("Q({up}=1)"), &[1, 2, 3]),
                (&format!("Q({up}__head_id=None)"), &[2, 5]),
                (&format!("Q({up}__head_id=F('by_id'))"), &[1, 3, 4]),
                (&format!("Q({up}__head_id__neq=F('unit__head_id'))"), &[2, 3, 4, 5]),
            ])
            .await;
        assets(raw).unknown(&[&format!("Q({up}__member__user_id=user.absent)")]).await;
        assets(raw).refuses(&[("Q(self_or_ancestor__id=1)", "`asset` is not a tree")]).await;

        let units = Tried { table: "unit", columns: &[], ..assets(raw) };
        units
            .split(&[
                ("Q(self_or_ancestor__member__user_id=uid)", &[2, 3, 5, 6, 7]),
                ("Q(self_or_ancestor__head_id__lt=F('head_id'))", &[4, 6]),
            ])
            .await;
        units.unknown(&["Q(self_or_ancestor__head_id=user.absent)"]).await;
    })
    .await;
}

#[tokio::test]
async fn a_written_row_is_judged_by_where_it_ends_up() {
    on_each_database(async |scratch| {
        let policy = r#"
- {data_type: Group, identifier: staff, access_rights: {unit: {methods: [GET, POST, PATCH]}}}
- {data_type: User, identifier: ann, id: 10, groups: [staff]}
- {data_type: RecordRule, identifier: r, model: unit, rule: Q(self_or_ancestor__member__user_id=uid)}
"#;
        let world = World::new(scratch, SCHEMA, policy).await;
        let ann = world.user("ann");
        for (sql, allowed) in [
            ("INSERT INTO unit (id, parent_id) VALUES (20, 3)", true),
            ("INSERT INTO unit (id, parent_id) VALUES (20, 4)", false),
            ("INSERT INTO unit (id, parent_id) VALUES (20, 20)", false),
            ("INSERT INTO unit (id, parent_id) VALUES (20, NULL)", false),
            ("UPDATE unit SET parent_id = 7 WHERE id = 3", true),
            ("UPDATE unit SET parent_id = 4 WHERE id = 3", false),
            ("UPDATE unit SET parent_id = 3 WHERE id = 3", false),
            // Row 7 lies under row 6, and so no longer under row 5.
            ("UPDATE unit SET parent_id = 7 WHERE id = 6", false),
        ] {
            assert_eq!(succeeds(&ann, sql).await, allowed, "{sql}");
        }
        assert_eq!(write(&ann, "UPDATE unit SET head_id = 1").await, Ok(5));
    })
    .await;
}

#[tokio::test]
async fn a_rule_asks_about_a_table_with_no_relation() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        run_script(raw, SCHEMA).await;
        let all = &[1, 2, 3, 4, 5, 6];
        assets(raw)
            .split(&[
                ("Exists('setting')", &[]),
                ("Exists('Ban')", all),
                ("Exists('ban', Q(user_id=uid) & ~Q(unit_id=3),)", all),
                ("Exists('ban', Q(user_id=12))", &[]),
                ("Exists('ban', Q(user_id=uid, unit_id=F('unit_id')))", &[2]),
                ("Exists('unit', Q(head_id=F('by_id'), member__role='lead'))", &[1, 3]),
                ("Exists('unit', Q(head_id=F('unit__head_id')) & Exists('ban', Q(unit_id=F('unit_id'))))", &[2, 3]),
            ])
            .await;
        let lacking = ["Exists('ban', Q(user_id=user.absent))", "Exists('setting', Q(user.absent=1))"];
        assets(raw).unknown(&lacking).await;
        assets(raw)
            .refuses(&[
                ("Exists('setings')", "did you mean `setting`?"),
                ("Exists('rowguard_record')", "unknown table"),
                ("Exists('ban', Q(by_id=1))", "`ban` has no column or relation `by_id`"),
                ("Exists('asset', Q(can='read'))", "`can` leads back to itself"),
                (&"Exists('ban', ".repeat(200), "nested more than 128"),
                (&format!("{}Q(){}", "Exists('ban', ".repeat(9), ")".repeat(9)), "nested more than 8"),
            ])
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_test_of_the_caller_is_the_same_for_every_row() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        run_script(raw, SCHEMA).await;
        let all = &[1, 2, 3, 4, 5, 6];
        assets(raw)
            .split(&[
                ("Q(user.mfa=True)", all),
                ("Q(user.mfa=False) | Q(by_id=20)", &[1, 3]),
                ("Q(user.mfa=True, by_id=21)", &[2]),
                ("Q(user.level__gte=3, user.level__lt=3.5, user.ten=10)", all),
                ("Q(user.level__nin=[1, 3])", &[]),
                ("Q(user.email__iexact='a_N@é.TEST', user.email__endswith='.test')", all),
                ("Q(user.email__icontains='@e.')", &[]),
                ("Q(user.teams__has='red', user.teams__has_any=['x', 'blue'])", all),
                ("Q(user.teams__has='re')", &[]),
                ("Q(user.plan__name='pro', user.plan__seats__isnull=False)", all),
            ])
            .await;
        assets(raw)
            .unknown(&[
                "Q(user.absent=True)",
                "Q(user.absent__neq=1)",
                "Q(user.absent__isnull=False)",
                "Q(user.blank='')",
                "Q(user.email=True)",
                "Q(user.teams='red')",
                "Q(user.teams__has=1)",
                "Q(user.plan__absent='pro')",
            ])
            .await;
        assets(raw).give(&[("~Q(user.absent=1, by_id=20)", &[2, 4, 5, 6])]).await;
        assets(raw)
            .refuses(&[
                ("Q(user.mfa=None)", "never grants"),
                ("Q(user.level=F('by_id'))", "put the column first"),
                ("Q(user.level=uid)", "cannot be compared with `uid`"),
                ("Q(user.mfa__gt=False)", "does not go with"),
            ])
            .await;
    })
    .await;
}

#[tokio::test]
async fn callers_who_answer_differently_share_no_plan() {
    on_each_database(async |scratch| {
        let policy = r#"
- {data_type: Group, identifier: staff, access_rights: {asset: {methods: [GET]}}}
- {data_type: User, identifier: sure, id: 21, groups: [staff], attributes: {mfa: true}}
- {data_type: User, identifier: lax, id: 20, groups: [staff], attributes: {mfa: false}}
- {data_type: User, identifier: new, id: 23, groups: [staff]}
- {data_type: RecordRule, identifier: r, model: asset, rule: Q(by_id=uid) | Q(user.mfa=True)}
"#;
        let world = World::new(scratch, SCHEMA, policy).await;
        for (user, rows) in [("sure", &[1, 2, 3, 4, 5, 6][..]), ("lax", &[1, 3]), ("new", &[4])] {
            assert_eq!(ids(&world.user(user), "asset").await, rows);
        }
    })
    .await;
}
