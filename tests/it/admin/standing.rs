//! Nobody gains by way of what a user's record says besides groups: companies, scopes, a role or a tier.

use rowguard::policy::{DataAccess, RecordRule, Tenant, Tier, User};
use rowguard::{Elevation, Principal};

use super::{denies, edit, stored};
use crate::support::{on_each_database, rows};

const SCHEMA: &str = "
CREATE TABLE project (id INTEGER PRIMARY KEY);
CREATE TABLE item (id INTEGER PRIMARY KEY, org INTEGER, is_public INTEGER, parent_id INTEGER, owner_id DECIMAL(10, 0));
CREATE TABLE remark (id INTEGER PRIMARY KEY, item_id INTEGER, project_id INTEGER,
    FOREIGN KEY (item_id) REFERENCES item (id), FOREIGN KEY (project_id) REFERENCES project (id));
INSERT INTO item VALUES (1, 1, 1, NULL, 4), (2, 2, 0, 1, 5);
INSERT INTO remark VALUES (1, 1, NULL);
";

const TENANTS: &str = "
- {data_type: Tenant, identifier: acme, id: 1, partner: north}
- {data_type: Tenant, identifier: bolt, id: 2}";

#[tokio::test]
async fn each_company_that_a_user_could_make_active_counts() {
    let policy = "
- {data_type: Group, identifier: one, access_rights: {item: {methods: [GET], filters: {org: [1]}}}}
- {data_type: Group, identifier: seller, access_rights: {item: {methods: [GET]}}}
- {data_type: RecordRule, identifier: own, model: item, groups: [seller], rule: Q(org=cid)}
- {data_type: User, identifier: ann, id: 1, groups: [one, core_admin], companies: [1, 2]}
- {data_type: User, identifier: hana, id: 2, groups: [seller, core_admin], companies: [1]}
- {data_type: User, identifier: both, id: 3, groups: [seller, core_admin], companies: [2, 1]}
- {data_type: User, identifier: bob, id: 4, companies: [1, 2]}";
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, policy).await;
        let [ann, hana, both] = ["ann", "hana", "both"].map(|user| world.user(user));
        let seller = || DataAccess::new("seller");
        denies(&world, hana.admin().assign("bob", seller()), "rows of `item`").await;
        denies(&world, ann.admin().assign("ann", seller()), "rows of `item`").await;
        both.admin().assign("bob", seller()).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn can_carries_the_want_of_a_scope_or_a_role() {
    for (model, asked, has) in [
        (
            "item, access: [levels], public_field: is_public, public_needs_scope: true",
            "item__can='read'",
            "scopes: [1]",
        ),
        ("project, access: [projects], project_field: id", "project__can='create'", "role: admin"),
    ] {
        let policy = format!(
            "
- {{data_type: Model, model: {model}}}
- {{data_type: Group, identifier: staff, features: [remark.view]}}
- {{data_type: RecordRule, identifier: follow, model: remark, groups: [staff], rule: Q({asked})}}
- {{data_type: User, identifier: ann, groups: [staff, core_admin]}}
- {{data_type: User, identifier: kim, groups: [staff, core_admin], {has}}}"
        );
        let same = if has.starts_with("role") {
            "Q(project__can='create') | Q(project__id=1)"
        } else {
            "Q(item__is_public=1)"
        };
        on_each_database(async |scratch| {
            let world = stored(scratch, SCHEMA, &policy).await;
            let [ann, kim] = ["ann", "kim"].map(|user| world.user(user));
            let rule = |text: &str| RecordRule::new("mine", "remark", text).groups(["staff"]);
            denies(&world, ann.admin().create(rule(same)), "read rows of `remark`").await;
            kim.admin().create(rule(&format!("Q({asked}) & Q(id=1)"))).await.unwrap();
        })
        .await;
    }
}

#[tokio::test]
async fn a_scope_is_not_given_where_holding_any_opens_public_rows() {
    let policy = "
- {data_type: Model, model: item, access: [groups, levels], public_field: is_public, public_needs_scope: true}
- {data_type: Group, identifier: staff, features: [item.view]}
- {data_type: User, identifier: ann, groups: [staff, core_admin]}
- {data_type: User, identifier: kim, groups: [staff, core_admin], scopes: [1]}";
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, policy).await;
        let [ann, kim] = ["ann", "kim"].map(|user| world.user(user));
        let scoped = |user: User| user.scopes([1]);
        denies(&world, edit(&ann.admin(), "ann", scoped), "the scope `1`").await;
        edit(&kim.admin(), "ann", scoped).await.unwrap();
        assert_eq!(rows(&ann, "SELECT id FROM item").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn a_lent_right_is_not_given_for_good_by_widening_a_wall() {
    let policy = format!(
        "{TENANTS}
- {{data_type: Model, model: item, tenant_field: org}}
- {{data_type: Group, identifier: reader, features: [item.view]}}
- {{data_type: User, identifier: al, tenant: acme, groups: [reader]}}
- {{data_type: User, identifier: res, tenant: acme, tier: partner, partner: north, groups: [reader]}}
- {{data_type: User, identifier: boss, tier: system, groups: [core_admin, reader]}}
- {{data_type: User, identifier: temp, tier: system, groups: [core_admin], data_access: [{{group: reader, valid_until: 2040-01-11}}]}}"
    );
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &policy).await;
        let [temp, boss] = ["temp", "boss"].map(|user| world.user(user));
        let (temp, boss, lapsed) = (temp.admin(), boss.admin(), "after 2040-01-11");
        let (raise, north) =
            (|user: User| user.tier(Tier::System), |it: Tenant| it.partner("north"));
        denies(&world, edit(&temp, "al", raise), lapsed).await;
        denies(&world, edit(&temp, "al", |user: User| user.tenant("bolt")), lapsed).await;
        denies(&world, edit(&temp, "bolt", north), lapsed).await;
        edit(&temp, "al", |user: User| user.name("Al")).await.unwrap();
        edit(&boss, "al", raise).await.unwrap();
        edit(&boss, "bolt", north).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn shares_are_not_given_by_a_new_partner_nor_under_a_limited_elevation() {
    let policy = format!(
        "{TENANTS}
- {{data_type: Model, model: item, access: [levels], tenant_field: org, shareable: true}}
- {{data_type: Group, identifier: audit}}
- {{data_type: RowShare, model: item, row: 2, group: audit, access: view}}
- {{data_type: User, identifier: res, tenant: acme, tier: partner, partner: north, groups: [audit]}}
- {{data_type: User, identifier: op, tier: system, groups: [core_admin]}}
- {{data_type: User, identifier: aud, tier: system, groups: [core_admin, audit]}}"
    );
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &policy).await;
        let [op, aud] = ["op", "aud"].map(|user| world.user(user));
        let (op, shared, north) =
            (op.admin(), "shared with `audit`", |it: Tenant| it.partner("north"));
        denies(&world, edit(&op, "bolt", north), shared).await;
        let elevated = Elevation::new("report").tables(["item"]);
        denies(&world, elevated.run(op.assign("op", DataAccess::new("audit"))), shared).await;
        edit(&aud.admin(), "bolt", north).await.unwrap();
        assert_eq!(rows(&world.user("res"), "SELECT id FROM item").await, ["2"]);
    })
    .await;
}

#[tokio::test]
async fn another_spelling_of_an_id_owns_nothing_in_a_decimal_column() {
    let policy = "
- {data_type: Group, identifier: staff, features: [item.view]}
- {data_type: RecordRule, identifier: own, model: item, rule: Q(owner_id=uid)}";
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, policy).await;
        for (id, owned) in [("4", 1), ("4.0", 0), ("04", 0), ("4e0", 0)] {
            let db = world.guard.connect(Principal::builder(id).groups(["staff"]).build());
            assert_eq!(rows(&db, "SELECT id FROM item").await.len(), owned, "{id}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_rule_cannot_test_an_unreadable_tree_nor_copy_another_tenants_test() {
    let policy = format!(
        "{TENANTS}
- {{data_type: Group, identifier: staff, features: [remark.view]}}
- {{data_type: Group, identifier: all, features: [remark.view, item.view]}}
- {{data_type: FieldLock, identifier: open, tenant: bolt, model: remark, fields: [item_id], when: Q(item__is_public=1)}}
- {{data_type: User, identifier: ann, tenant: acme, groups: [staff, core_admin]}}
- {{data_type: User, identifier: kim, tenant: acme, groups: [all, core_admin]}}"
    );
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &policy).await;
        let [ann, kim] = ["ann", "kim"].map(|user| world.user(user));
        let tree = || RecordRule::new("spy", "remark", "Q(item__child_of=[1])");
        let copy = || {
            rowguard::policy::FieldLock::new("spy", "remark", ["item_id"], "Q(item__is_public=1)")
        };
        denies(&world, ann.admin().create(tree()), "test `item`").await;
        denies(&world, ann.admin().create(copy()), "test `item`").await;
        kim.admin().create(tree()).await.unwrap();
        kim.admin().create(copy()).await.unwrap();
    })
    .await;
}
