//! The limits on administration, where rules test the caller, JSON, other columns or other tables.

use rowguard::policy::{FieldRule, Group, RecordRule, User};

use super::{denies, edit, remove, stored};
use crate::support::{NONE, ids, on_each_database};

const SCHEMA: &str = r#"
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER, by_id INTEGER, pay INTEGER, meta JSON, secret JSON);
CREATE TABLE diary (id INTEGER PRIMARY KEY, owner_id INTEGER);
CREATE TABLE setting (id INTEGER PRIMARY KEY);
INSERT INTO doc VALUES (1, 1, 1, 1, '{"a": 1, "b": 2}', NULL), (2, 1, 2, 2, '{"a": 2, "b": 1}', NULL);
INSERT INTO diary VALUES (1, 2);
"#;

fn policy(rule: &str) -> String {
    let verbs =
        |it| ["list", "view", "create", "update", "delete"].map(|verb| format!("{it}.{verb}"));
    let features = ["users", "access_groups", "record_rules"].map(verbs).concat().join(", ");
    format!(
        r#"
- {{data_type: Tenant, identifier: acme, id: 1}}
- data_type: Group
  identifier: boss
  features: [{features}]
  access_rights:
    doc: {{methods: [GET], attribute_access: {{pay: none, secret: none}}}}
    diary: {{methods: [GET]}}
    setting: {{methods: [GET]}}
- {{data_type: Group, identifier: desk, tenant: acme, access_rights: {{doc: {{methods: [GET], attribute_access: {{pay: none, secret: none}}}}}}}}
- {{data_type: RecordRule, identifier: own, model: diary, rule: Q(owner_id=uid)}}
- {{data_type: RecordRule, identifier: boss, model: doc, groups: [boss], rule: "{rule}"}}
- {{data_type: RecordRule, identifier: desk, model: doc, groups: [desk], tenant: acme, rule: "{rule}"}}
- {{data_type: User, identifier: ada, id: 1, tenant: acme, groups: [boss], attributes: {{mfa: false, guest: true}}}}
- {{data_type: User, identifier: al, id: 2, tenant: acme, groups: [desk], attributes: {{mfa: false, guest: true}}}}
"#
    )
}

#[tokio::test]
async fn a_rule_is_not_swapped_for_one_that_only_looks_like_it() {
    let pairs = [
        ("Q(meta__a=1)", "Q(meta__b=1)"),
        ("Q(meta__a=1)", "Q(meta__a__has=1)"),
        ("Q(id=F('owner_id'))", "Q(id=F('by_id'))"),
        ("Q(id=1)", "Q(id=1) | Q(user.guest=True)"),
        ("Q(id=1)", "Q(id=1) | ~Q(user.mfa=True)"),
        ("Q(id=1)", "Q(id=1) | ~Exists('setting')"),
    ];
    for (held, wider) in pairs {
        on_each_database(async |scratch| {
            let world = stored(scratch, SCHEMA, &policy(held)).await;
            let ada = world.user("ada");
            let (admin, to) = (ada.admin(), |rule: String| {
                |_| RecordRule::new("desk", "doc", rule).groups(["desk"]).tenant("acme")
            });
            denies(&world, edit(&admin, "desk", to(wider.into())), "rows of `doc`").await;
            edit(&admin, "desk", to(format!("({held}) & Q(user.guest=True)"))).await.unwrap();
            assert_eq!(ids(&world.user("al"), "doc").await, [1]);
        })
        .await;
    }
}

#[tokio::test]
async fn an_answer_that_opens_rows_is_not_given_by_one_who_lacks_it() {
    on_each_database(async |scratch| {
        let world =
            stored(scratch, SCHEMA, &policy("Q(user.mfa=True) | Q(user.guest=False)")).await;
        let ada = world.user("ada");
        let admin = ada.admin();
        for (user, name, value) in
            [("al", "mfa", true), ("al", "guest", false), ("ada", "mfa", true)]
        {
            denies(
                &world,
                edit(&admin, user, |it: User| it.attribute(name, value)),
                "rows of `doc`",
            )
            .await;
        }
        denies(&world, remove::<RecordRule>(&admin, "desk"), "rows of `doc`").await;
        let implying = Group::new("more").tenant("acme").implied_groups(["desk"]);
        denies(&world, admin.create(implying), "rows of `doc`").await;
        edit(&admin, "al", |it: User| it.attribute("colour", "red")).await.unwrap();
        assert_eq!(ids(&world.user("al"), "doc").await, NONE);
    })
    .await;
}

#[tokio::test]
async fn a_new_rule_reads_nothing_that_its_author_cannot() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &policy("Q()")).await;
        let ada = world.user("ada");
        let admin = ada.admin();
        for (table, rule, hidden, harmless) in [
            ("doc", "Q(id=F('pay'))", "`doc.pay`", "Q(id=F('by_id'))"),
            ("doc", "Q(secret__a=1)", "`doc.secret`", "Q(meta__a=1)"),
            (
                "doc",
                "Exists('setting', Q(id=F('pay')))",
                "`doc.pay`",
                "Exists('setting', Q(id=F('id')))",
            ),
            ("setting", "Exists('doc', Q(pay=1))", "`doc", "Exists('setting')"),
            ("doc", "Exists('diary', Q(id=1))", "`diary`", "Exists('setting')"),
        ] {
            denies(&world, admin.create(RecordRule::new("probe", table, rule)), hidden).await;
            admin.create(RecordRule::new("probe", table, harmless)).await.unwrap();
            remove::<RecordRule>(&admin, "probe").await.unwrap();
        }
    })
    .await;
}

#[tokio::test]
async fn hiding_a_field_further_is_no_way_to_reveal_it() {
    on_each_database(async |scratch| {
        let own = "- {data_type: FieldRule, identifier: own, model: doc, fields: [meta], rule: Q(by_id=uid)}";
        let policy = (policy("Q()") + own).replace("doc: {methods: [GET]", "doc: {methods: [GET, PATCH]");
        let world = stored(scratch, SCHEMA, &policy).await;
        let ada = world.user("ada");
        let hiding = |field| FieldRule::new("more", "doc", [field], "~Q()");
        denies(&world, ada.admin().create(hiding("meta")), "that a field rule denies").await;
        ada.admin().create(hiding("owner_id")).await.unwrap();
    })
    .await;
}
