//! Nobody gains by changing groups, access, rules, locks, tags or templates.

use rowguard::policy::{
    AccessGroupTemplate, AccessRights, DataAccess, FieldAccess, FieldLock, Group, Method,
    ModelAccess, RecordRule, Tag,
};
use rowguard::{Op, Principal};

use super::{denies, edit, get, remove, stored};
use crate::support::on_each_database;

const SCHEMA: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, status VARCHAR(20), cost INTEGER, notes VARCHAR(20));
CREATE TABLE site (id INTEGER PRIMARY KEY);
CREATE TABLE vault (id INTEGER PRIMARY KEY, pin INTEGER);
CREATE TABLE invoice (id INTEGER PRIMARY KEY, owner_id INTEGER, state VARCHAR(20), total INTEGER,
    vault_id INTEGER, FOREIGN KEY (vault_id) REFERENCES vault (id));
";

const POLICY: &str = r#"
- {data_type: Model, model: site, taggable: true}
- {data_type: Tag, identifier: west}
- {data_type: Tag, identifier: oslo, parent: west}
- {data_type: Tag, identifier: rome, parent: west}
- {data_type: Tag, identifier: east}
- data_type: Group
  identifier: clerk
  features: [export]
  tag_scopes: ["west/*"]
  access_rights:
    ticket:
      methods: [GET, PATCH]
      filters: {status: [open, pending]}
      attribute_access: {cost: none, notes: read}
      features: [merge]
    site: {methods: [GET]}
    invoice: {methods: [GET, PATCH]}
- {data_type: RecordRule, identifier: own, model: invoice, groups: [clerk], rule: Q(owner_id=uid)}
- {data_type: RecordRule, identifier: live, model: invoice, rule: Q(state__neq="void")}
- {data_type: FieldLock, identifier: paid, model: invoice, fields: [total], when: Q(state="paid")}
- {data_type: Group, identifier: auditor, access_rights: {invoice: {methods: [GET]}, vault: {methods: [GET]}}}
- {data_type: Group, identifier: trainee}
- {data_type: Group, identifier: spare}
- {data_type: RecordRule, identifier: small, model: invoice, groups: [trainee], rule: Q(total__lt=10)}
- {data_type: User, identifier: cleo, id: 1, groups: [clerk, core_admin]}
- {data_type: User, identifier: tom, id: 2, groups: [auditor, trainee]}
- {data_type: User, identifier: root, id: 3, level: superuser}
"#;

/// As much of `ticket` as the clerk has.
fn tickets() -> AccessRights {
    (AccessRights::new().methods([Method::Get, Method::Patch]))
        .filter("status", ["open", "pending"])
        .field("cost", FieldAccess::None)
        .field("notes", FieldAccess::Read)
}

#[tokio::test]
async fn a_group_gives_no_more_than_its_maker_holds() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let (cleo, root) = (world.user("cleo"), world.user("root"));
        let (admin, group) = (cleo.admin(), || Group::new("new"));
        let on_tickets = |rights| group().rights("ticket", rights);
        let on_sites = |scopes: &[&str]| group().rights("site", get()).tag_scopes(scopes.to_vec());
        let unfiltered = {
            let mut rights = tickets();
            rights.filters.clear();
            rights
        };
        let routes = [
            (
                on_tickets(tickets().methods([Method::Get, Method::Delete])),
                "delete rows of `ticket`",
            ),
            (
                group().rights("vault", AccessRights::new().methods([Method::Patch])),
                "update rows of `vault`",
            ),
            (group().rights("*", get()), "read rows of"),
            (group().features(["vault.view"]), "read rows of `vault`"),
            (on_tickets(tickets().filter("status", ["open", "closed"])), "read rows of `ticket`"),
            (on_tickets(unfiltered), "read rows of `ticket`"),
            (on_tickets(tickets().full_filter_access(true)), "read rows of `ticket`"),
            (on_tickets(AccessRights::new().full_filter_access(true)), "read rows of `ticket`"),
            (on_tickets(tickets().field("cost", FieldAccess::Read)), "read `ticket.cost`"),
            (on_tickets(tickets().field("notes", FieldAccess::Write)), "set `ticket.notes`"),
            (on_tickets(tickets().full_attribute_access(true)), "read `ticket.cost`"),
            (on_tickets(tickets().filter("cost", [100])), "test `ticket.cost`"),
            (group().features(["import"]), "feature `import`"),
            (group().features(["merge"]), "feature `merge`"),
            (group().rights("*", AccessRights::new().features(["merge"])), "feature `merge`"),
            (on_sites(&["east"]), "read rows of `site`"),
            (on_sites(&[]), "read rows of `site`"),
            (group().rights("site", get()), "read rows of `site`"),
            (group().tag_scopes([""; 0]), "read rows of `site`"),
            (group().implied_groups(["auditor"]), "read rows of"),
            // The clerk's own access, without the rule that narrows it.
            (group().rights("invoice", get()), "read rows of `invoice`"),
        ];
        for (route, words) in routes {
            denies(&world, admin.create(route.clone()), words).await;
            root.admin().create(route).await.unwrap();
            remove::<Group>(&root.admin(), "new").await.unwrap();
        }
        let twins = [
            on_tickets(tickets()),
            on_tickets(
                tickets().methods([Method::Get]).filter("status", ["open"]).filter("id", [1]),
            ),
            on_tickets(tickets().field("notes", FieldAccess::None).features(["merge", "export"])),
            group().features(["export", "users.create"]),
            on_sites(&["oslo", "west"]),
            on_sites(&["west/*"]),
            group().implied_groups(["clerk", "core_admin"]),
        ];
        for twin in twins {
            admin.create(twin).await.unwrap();
            remove::<Group>(&admin, "new").await.unwrap();
        }

        let widen = edit(&admin, "clerk", |group: Group| group.rights("vault", get()));
        denies(&world, widen, "read rows of `vault`").await;
        let public = edit(&admin, "core_public", |group: Group| group.rights("vault", get()));
        denies(&world, public, "read rows of `vault`").await;
        // What a stronger group has already is not the editor's gift.
        edit(&admin, "auditor", |group: Group| group.name("Auditors").features(["export"]))
            .await
            .unwrap();

        let access = |model, op| ModelAccess::new("a", model, "clerk").allow([op]);
        denies(&world, admin.create(access("invoice", Op::Delete)), "delete rows of `invoice`")
            .await;
        admin.create(access("invoice", Op::Read)).await.unwrap();

        let template = |rights| AccessGroupTemplate::new("t").rights("ticket", rights);
        denies(&world, admin.create(template(get())), "read rows of `ticket`").await;
        admin.create(template(tickets())).await.unwrap();
        admin.create_from_template("t", group()).await.unwrap();
        denies(&world, edit(&admin, "t", |_| template(get())), "read rows of `ticket`").await;
        edit(&root.admin(), "t", |_| template(get())).await.unwrap();
        edit(&admin, "t", |template: AccessGroupTemplate| template.name("T")).await.unwrap();
        denies(&world, admin.create_from_template("t", Group::new("copy")), "`ticket`").await;
    })
    .await;
}

#[tokio::test]
async fn rules_and_locks_cannot_be_loosened_beyond_the_caller() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let (cleo, root) = (world.user("cleo"), world.user("root"));
        let admin = cleo.admin();
        let rule = |identifier, text| RecordRule::new(identifier, "invoice", text);
        let own = |text| rule("own", text).groups(["clerk"]);
        let reads = "read rows of `invoice`";

        for (changed, words) in [
            (own("Q(owner_id=uid) | Q(total=5)"), reads),
            (own("~Q(owner_id=uid)"), reads),
            (own("Q(owner_id=user.boss)"), reads),
            (own("Q(owner_id=uid)").only([Op::Update]), reads),
            (own("Q(owner_id=uid)").groups(["spare"]), reads),
            (own("Q(owner_id=uid)").check_new_row(false), "out of a rule's reach"),
            (RecordRule::new("own", "site", "Q(id=1)").groups(["clerk"]), reads),
            (rule("live", "Q(state__neq='void')").groups(["spare"]), reads),
            // It binds someone else, whose other group gives more than the caller has.
            (rule("small", "Q(total__lt=99)").groups(["trainee"]), reads),
        ] {
            denies(&world, edit(&admin, &changed.identifier.clone(), |_| changed), words).await;
        }
        for identifier in ["own", "live", "small"] {
            denies(&world, remove::<RecordRule>(&admin, identifier), reads).await;
        }
        // Alone, a rule narrows. Beside another group's it widens the OR.
        for group in ["clerk", "core_admin", "auditor"] {
            denies(&world, admin.create(rule("more", "Q(total=50)").groups([group])), reads).await;
        }
        admin.create(rule("more", "Q(total=50)").groups(["spare"])).await.unwrap();
        denies(&world, admin.assign("cleo", DataAccess::new("spare")), reads).await;
        let implying = edit(&admin, "clerk", |group: Group| group.implied_groups(["spare"]));
        denies(&world, implying, reads).await;
        admin.create(rule("mine", "Q(owner_id=uid, total=50)").groups(["trainee"])).await.unwrap();
        remove::<RecordRule>(&admin, "more").await.unwrap();

        denies(&world, admin.create(rule("spy", "Q(vault__pin=1234)")), "test `vault`").await;
        denies(
            &world,
            admin.create(RecordRule::new("spy", "ticket", "Q(cost__gt=5)")),
            "`ticket.cost`",
        )
        .await;
        admin.create(RecordRule::new("spy", "ticket", "Q(notes='x')")).await.unwrap();

        let lock = |fields: &[&str], when| FieldLock::new("paid", "invoice", fields.to_vec(), when);
        let sets = "set `invoice.total`";
        denies(&world, remove::<FieldLock>(&admin, "paid"), sets).await;
        denies(&world, edit(&admin, "paid", |_| lock(&["total"], "Q(state='x')")), sets).await;
        denies(&world, edit(&admin, "paid", |_| lock(&["state"], "Q(state='paid')")), sets).await;
        edit(&admin, "paid", |_| lock(&["total", "state"], "Q(state__in=['paid', 'x'])"))
            .await
            .unwrap();
        edit(&admin, "own", |_| own("Q(total__gt=0) & Q(owner_id=uid)").name("Own")).await.unwrap();
        remove::<FieldLock>(&root.admin(), "paid").await.unwrap();
        remove::<RecordRule>(&root.admin(), "live").await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_tag_moves_only_within_the_callers_scopes() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let cleo = world.user("cleo");
        let admin = cleo.admin();
        let under = |parent| move |tag: Tag| tag.parent(parent);
        denies(&world, edit(&admin, "east", under("oslo")), "read rows of `site`").await;
        admin
            .create(Group::new("north").rights("site", get()).tag_scopes(["oslo/*"]))
            .await
            .unwrap();
        edit(&admin, "rome", under("oslo")).await.unwrap();
        admin.create(Tag::new("bergen").parent("west")).await.unwrap();
        edit(&admin, "bergen", under("east")).await.unwrap();
        denies(&world, edit(&admin, "bergen", under("west")), "read rows of `site`").await;
    })
    .await;
}

#[tokio::test]
async fn a_rule_that_other_tables_follow_is_judged_there_too() {
    on_each_database(async |scratch| {
        let policy = "
- {data_type: Group, identifier: keeper, access_rights: {vault: {methods: [GET]}}}
- {data_type: Group, identifier: biller, access_rights: {invoice: {methods: [GET]}}}
- {data_type: Group, identifier: other}
- {data_type: RecordRule, identifier: follows, model: invoice, rule: Q(vault__can='read')}
- {data_type: User, identifier: kim, groups: [keeper, core_admin]}";
        let world = stored(scratch, SCHEMA, policy).await;
        let kim = world.user("kim");
        let (admin, vaults) =
            (kim.admin(), |group| ModelAccess::new("a", "vault", group).allow([Op::Read]));
        denies(&world, admin.create(vaults("biller")), "read rows of `invoice`").await;
        admin.create(vaults("other")).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn where_the_application_keeps_its_users_any_two_groups_may_meet() {
    on_each_database(async |scratch| {
        let without_users = POLICY.lines().filter(|line| !line.contains("data_type: User"));
        let world = stored(scratch, SCHEMA, &without_users.collect::<Vec<_>>().join("\n")).await;
        let cleo =
            world.guard.connect(Principal::builder(1).groups(["clerk", "core_admin"]).build());
        let admin = cleo.admin();
        denies(&world, remove::<RecordRule>(&admin, "small"), "read rows of `invoice`").await;
        let rule = |text| RecordRule::new("r", "invoice", text).groups(["spare"]);
        denies(&world, admin.create(rule("Q(total=50)")), "read rows of `invoice`").await;
        admin.create(rule("Q(owner_id=uid)")).await.unwrap();
        admin.create(Group::new("helper").rights("ticket", tickets())).await.unwrap();
    })
    .await;
}
