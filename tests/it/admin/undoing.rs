//! Whoever has narrowed their own rights by a rule or a lock may take that back.

use rowguard::policy::{DataAccess, FieldLock, Group, RecordRule, User};

use super::{denies, edit, get, remove, stored};
use crate::support::{denied, on_each_database, rows, write};

const SCHEMA: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, status VARCHAR(9));
INSERT INTO ticket VALUES (1, 'open'), (2, 'done'), (3, 'secret');
";

const POLICY: &str = r#"
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: desk, access_rights: {ticket: {methods: [GET, PATCH]}}}
- {data_type: RecordRule, identifier: public, tenant: acme, model: ticket, rule: ~Q(status="secret")}
- {data_type: User, identifier: ann, id: 1, tenant: acme, groups: [core_admin, desk]}
- {data_type: User, identifier: bob, id: 2, tenant: acme, groups: [core_admin, desk]}
- {data_type: User, identifier: sys, id: 3, tier: system, level: superuser}
"#;

fn saying(text: &'static str) -> impl Fn(RecordRule) -> RecordRule {
    move |rule| RecordRule::new(rule.identifier, "ticket", text)
}

#[tokio::test]
async fn its_author_corrects_or_deletes_a_mistyped_rule() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let (ann, bob, words) = (world.user("ann"), world.user("bob"), "rows of `ticket`");
        let (admin, seen) = (ann.admin(), async || rows(&bob, "SELECT id FROM ticket").await);
        admin.create(RecordRule::new("live", "ticket", "Q(status='opne')")).await.unwrap();
        assert!(seen().await.is_empty());
        denies(&world, remove::<RecordRule>(&bob.admin(), "live"), words).await;
        bob.admin().create(User::new("cy").id(9).groups(["desk"])).await.unwrap();
        edit(&admin, "live", saying("Q(status='oepn')")).await.unwrap();
        edit(&admin, "live", saying("Q(status='open')")).await.unwrap();
        assert_eq!(seen().await, ["1"]);
        remove::<RecordRule>(&admin, "live").await.unwrap();
        assert_eq!(seen().await, ["1", "2"]);

        // Changing another's rule does not make it hers.
        edit(&admin, "public", saying("~Q(status='secret') & Q(id=0)")).await.unwrap();
        denies(&world, remove::<RecordRule>(&admin, "public"), words).await;
        edit(&admin, "public", saying("~Q(status='secret')")).await.unwrap();
        assert_eq!(seen().await, ["1", "2"]);

        admin.create(FieldLock::new("frozen", "ticket", ["status"], "Q()")).await.unwrap();
        let close = "UPDATE ticket SET status = 'done' WHERE id = 1";
        denied(write(&ann, close).await);
        denies(&world, remove::<FieldLock>(&bob.admin(), "frozen"), "`ticket.status`").await;
        remove::<FieldLock>(&admin, "frozen").await.unwrap();
        assert_eq!(write(&ann, close).await, Ok(1));
    })
    .await;
}

#[tokio::test]
async fn what_was_granted_under_the_rule_does_not_outlive_it() {
    on_each_database(async |scratch| {
        let policy = POLICY.replace("[GET, PATCH]}", "[GET], filters: {id: [1]}}");
        let world = stored(scratch, SCHEMA, &policy).await;
        let (ann, sys) = (world.user("ann"), world.user("sys"));
        let admin = ann.admin();
        // While no row passes, reading all of them is no more than she holds.
        admin.create(RecordRule::new("none", "ticket", "Q(id=1) & Q(status='x')")).await.unwrap();
        admin.create(Group::new("wide").rights("ticket", get())).await.unwrap();
        admin.assign("ann", DataAccess::new("wide")).await.unwrap();
        denies(&world, remove::<RecordRule>(&admin, "none"), "rows of `ticket`").await;

        admin.unassign("ann", "wide").await.unwrap();
        remove::<Group>(&admin, "wide").await.unwrap();
        edit(&sys.admin().in_tenant("acme"), "none", |it: RecordRule| it.name("Seen"))
            .await
            .unwrap();
        denies(&world, remove::<RecordRule>(&admin, "none"), "rows of `ticket`").await;
        remove::<RecordRule>(&sys.admin().in_tenant("acme"), "none").await.unwrap();
        assert_eq!(rows(&ann, "SELECT id FROM ticket").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn a_rule_is_no_way_to_a_stronger_user() {
    on_each_database(async |scratch| {
        let policy = POLICY.replace("[GET, PATCH]}", "[GET], filters: {id: [1]}}")
            + "- {data_type: Group, identifier: all, access_rights: {ticket: {methods: [GET]}}}
- {data_type: User, identifier: big, id: 4, tenant: acme, groups: [all], active: false}";
        let world = stored(scratch, SCHEMA, &policy).await;
        let ann = world.user("ann");
        let (admin, revive) = (ann.admin(), |user: User| user.active(true));
        denies(&world, edit(&admin, "big", revive), "the user has").await;
        admin.create(RecordRule::new("one", "ticket", "Q(id=1)")).await.unwrap();
        edit(&admin, "big", revive).await.unwrap();
        denies(&world, remove::<RecordRule>(&admin, "one"), "rows of `ticket`").await;
    })
    .await;
}
