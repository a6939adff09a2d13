//! Nobody gains by way of `can`, a group's shares, a user's id or a hidden field.

use rowguard::admin::{InviteError, NewInvite};
use rowguard::policy::{
    AccessRights, DataAccess, FieldAccess, Flag, Group, Level, Method, RecordRule, ShareAccess,
    Tier, User,
};
use rowguard::{Principal, Repository, ShareWith};

use super::{day, denies, edit, failure, invalid, not_found, remove, stored};
use crate::support::{Scratch, World, on_each_database, on_server, rows};

mod item {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "item")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
    }

    #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

const SCHEMA: &str = "
CREATE TABLE item (id INTEGER PRIMARY KEY, tenant_id INTEGER, site_id INTEGER, body VARCHAR(20));
CREATE TABLE remark (id INTEGER PRIMARY KEY, item_id INTEGER, FOREIGN KEY (item_id) REFERENCES item (id));
CREATE TABLE project (id INTEGER PRIMARY KEY);
CREATE TABLE contact (id INTEGER PRIMARY KEY, project_id INTEGER, phone VARCHAR(20), city VARCHAR(20),
    risk INTEGER, FOREIGN KEY (project_id) REFERENCES project (id));
INSERT INTO item VALUES (1, 1, 10, 'a'), (2, 2, 20, 'b'), (3, 1, 30, 'c');
INSERT INTO remark VALUES (1, 1), (2, 2), (3, 3);
INSERT INTO project VALUES (1);
";

const TENANTS: &str = "
- {data_type: Tenant, identifier: acme, id: 1, partner: north}
- {data_type: Tenant, identifier: bolt, id: 2, partner: north}";

const SHARES: &str = "
- {data_type: Model, model: item, access: [levels], tenant_field: tenant_id, scope_field: site_id, shareable: true}
- {data_type: Model, model: project, access: [projects], project_field: id}
- {data_type: Group, identifier: audit}
- {data_type: Group, identifier: copy}
- {data_type: Group, identifier: idle}
- {data_type: Group, identifier: team, tenant: acme}
- {data_type: Group, identifier: home, tenant: acme}
- {data_type: Group, identifier: abroad}
- {data_type: RowShare, model: item, row: 3, group: audit, access: view}
- {data_type: RowShare, model: item, row: 3, group: copy, access: view}
- {data_type: RowShare, model: item, row: 2, group: abroad, access: view}
- {data_type: User, identifier: ann, id: 1, tenant: acme, groups: [core_admin], scopes: [10]}
- {data_type: User, identifier: al, id: 2, tenant: acme, groups: [home]}
- {data_type: User, identifier: aud, id: 3, tenant: acme, groups: [audit]}
- {data_type: User, identifier: res, id: 4, tenant: acme, tier: partner, partner: north, groups: [team]}
- {data_type: User, identifier: bea, id: 5, tenant: bolt, scopes: [20]}
- {data_type: User, identifier: root, id: 6, tier: system, level: superuser}
- {data_type: User, identifier: chief, id: 7, tenant: acme, tier: system, level: superuser}
- data_type: User
  identifier: kim
  id: 8
  tenant: acme
  groups: [core_admin]
  data_access: [{group: audit, valid_until: 2040-01-11}]";

const ITEMS: &str = "SELECT id FROM item";

#[tokio::test]
async fn a_rule_with_can_keeps_the_other_tables_wall_and_levels() {
    let staff = "
- {data_type: Group, identifier: staff, features: [item.view, remark.view]}
- {data_type: RecordRule, identifier: follow, model: remark, groups: [staff], rule: Q(item__can='read')}
- {data_type: User, identifier: ann, id: 1, tenant: acme, scopes: [10], groups: [staff, core_admin]}";
    for (model, seen) in [
        ("tenant_field: tenant_id", &["1", "3"][..]),
        ("access: [levels], scope_field: site_id", &["1"][..]),
    ] {
        on_each_database(async |scratch| {
            let policy = format!("{TENANTS}{staff}\n- {{data_type: Model, model: item, {model}}}");
            let world = stored(scratch, SCHEMA, &policy).await;
            let ann = world.user("ann");
            let admin = ann.admin();
            let rule = |text| RecordRule::new("mine", "remark", text).groups(["staff"]);
            let (loose, reads) = ("Q(item__body__isnull=False)", "read rows of `remark`");
            denies(&world, admin.create(rule(loose)), reads).await;
            admin.create(rule("Q(item__can='read') & Q(id__gt=0)")).await.unwrap();
            denies(&world, edit(&admin, "mine", |_| rule(loose).tenant("acme")), reads).await;
            admin.create(Group::new("deputy").implied_groups(["staff"])).await.unwrap();
            admin.create(User::new("new").groups(["deputy"]).scopes([10])).await.unwrap();
            for db in [&ann, &world.user("new")] {
                assert_eq!(rows(db, "SELECT id FROM remark").await, seen);
            }
        })
        .await;
    }
}

#[tokio::test]
async fn the_right_to_change_a_rows_tenant_is_not_given_by_one_who_lacks_it() {
    on_each_database(async |scratch| {
        let policy = "
- {data_type: Model, model: item, tenant_field: tenant_id}
- {data_type: Group, identifier: ops, access_rights: {item: {methods: [GET, PATCH], attribute_access: {tenant_id: read}}}}
- {data_type: User, identifier: op, tier: system, groups: [ops, core_admin]}";
        let world = stored(scratch, SCHEMA, policy).await;
        let op = world.user("op");
        let (admin, rights) = (op.admin(), AccessRights::new().methods([Method::Get, Method::Patch]));
        let group = |rights| Group::new("new").rights("item", rights);
        denies(&world, admin.create(group(rights.clone())), "set `item.tenant_id`").await;
        admin.create(group(rights.field("tenant_id", FieldAccess::Read))).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_groups_shares_are_not_given_across_the_wall_nor_for_longer() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &format!("{TENANTS}{SHARES}")).await;
        let [ann, kim] = ["ann", "kim"].map(|user| world.user(user));
        let abroad = |group: Group| group.implied_groups(["abroad"]);
        denies(&world, edit(&ann.admin(), "team", abroad), "reaches other tenants").await;
        edit(&ann.admin(), "home", abroad).await.unwrap();
        for user in ["res", "al"] {
            assert!(rows(&world.user(user), ITEMS).await.is_empty());
        }

        let admin = kim.admin();
        for (user, group) in [("kim", "audit"), ("kim", "copy"), ("al", "audit"), ("al", "copy")] {
            let words = format!("shared with `{group}` after 2040-01-11");
            denies(&world, admin.assign(user, DataAccess::new(group)), &words).await;
        }
        admin.assign("al", DataAccess::new("idle")).await.unwrap();
        admin.assign("al", DataAccess::new("audit").valid_until(day(10))).await.unwrap();
        assert_eq!(rows(&world.user("al"), ITEMS).await, ["3"]);

        let readdress = |user: User| user.email("a@example.com");
        denies(&world, edit(&ann.admin(), "aud", readdress), "the user has rows of `item`").await;
        edit(&admin, "aud", readdress).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn the_id_of_a_user_whom_the_application_keeps_cannot_be_taken() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &format!("{TENANTS}{SHARES}")).await;
        let [ann, root] = ["ann", "root"].map(|user| world.user(user));
        let kept = |id: i32, tenant: i32| Principal::builder(id).tenant(tenant);
        let owner = world.guard.connect(kept(40, 2).scopes([20]).build());
        let items = Repository::<item::Entity>::new(&owner);
        items.share(2, ShareWith::user(41), ShareAccess::View).await.unwrap();
        let system = Principal::builder(39).tier(Tier::System);
        let system = world.guard.connect(system.level(Level::Superuser).build());
        for id in [42, 43] {
            system.admin().add_member(1, id, [Flag::Read, Flag::InviteMembers]).await.unwrap();
        }
        let inviter = world.guard.connect(kept(43, 2).build());
        let invite = NewInvite::new("a@example.com", "guest").project(1, [Flag::Read]);
        inviter.admin().invite(invite).await.unwrap();
        system.admin().remove_member(1, 43).await.unwrap();

        let admin = ann.admin();
        for id in [41, 42, 43] {
            let error = failure(&world, admin.create(User::new("x").id(id))).await;
            assert_eq!(invalid(Err::<(), _>(error)), format!("the id `{id}` is not available"));
        }
        admin.create(User::new("x").id(44)).await.unwrap();
        remove::<User>(&admin, "x").await.unwrap();

        let blind = world.guard.connect(kept(50, 1).groups(["core_admin"]).build());
        denies(&world, blind.admin().create(User::new("x").id(44)), "`system` tier").await;
        edit(&blind.admin(), "al", |user: User| user.name("Al")).await.unwrap();
        root.admin().create(User::new("x").id(41).tenant("bolt")).await.unwrap();
        assert_eq!(rows(&world.user("x"), ITEMS).await, ["2"]);
    })
    .await;
}

#[tokio::test]
async fn a_share_that_works_is_listed_and_can_be_ended() {
    on_each_database(async |scratch| {
        let share = "\n- {data_type: RowShare, model: item, row: 2, user: res, access: view}";
        let world = World::new(scratch, SCHEMA, &format!("{TENANTS}{SHARES}{share}")).await;
        let [ann, bea, res] = ["ann", "bea", "res"].map(|user| world.user(user));
        let (items, with) = (Repository::<item::Entity>::new(&bea), || ShareWith::user(4));
        not_found(Repository::<item::Entity>::new(&ann).unshare(2, with()).await);
        assert_eq!(rows(&res, ITEMS).await, ["2"]);
        assert!(items.shares(2).await.unwrap().iter().any(|share| share.with == with()));
        items.unshare(2, with()).await.unwrap();
        assert!(rows(&res, ITEMS).await.is_empty());
        not_found(items.share(2, with(), ShareAccess::View).await);
    })
    .await;
}

#[tokio::test]
async fn an_invite_to_a_project_with_no_tenant_stays_in_the_tenant_it_was_made_in() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &format!("{TENANTS}{SHARES}")).await;
        let [al, ann, bea, chief, root] =
            ["al", "ann", "bea", "chief", "root"].map(|user| world.user(user));
        root.admin().add_member(1, 2, [Flag::Read, Flag::InviteMembers]).await.unwrap();
        let mut tokens = Vec::new();
        for inviter in [&al, &chief, &root] {
            let invite = NewInvite::new("a@example.com", "guest").project(1, [Flag::Read]);
            tokens.push(inviter.admin().invite(invite).await.unwrap().token);
        }
        root.admin().unassign("al", "home").await.unwrap();
        edit(&root.admin(), "al", |user: User| user.tenant("bolt")).await.unwrap();
        for token in &tokens[..2] {
            let refusal = bea.admin().accept_invite(token.as_str()).await;
            assert!(matches!(refusal, Err(InviteError::Unknown)), "{refusal:?}");
        }
        ann.admin().accept_invite(tokens[1].as_str()).await.unwrap();
        bea.admin().accept_invite(tokens[2].as_str()).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_rule_cannot_test_personal_or_unlicensed_fields_nor_ask_by_an_insert() {
    let policy = "
- {data_type: Model, model: project, access: [projects], project_field: id}
- {data_type: Model, model: contact, access: [projects], project_field: project_id, personal_info: [phone], field_licenses: {risk: pro}}
- {data_type: Group, identifier: poster, features: [remark.create]}
- {data_type: User, identifier: ann, groups: [core_admin, poster]}";
    for licensed in [false, true] {
        on_each_database(async |scratch| {
            let world = World::with(scratch.connect().await, SCHEMA, policy, |guard| {
                guard.stored_policy().license(if licensed { "pro" } else { "basic" })
            })
            .await;
            let ann = world.user("ann");
            let admin = ann.admin();
            let rule = |model, text| RecordRule::new("spy", model, text);
            for (model, route, words, twin) in [
                ("contact", "~Q(phone__startswith='1')", "test `contact.phone`", "Q(city='x')"),
                ("remark", "Q(item__body='a')", "test `item`", "Q(item_id=1)"),
            ] {
                denies(&world, admin.create(rule(model, route)), words).await;
                admin.create(RecordRule::new(model, model, twin)).await.unwrap();
            }
            let risky = admin.create(rule("contact", "Q(risk__gt=5)"));
            if licensed {
                risky.await.unwrap();
            } else {
                denies(&world, risky, "test `contact.risk`").await;
            }
        })
        .await;
    }
}

#[tokio::test]
async fn a_rule_on_a_table_counts_for_those_who_use_its_heir() {
    let schema = "
CREATE TABLE person (id INT PRIMARY KEY, region TEXT, pay INT);
CREATE TABLE employee () INHERITS (person);
";
    let policy = "
- {data_type: Group, identifier: staff, access_rights: {employee: {methods: [GET], attribute_access: {pay: none}}}}
- {data_type: RecordRule, identifier: west, model: person, rule: Q(region='west')}
- {data_type: User, identifier: ann, groups: [core_admin, staff]}";
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        let world = stored(scratch, schema, policy).await;
        let ann = world.user("ann");
        let admin = ann.admin();
        let rule = |identifier, text| RecordRule::new(identifier, "person", text);
        denies(&world, admin.create(rule("spy", "Q(pay__gt=5)")), "test `employee.pay`").await;
        let wider = edit(&admin, "west", |_| rule("west", "Q(id__gt=0)"));
        denies(&world, wider, "rows of `employee`").await;
        admin.create(rule("narrow", "Q(id__gt=0)")).await.unwrap();
    })
    .await;
}
