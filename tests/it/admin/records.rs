//! Listing and changing records, and who may.

use futures_util::future::join_all;
use rowguard::admin::{Action, Page, Resource};
use rowguard::policy::{
    AccessGroupTemplate, AccessRights, DataAccess, FieldLock, Group, Level, Method, ModelAccess,
    RecordRule, Tag, Tenant, User,
};
use rowguard::{Elevation, Error, Op, Principal, elevate};
use sea_orm::{ConnectionTrait, TransactionTrait};
use serde_json::json;

use super::{day, denies, edit, failure, get, invalid, names, not_found, remove, stored};
use crate::support::{World, denied, on_each_database, rows, try_rows, write};

const SCHEMA: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, owner_id INTEGER, status VARCHAR(20), cost INTEGER);
CREATE TABLE note (id INTEGER PRIMARY KEY, ticket_id INTEGER, FOREIGN KEY (ticket_id) REFERENCES ticket (id));
INSERT INTO ticket VALUES (1, 2, 'open', 10), (2, 3, 'open', 20), (3, 2, 'closed', 30);
";

const POLICY: &str = r#"
- {data_type: Model, model: ticket, taggable: true}
- data_type: Group
  identifier: boss
  features: ["*"]
  access_rights:
    "*": {methods: [GET, POST, PUT, PATCH, DELETE], full_attribute_access: true, full_filter_access: true}
- {data_type: Group, identifier: viewer, access_rights: {"*": {methods: [GET]}}}
- {data_type: Group, identifier: lister, features: [access_groups.list]}
- {data_type: Group, identifier: tagger, access_rights: {tags: {methods: [POST]}}}
- {data_type: User, identifier: boss, id: 1, groups: [boss]}
- {data_type: User, identifier: ann, id: 2}
- {data_type: User, identifier: vic, id: 3, groups: [viewer]}
- {data_type: User, identifier: lis, id: 4, groups: [lister, tagger]}
- {data_type: User, identifier: adm, id: 5, groups: [core_admin]}
- {data_type: User, identifier: root, id: 6, level: superuser}
- {data_type: User, identifier: gone, id: 7, groups: [core_admin], active: false}
"#;

#[tokio::test]
async fn an_administrator_who_holds_everything_does_all_ordinary_things() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let (boss, ann) = (world.user("boss"), world.user("ann"));
        let admin = boss.admin();
        let tickets = async || try_rows(&ann, "SELECT id FROM ticket").await;
        denied(tickets().await);

        admin.create(Group::new("support").implied_groups(["core_internal"])).await.unwrap();
        let access = ModelAccess::new("support", "Ticket", "support").allow([Op::Read, Op::Update]);
        assert_eq!(admin.create(access).await.unwrap().record.model, "ticket");
        admin.assign("ann", DataAccess::new("support")).await.unwrap();
        assert_eq!(tickets().await.unwrap(), ["1", "2", "3"]);

        let own = RecordRule::new("own", "ticket", "Q(owner_id=uid)").groups(["support"]);
        admin.create(own).await.unwrap();
        assert_eq!(tickets().await.unwrap(), ["1", "3"]);
        let wider = "Q(owner_id=uid) | Q(cost=user.cost) | Q(note__id=cid)";
        let rewrite = |mut rule: RecordRule| {
            rule.rule = wider.into();
            rule
        };
        edit(&admin, "own", rewrite).await.unwrap();
        let profile =
            |user: User| user.attribute("cost", 20).companies([9]).contact_id(4).scopes([1]);
        edit(&admin, "ann", profile).await.unwrap();
        assert_eq!(tickets().await.unwrap(), ["1", "2", "3"]);
        remove::<RecordRule>(&admin, "own").await.unwrap();

        admin.create(Tag::new("west")).await.unwrap();
        admin.create(Tag::new("east")).await.unwrap();
        edit(&admin, "support", |group: Group| group.tag_scopes(["west/*"])).await.unwrap();
        assert!(tickets().await.unwrap().is_empty());
        edit(&admin, "east", |tag: Tag| tag.parent("west")).await.unwrap();
        edit(&admin, "support", |group: Group| group.tag_scopes([""; 0])).await.unwrap();
        remove::<Tag>(&admin, "east").await.unwrap();

        admin
            .create(FieldLock::new("done", "ticket", ["cost"], "Q(status='closed')"))
            .await
            .unwrap();
        denied(write(&ann, "UPDATE ticket SET cost = 0 WHERE id = 3").await);
        assert_eq!(write(&ann, "UPDATE ticket SET cost = 0 WHERE id = 1").await, Ok(1));

        admin.create(User::new("bob").id(20).groups(["boss", "core_admin"])).await.unwrap();
        edit(&admin, "gone", |user: User| user.active(true)).await.unwrap();
        remove::<User>(&admin, "bob").await.unwrap();
        admin.unassign("ann", "support").await.unwrap();
        denied(tickets().await);
        remove::<ModelAccess>(&admin, "support").await.unwrap();
        remove::<Group>(&admin, "support").await.unwrap();
        assert_eq!(not_found(admin.get::<Group>("support").await), "Group `support` not found");
    })
    .await;
}

#[tokio::test]
async fn each_call_needs_its_own_right() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let page = Page::default();
        for user in ["boss", "adm", "root", "lis"] {
            world.user(user).admin().list::<Group>(page).await.unwrap();
        }
        let [ann, vic, lis, gone] = ["ann", "vic", "lis", "gone"].map(|user| world.user(user));
        denies(&world, ann.admin().list::<Group>(page), "`access_groups.list`").await;
        denies(&world, vic.admin().list::<User>(page), "`users.list`").await;
        denies(&world, vic.admin().audit_log(page), "`audit.list`").await;
        denies(&world, gone.admin().list::<Group>(page), "inactive").await;
        denies(&world, lis.admin().get::<Group>("boss"), "`access_groups.view`").await;
        denies(&world, lis.admin().create(Group::new("new")), "`access_groups.create`").await;
        denies(&world, lis.admin().assign("ann", DataAccess::new("lister")), "`users.update`")
            .await;
        let tag = lis.admin().create(Tag::new("west")).await.unwrap();
        denies(&world, lis.admin().update(tag.record, tag.revision), "`tags.update`").await;
        denies(&world, lis.admin().delete::<Tag>("west", tag.revision), "`tags.delete`").await;
        assert!(lis.admin().may(Action::List, Resource::Groups));
        assert!(!lis.admin().may(Action::List, Resource::Users));

        let visitor = world.guard.connect(Principal::anonymous());
        denies(&world, visitor.admin().list::<Group>(page), "not signed in").await;
        let ambient = world.guard.ambient();
        let (admin, su) = (ambient.admin(), || User::new("su").level(Level::Superuser));
        denies(&world, admin.create(su()), "no caller").await;
        let some = Elevation::new("seed").tables(["ticket", "users", "rowguard_record"]);
        denies(&world, some.run(admin.create(su())), "no caller").await;
        elevate(admin.create(su())).await.unwrap();

        let transaction = world.user("root").begin().await.unwrap();
        assert!(invalid(transaction.admin().create(Tag::new("t")).await).contains("transaction"));
    })
    .await;
}

#[tokio::test]
async fn the_methods_of_a_table_called_users_are_about_its_rows() {
    on_each_database(async |scratch| {
        let policy = "
- {data_type: Group, identifier: hr, access_rights: {users: {methods: [GET]}, tags: {methods: [GET]}}}
- {data_type: User, identifier: ann, groups: [hr]}";
        let world = stored(scratch, "CREATE TABLE users (id INTEGER PRIMARY KEY)", policy).await;
        let ann = world.user("ann");
        denies(&world, ann.admin().list::<User>(Page::default()), "`users.list`").await;
        ann.admin().list::<Tag>(Page::default()).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn lists_are_paged_and_have_the_built_in_groups() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let boss = world.user("boss");
        let admin = boss.admin();
        let page = admin.list::<Group>(Page::new(1, 1)).await.unwrap();
        let record = json!({"identifier": "core_admin", "name": "Administrator", "category": "Administration"});
        let item = json!({"record": record, "revision": 0, "read_only": false});
        assert_eq!(json!(page), json!({"items": [item], "total": 9}));
        assert!(admin.list::<Group>(Page::new(u32::MAX, 1)).await.unwrap().items.is_empty());
        for limit in [0, 1001] {
            assert!(invalid(admin.list::<Group>(Page::new(0, limit)).await).contains("1 to 1000"));
            assert!(invalid(admin.audit_log(Page::new(0, limit)).await).contains("1 to 1000"));
        }

        assert!(invalid(remove::<Group>(&admin, "core_portal").await).contains("built in"));
        assert!(invalid(admin.create(Group::new("core_portal")).await).contains("not available"));
        edit(&admin, "core_portal", |group: Group| group.rights("note", get())).await.unwrap();
        assert_eq!(names::<Group>(&admin).await.len(), 9);
        remove::<Group>(&admin, "core_portal").await.unwrap();
        assert_eq!(admin.get::<Group>("core_portal").await.unwrap().record.access_rights, None);
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn administrators_who_edit_one_group_at_once_lose_no_update() {
    on_each_database(async |scratch| {
        let raw = scratch.pool(4).await;
        let world = World::with(raw, SCHEMA, POLICY, |guard| guard.stored_policy()).await;
        let boss = world.user("boss");
        let read = boss.admin().get::<Group>("viewer").await.unwrap();

        let rename = |(user, name): (&str, &'static str)| {
            let (db, read) = (world.user(user), read.clone());
            tokio::spawn(
                async move { db.admin().update(read.record.name(name), read.revision).await },
            )
        };
        let outcomes = join_all([("boss", "A"), ("root", "B")].map(rename)).await;
        let (won, lost): (Vec<_>, Vec<_>) =
            outcomes.into_iter().map(Result::unwrap).partition(Result::is_ok);
        assert!(matches!(lost[..], [Err(Error::Conflict(_))]), "{lost:?}");
        let now = boss.admin().get::<Group>("viewer").await.unwrap();
        assert_eq!(won[0].as_ref().unwrap(), &now);
        let admin = boss.admin();
        let stale = failure(&world, admin.delete::<Group>("viewer", read.revision)).await;
        assert!(matches!(stale, Error::Conflict(_)));
        assert_eq!(admin.update(now.record.clone(), now.revision).await.unwrap(), now);

        let add = async |number: u8| loop {
            let with_feature = |mut group: Group| {
                group.features.get_or_insert_default().push(format!("f{number}"));
                group
            };
            match edit(&admin, "viewer", with_feature).await {
                Err(Error::Conflict(_)) => {}
                other => break other.unwrap(),
            }
        };
        join_all((0..4).map(add)).await;
        let mut features = admin.get::<Group>("viewer").await.unwrap().record.features.unwrap();
        features.sort();
        assert_eq!(features, ["f0", "f1", "f2", "f3"]);
    })
    .await;
}

#[tokio::test]
async fn an_invalid_change_is_refused_with_its_cause_and_changes_nothing() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let root = world.user("root");
        let admin = root.admin();
        let says = |error: Error, words: &str| {
            assert!(matches!(error, Error::Policy(_) | Error::Invalid(_)), "{error:?}");
            assert!(error.to_string().contains(words), "{error}");
        };
        let rule = RecordRule::new("r", "ticket", "Q(ownr_id=uid)");
        says(failure(&world, admin.create(rule)).await, "`owner_id`");
        let cycle = edit(&admin, "viewer", |group: Group| group.implied_groups(["viewer"]));
        says(failure(&world, cycle).await, "implies itself");
        says(
            failure(&world, admin.create(Group::new("viewer"))).await,
            "`viewer` is not available",
        );
        says(failure(&world, admin.create(Tag::new("a\0b"))).await, "NUL");
        says(failure(&world, admin.create(User::new("x").id(2))).await, "id `2` is not available");
        let two_types = User::new("x").groups(["core_internal", "core_portal"]);
        says(failure(&world, admin.create(two_types)).await, "cannot be both");
        let backwards = DataAccess::new("viewer").valid_from(day(2)).valid_until(day(1));
        says(failure(&world, admin.assign("ann", backwards)).await, "ends before it starts");
        denies(&world, admin.create(Tenant::new("acme", 1)), "`system` tier").await;

        admin.create(Tag::new("west")).await.unwrap();
        admin.create(Group::new("inner").tag_scopes(["west"])).await.unwrap();
        admin.create(Group::new("outer").implied_groups(["inner"])).await.unwrap();
        admin.create(RecordRule::new("r", "ticket", "Q(cost=1)").groups(["outer"])).await.unwrap();
        says(failure(&world, remove::<Tag>(&admin, "west")).await, "still used by Group `inner`");
        for (group, user) in
            [("inner", "Group `outer`"), ("outer", "RecordRule `r`"), ("viewer", "User `vic`")]
        {
            let error = failure(&world, remove::<Group>(&admin, group)).await;
            says(error, &format!("Group `{group}` is still used by {user}"));
        }
        remove::<RecordRule>(&admin, "r").await.unwrap();
        remove::<Group>(&admin, "outer").await.unwrap();
        remove::<Group>(&admin, "inner").await.unwrap();
        remove::<Tag>(&admin, "west").await.unwrap();

        // A change that cannot be logged is not made.
        world.raw.execute_unprepared("DROP TABLE rowguard_audit").await.unwrap();
        assert!(matches!(admin.create(Tag::new("east")).await, Err(Error::Database(_))));
        not_found(admin.get::<Tag>("east").await);
    })
    .await;
}

#[tokio::test]
async fn an_exclusive_group_without_dates_unlinks_its_category() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let boss = world.user("boss");
        let admin = boss.admin();
        for group in ["junior", "senior"] {
            admin.create(Group::new(group).category("Sales")).await.unwrap();
        }
        admin.create(Group::new("extra").category("Sales").exclusive(false)).await.unwrap();
        let assign = async |assignment: DataAccess| {
            admin.assign("vic", assignment).await.unwrap();
            let held = world.user("vic").permissions().unwrap();
            held.groups().collect::<Vec<_>>().join(" ")
        };
        let until = |group| DataAccess::new(group).valid_until(day(1));
        assert_eq!(assign(DataAccess::new("junior")).await, "junior viewer");
        assert_eq!(assign(DataAccess::new("senior")).await, "senior viewer");
        assert_eq!(assign(until("junior")).await, "junior senior viewer");
        assert_eq!(assign(DataAccess::new("extra")).await, "extra junior senior viewer");
        assert_eq!(assign(DataAccess::new("senior")).await, "senior viewer");
        assert_eq!(assign(DataAccess::new("core_portal")).await, "core_portal senior viewer");
        assert_eq!(assign(DataAccess::new("core_internal")).await, "core_internal senior viewer");
        assert_eq!(
            assign(DataAccess::new("viewer").valid_from(day(1))).await,
            "core_internal senior"
        );
        not_found(admin.assign("vic", DataAccess::new("nothing")).await);
        not_found(admin.unassign("nobody", "viewer").await);
    })
    .await;
}

#[tokio::test]
async fn a_group_copies_its_templates_rights_and_follows_only_its_name() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let boss = world.user("boss");
        let admin = boss.admin();
        let template = AccessGroupTemplate::new("reader").name("Reader").rights("ticket", get());
        admin.create(template).await.unwrap();
        let made = admin.create_from_template("reader", Group::new("g")).await.unwrap().record;
        assert_eq!(
            (made.template.unwrap(), made.template_name.unwrap()),
            ("reader".into(), "Reader".into())
        );
        admin.assign("ann", DataAccess::new("g")).await.unwrap();

        let deleting = AccessRights::new().methods([Method::Get, Method::Delete]);
        let alter =
            |template: AccessGroupTemplate| template.name("Cleaner").rights("ticket", deleting);
        edit(&admin, "reader", alter).await.unwrap();
        let name = async || admin.get::<Group>("g").await.unwrap().record.template_name.unwrap();
        assert_eq!(name().await, "Cleaner");
        remove::<AccessGroupTemplate>(&admin, "reader").await.unwrap();
        edit(&admin, "g", |group: Group| group.name("G")).await.unwrap();
        assert_eq!(name().await, "Cleaner");
        let ann = world.user("ann");
        assert_eq!(rows(&ann, "SELECT id FROM ticket").await.len(), 3);
        denied(write(&ann, "DELETE FROM ticket").await);
        let gone = failure(&world, admin.create_from_template("reader", Group::new("h"))).await;
        assert!(gone.to_string().contains("unknown template `reader`"), "{gone}");
    })
    .await;
}
