//! Two administrators cannot put together what neither holds.

use rowguard::policy::{DataAccess, Group, Level, Method, RecordRule, User};

use super::{day, denies, edit, get, remove, stored};
use crate::support::{on_each_database, rows};

const SCHEMA: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, company INTEGER);
CREATE TABLE doc (id INTEGER PRIMARY KEY, scope_id INTEGER);
INSERT INTO ticket VALUES (1, 14), (2, 15);
INSERT INTO doc VALUES (1, 1), (2, 2);
";

/// Ann reaches company 14 by `rule`. The others have what would reach 15, and no group that uses it.
fn policy(rule: &str) -> String {
    format!(
        "
- {{data_type: Model, model: doc, access: [groups, levels], scope_field: scope_id, shareable: true}}
- {{data_type: Group, identifier: lent, tenant: acme}}
- {{data_type: RowShare, model: doc, row: 2, group: lent, access: view}}
- {{data_type: Tenant, identifier: acme, id: 1}}
- {{data_type: Group, identifier: desk, access_rights: {{ticket: {{methods: [GET]}}}}}}
- {{data_type: Group, identifier: library, access_rights: {{doc: {{methods: [GET]}}}}}}
- {{data_type: RecordRule, identifier: theirs, model: ticket, groups: [desk], rule: '{rule}'}}
- {{data_type: Group, identifier: idle, tenant: acme}}
- {{data_type: Group, identifier: scoped, tenant: acme}}
- {{data_type: Group, identifier: senior, tenant: acme}}
- {{data_type: User, identifier: ann, id: 1, tenant: acme, groups: [core_admin, desk, library],
    companies: [14], contact_id: 14, attributes: {{company: 14}}, scopes: [1]}}
- {{data_type: User, identifier: far, id: 2, tenant: acme, groups: [idle],
    companies: [15], contact_id: 15, attributes: {{company: 15}}}}
- {{data_type: User, identifier: sco, id: 3, tenant: acme, groups: [scoped], scopes: [2]}}
- {{data_type: User, identifier: sen, id: 4, tenant: acme, groups: [senior], level: admin}}
- {{data_type: User, identifier: sys, id: 5, tier: system, level: superuser}}
"
    )
}

#[tokio::test]
async fn a_value_that_rules_read_opens_no_rows_by_way_of_a_group() {
    type Setter = fn(User, i32) -> User;
    let cases: [(&str, Setter); 4] = [
        ("Q(company__in=cids)", |user, id| user.companies([id])),
        ("Q(company=cid)", |user, id| user.companies([id])),
        ("Q(company=contact_id)", |user, id| user.contact_id(id)),
        ("Q(company=user.company)", |user, id| user.attribute("company", id)),
    ];
    for (rule, set) in cases {
        on_each_database(async |scratch| {
            let world = stored(scratch, SCHEMA, &policy(rule)).await;
            let ann = world.user("ann");
            let ann = ann.admin();
            let blind = Group::new("blind").rights("ticket", get().filter("id", Vec::<i32>::new()));
            ann.create(blind).await.unwrap();
            let accomplice = set(User::new("bob").id(9).groups(["blind", "core_admin"]), 14);
            ann.create(accomplice).await.unwrap();
            let bob = world.user("bob");
            denies(&world, edit(&bob.admin(), "bob", |user| set(user, 15)), "beyond").await;

            let imply_desk = |group: Group| group.implied_groups(["desk"]);
            denies(&world, edit(&ann, "idle", imply_desk), "read rows of `ticket`").await;
            edit(&ann, "blind", imply_desk).await.unwrap();
            assert_eq!(rows(&bob, "SELECT id FROM ticket").await, ["1"]);
        })
        .await;
    }
}

#[tokio::test]
async fn nor_does_a_scope_a_level_or_a_share() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &policy("Q(company__in=cids)")).await;
        let ann = world.user("ann");
        let imply_library = |group: Group| group.implied_groups(["library"]);
        for group in ["scoped", "senior", "lent"] {
            denies(&world, edit(&ann.admin(), group, imply_library), "rows of `doc`").await;
        }
        edit(&ann.admin(), "idle", imply_library).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn nor_does_a_rule_that_comes_to_read_it() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &policy("Q(company__in=cids)")).await;
        let (ann, sys) = (world.user("ann"), world.user("sys"));
        let shut = RecordRule::new("shut", "ticket", "Q(id=0)").groups(["idle"]).tenant("acme");
        sys.admin().create(shut).await.unwrap();
        edit(&sys.admin().in_tenant("acme"), "idle", |it: Group| it.rights("ticket", get()))
            .await
            .unwrap();
        let like_hers =
            || RecordRule::new("open", "ticket", "Q(company__in=cids)").groups(["idle"]);
        denies(&world, ann.admin().create(like_hers()), "read rows of `ticket`").await;
        edit(&sys.admin(), "far", |user: User| user.companies([14])).await.unwrap();
        ann.admin().create(like_hers()).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_tenant_keeps_an_administrator() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &policy("Q(company__in=cids)")).await;
        let (ann, sys) = (world.user("ann"), world.user("sys"));
        let (ann, words) = (ann.admin(), "no administrator");
        denies(&world, remove::<User>(&ann, "ann"), words).await;
        denies(&world, ann.unassign("ann", "core_admin"), words).await;
        denies(&world, ann.assign("ann", DataAccess::new("core_admin").valid_until(day(9))), words)
            .await;
        denies(&world, edit(&ann, "ann", |it: User| it.active(false)), words).await;
        denies(&world, edit(&ann, "ann", |it: User| it.level(Level::Blocked)), words).await;

        ann.create(Group::new("chiefs").implied_groups(["core_admin"])).await.unwrap();
        ann.assign("ann", DataAccess::new("chiefs")).await.unwrap();
        ann.unassign("ann", "core_admin").await.unwrap();
        denies(&world, edit(&ann, "chiefs", |_| Group::new("chiefs")), words).await;

        ann.create(User::new("heir").id(9).groups(["chiefs"]).active(false)).await.unwrap();
        denies(&world, remove::<User>(&ann, "ann"), words).await;
        edit(&ann, "heir", |it: User| it.active(true)).await.unwrap();
        remove::<User>(&ann, "ann").await.unwrap();
        // As before deleting the tenant.
        remove::<User>(&sys.admin(), "heir").await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_rule_that_no_row_meets_is_no_cover() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &policy("Q(company__in=cids)")).await;
        let ann = world.user("ann");
        let ann = ann.admin();
        ann.create(RecordRule::new("none", "ticket", "~Q()")).await.unwrap();
        let deleting = get().methods([Method::Get, Method::Delete]);
        denies(&world, ann.create(Group::new("wide").rights("ticket", deleting)), "delete rows")
            .await;
        ann.create(Group::new("wide").rights("ticket", get())).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn holding_a_group_is_not_reaching_what_is_shared_with_it() {
    on_each_database(async |scratch| {
        let lender =
            "- {data_type: Group, identifier: readers, tenant: acme, implied_groups: [library]}
- {data_type: User, identifier: len, id: 6, tenant: acme, groups: [core_admin, lent]}";
        let world = stored(scratch, SCHEMA, &(policy("Q(company__in=cids)") + lender)).await;
        let (len, sys) = (world.user("len"), world.user("sys"));
        let lend = |group: Group| group.implied_groups(["library", "lent"]);
        denies(&world, edit(&len.admin(), "readers", lend), "shared with `lent`").await;
        sys.admin().assign("len", DataAccess::new("library")).await.unwrap();
        edit(&len.admin(), "readers", lend).await.unwrap();
    })
    .await;
}
