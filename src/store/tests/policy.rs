use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use rowguard_entity::{audit, record};
use rowguard_migration::{Migrator, MigratorTrait};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, EntityTrait, PaginatorTrait};

use super::links::{tag, tags};
use super::{Scratch, on_each_database};
use crate::policy::compiled::{Name, PROJECT_MODEL};
use crate::policy::{
    AccessGroupTemplate, Flag, Group, Kind, Policy, Record, RecordKey, ShareAccess, Tag, Tenant,
    User,
};
use crate::schema::Scalar::{self, Integer, Text};
use crate::schema::links::Link;
use crate::schema::{Flavor, Known, Reader, Schema};
use crate::store::{Settings, Store, SyncReport, links};
use crate::{DatabaseAudit, Error};

const BASE: &str = "
- {data_type: Model, model: doc, taggable: true, shareable: true, access: [groups, levels]}
- {data_type: Group, identifier: staff}
- {data_type: User, identifier: ann, id: 1, groups: [staff], role: guest}
";
const WEST: &str = "- {data_type: Tag, identifier: west}\n";
const TAGGED: &str = "- {data_type: RowTag, model: doc, row: 1, tag: west}\n";

fn files(extra: &[&str]) -> Policy {
    Policy::from_yaml(&format!("{BASE}{}", extra.concat())).unwrap()
}

fn key(kind: Kind, identifier: &str) -> RecordKey {
    RecordKey::new(kind, None, identifier)
}

/// Created, updated, deleted, kept and skipped.
fn counts(report: SyncReport) -> [usize; 5] {
    [report.created, report.updated, report.deleted, report.kept.len(), report.skipped.len()]
}

/// Refreshes only when told to.
fn manual() -> Settings {
    Settings { refresh_interval: Duration::from_secs(3_600), ..Settings::default() }
}

async fn run(db: &DatabaseConnection, sql: &str) {
    db.execute_unprepared(sql).await.unwrap();
}

async fn schema(db: &DatabaseConnection) -> Arc<Schema> {
    let reader = Reader { entities: Vec::new(), known: Known::Everything, flavor: Flavor::Own };
    Arc::new(reader.read(db).await.unwrap())
}

async fn open(db: &DatabaseConnection, settings: Settings) -> Arc<Store> {
    Store::open(db.clone(), schema(db).await, settings).await.unwrap()
}

async fn database(scratch: &Scratch) -> DatabaseConnection {
    let db = scratch.migrated().await;
    run(&db, "CREATE TABLE doc (id INTEGER PRIMARY KEY, size INTEGER)").await;
    run(&db, "INSERT INTO doc (id) VALUES (1), (2)").await;
    db
}

async fn put(store: &Store, record: impl Into<Record>) -> Result<i64, Error> {
    let mut change = store.change().await?;
    change.put(record);
    change.validate()?.commit(None).await
}

async fn delete(store: &Store, key: RecordKey) -> Result<i64, Error> {
    let mut change = store.change().await?;
    change.delete(key);
    change.validate()?.commit(None).await
}

fn groups_of_ann(store: &Store) -> usize {
    store.snapshot().unwrap().user(&1.into()).unwrap().assignments.len()
}

#[allow(dead_code, reason = "it only has to compile")]
fn futures_are_send(store: &Arc<Store>, policy: &Policy) -> impl Send {
    let fixed = Store::fixed(store.db.clone(), store.schema(), policy, manual());
    let open = Store::open(store.db.clone(), store.schema(), manual());
    let change = put(store, Tag::new("west"));
    (fixed, open, change, store.sync(policy), store.preview(policy), store.refresh())
}

#[tokio::test]
async fn sync_is_idempotent_atomic_and_audited_once() {
    on_each_database(async |scratch| {
        let db = database(scratch).await;
        let (sink, mut settings) = (DatabaseAudit::new(db.clone()), manual());
        settings.audit.add(sink.clone());
        let store = open(&db, settings).await;
        let policy = files(&[WEST, TAGGED]);
        assert_eq!(store.preview(&policy).await.unwrap().users().count(), 1);
        assert_eq!(counts(store.sync(&policy).await.unwrap()), [5, 0, 0, 0, 0]);
        let snapshot = store.snapshot().unwrap();

        assert!(matches!(store.sync(&files(&[TAGGED])).await, Err(Error::Policy(_))));
        let again = store.sync(&policy).await.unwrap().to_string();
        assert_eq!(again, "revision 1: 0 created, 0 updated, 0 deleted, 5 unchanged");
        store.refresh().await.unwrap();
        assert!(Arc::ptr_eq(&snapshot, &store.snapshot().unwrap()));
        sink.flush().await;
        assert_eq!(audit::Entity::find().count(&db).await, Ok(5));
    })
    .await;
}

#[tokio::test]
async fn run_time_edits_last_until_the_file_changes() {
    on_each_database(async |scratch| {
        let db = database(scratch).await;
        let store = open(&db, manual()).await;
        store.sync(&files(&[WEST, TAGGED])).await.unwrap();
        put(&store, User::new("ann").id(1)).await.unwrap();
        put(&store, Group::new("night")).await.unwrap();
        delete(&store, key(Kind::Tag, "west")).await.unwrap();

        let restarted = open(&db, manual()).await;
        assert_eq!(counts(restarted.sync(&files(&[WEST, TAGGED])).await.unwrap()), [0, 0, 0, 2, 0]);
        assert_eq!(groups_of_ann(&restarted), 0);
        assert!(tags(&db, Integer(1)).await.is_empty());

        let changed = Policy::from_yaml(&BASE.replace("[staff]", "[staff, night]")).unwrap();
        assert_eq!(restarted.sync(&changed).await.unwrap().updated, 1);
        assert_eq!(groups_of_ann(&restarted), 2);
        restarted.sync(&Policy::new()).await.unwrap();
        assert_eq!(restarted.stored().await.unwrap().of_kind(Kind::Group).count(), 1);
        assert!(restarted.snapshot().unwrap().users().next().is_none());
    })
    .await;
}

#[tokio::test]
async fn a_row_fact_is_imported_once_and_goes_with_its_record() {
    on_each_database(async |scratch| {
        let db = database(scratch).await;
        let store = open(&db, manual()).await;
        let share =
            |to| format!("- {{data_type: RowShare, model: doc, row: 3, user: ann, access: {to}}}");
        let policy = files(&[WEST, TAGGED, &share("admin")]);
        assert_eq!(counts(store.sync(&policy).await.unwrap()), [5, 0, 0, 0, 1]);
        links::detach(&db, Link::Tag, "doc", &[Integer(1)], None).await.unwrap();
        tag(&db, &[Integer(2)], "west").await.unwrap();
        run(&db, "INSERT INTO doc (id) VALUES (3)").await;
        assert_eq!(counts(store.sync(&policy).await.unwrap()), [1, 0, 0, 0, 0]);
        assert!(tags(&db, Integer(1)).await.is_empty());

        let narrowed = files(&[WEST, TAGGED, &share("view")]);
        assert_eq!(counts(store.sync(&narrowed).await.unwrap()), [0, 1, 0, 0, 0]);
        assert_eq!(links::shares(&db, "doc", &Integer(3)).await.unwrap()[0].1, ShareAccess::View);
        store.sync(&files(&[WEST])).await.unwrap();
        assert!(links::shares(&db, "doc", &Integer(3)).await.unwrap().is_empty());
        assert_eq!(tags(&db, Integer(2)).await, ["west"]);
        store.sync(&files(&[])).await.unwrap();
        assert!(tags(&db, Integer(2)).await.is_empty());
    })
    .await;
}

#[tokio::test]
async fn a_changed_role_does_not_bring_back_a_membership() {
    on_each_database(async |scratch| {
        let db = database(scratch).await;
        run(&db, "CREATE TABLE project (id INTEGER PRIMARY KEY)").await;
        let store = open(&db, manual()).await;
        let members = "- {data_type: Model, model: project, access: [projects], project_field: id}
- {data_type: ProjectMember, user: ann, project_id: 1}
- {data_type: ProjectMember, user: ann, project_id: 2}\n";
        store.sync(&files(&[members])).await.unwrap();
        links::detach(&db, Link::Member, PROJECT_MODEL, &[Integer(1)], None).await.unwrap();
        let role = "- {data_type: Role, identifier: guest, can_read: true, can_update: true}";
        store.sync(&files(&[members, role])).await.unwrap();
        assert!(links::members(&db, &Integer(1)).await.unwrap().is_empty());
        assert!(links::members(&db, &Integer(2)).await.unwrap()[0].1.contains(Flag::Update));

        delete(&store, key(Kind::User, "ann")).await.unwrap();
        store.sync(&files(&[members])).await.unwrap();
        assert!(links::members(&db, &Integer(2)).await.unwrap().is_empty());
    })
    .await;
}

#[tokio::test]
async fn a_fixed_policy_needs_the_tables_only_for_links() {
    on_each_database(async |scratch| {
        let db = scratch.connect().await;
        let (uuid, backend) = (uuid::Uuid::from_u128(0xab), db.get_database_backend());
        let (ty, value) = match backend {
            DbBackend::Postgres => ("uuid", format!("'{uuid}'")),
            DbBackend::MySql => ("binary(16)", format!("x'{}'", uuid.simple())),
            _ => ("uuid_text", format!("x'{}'", uuid.simple())),
        };
        run(&db, "CREATE TABLE doc (id VARCHAR(9) PRIMARY KEY)").await;
        run(&db, &format!("CREATE TABLE note (id {ty} PRIMARY KEY)")).await;
        run(&db, "INSERT INTO doc VALUES ('1'), ('ABC')").await;
        run(&db, &format!("INSERT INTO note VALUES ({value})")).await;
        let schema = schema(&db).await;
        let fixed = async |policy| Store::fixed(db.clone(), schema.clone(), policy, manual()).await;
        let more = format!(
            "- {{data_type: RowTag, model: doc, row: abc, tag: west}}
- {{data_type: Model, model: note, taggable: true}}
- {{data_type: RowTag, model: note, row: '{uuid}', tag: west}}"
        );
        let (empty, policy) = (Policy::new(), files(&[WEST, TAGGED, &more]));

        assert!(fixed(&empty).await.unwrap().sync(&empty).await.is_err());
        assert!(fixed(&policy).await.unwrap_err().to_string().contains("run the migrations"));
        Migrator::up(&db, None).await.unwrap();
        fixed(&policy).await.unwrap();
        assert_eq!(tags(&db, Text("1".into())).await, ["west"]);
        assert!(tags(&db, Text("abc".into())).await.is_empty());
        let on_note = links::tags(&db, "note", &Scalar::Uuid(uuid)).await.unwrap();
        assert_eq!(on_note, [Name::new(None, "west")]);
        assert_eq!(record::Entity::find().count(&db).await, Ok(0));
    })
    .await;
}

#[tokio::test]
async fn another_process_follows_a_user_without_recompiling() {
    on_each_database(async |scratch| {
        let store = open(&database(scratch).await, manual()).await;
        store.sync(&files(&[])).await.unwrap();
        let settings = Settings { refresh_interval: Duration::from_millis(10), ..manual() };
        let other = open(&scratch.connect().await, settings).await;
        let before = other.snapshot().unwrap();

        assert!(put(&store, User::new("bob").id(1)).await.is_err());
        assert!(put(&store, User::new("bob").groups(["nobody"])).await.is_err());
        assert!(put(&store, User::new("b".repeat(600))).await.is_err());
        assert_eq!(put(&store, User::new("ann").id(1)).await.unwrap(), 2);
        assert_eq!(groups_of_ann(&store), 0);
        while groups_of_ann(&other) > 0 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        assert!(Arc::ptr_eq(&before.policy, &other.snapshot().unwrap().policy));
    })
    .await;
}

#[tokio::test]
async fn a_change_that_only_a_full_load_would_refuse_is_refused() {
    on_each_database(async |scratch| {
        let store = open(&database(scratch).await, manual()).await;
        let id = uuid::Uuid::from_u128(0xab).to_string();
        put(&store, User::new("ann").id(&id)).await.unwrap();
        let twin = put(&store, User::new("bob").id(id.to_uppercase())).await;
        assert!(matches!(twin, Err(Error::Policy(_))));
    })
    .await;
}

#[tokio::test]
async fn a_groups_shares_go_with_it_unless_it_is_built_in() {
    on_each_database(async |scratch| {
        let db = database(scratch).await;
        let store = open(&db, manual()).await;
        let shares = "- {data_type: Group, identifier: night}
- {data_type: Group, identifier: core_portal, name: Customers}
- {data_type: RowShare, model: doc, row: 1, group: night, access: view}
- {data_type: RowShare, model: doc, row: 2, group: core_portal, access: view}";
        store.sync(&files(&[shares])).await.unwrap();
        for (row, group, left) in [(1, "night", 0), (2, "core_portal", 1)] {
            delete(&store, key(Kind::Group, group)).await.unwrap();
            put(&store, Group::new(group)).await.unwrap();
            assert_eq!(links::shares(&db, "doc", &Integer(row)).await.unwrap().len(), left);
        }
    })
    .await;
}

#[tokio::test]
async fn concurrent_changes_lose_nothing() {
    on_each_database(async |scratch| {
        let first = open(&database(scratch).await, manual()).await;
        let stores = [first, open(&scratch.connect().await, manual()).await];
        put(&stores[0], User::new("ann")).await.unwrap();
        let ann = key(Kind::User, "ann");
        join_all((0..10).zip(stores.iter().cycle()).map(async |(scope, store)| {
            let mut change = store.change().await.unwrap();
            let stored = change.stored();
            let Some(Record::User(mut user)) = stored.record(&ann) else { panic!() };
            user.scopes.push(scope.into());
            change.put(user);
            let (committed, refreshed) = tokio::join!(
                change.validate().map_err(Error::from).unwrap().commit(None),
                store.refresh()
            );
            committed.and(refreshed).unwrap();
            assert!(
                store.snapshot().unwrap().user_named("ann").unwrap().scopes.contains(&scope.into())
            );
        }))
        .await;
        let change = stores[0].change().await.unwrap();
        assert_eq!(change.before().unwrap().user_named("ann").unwrap().scopes.len(), 10);
        assert_eq!(change.stored().entry(&ann).unwrap().revision, 11);
    })
    .await;
}

#[tokio::test]
async fn a_policy_that_stops_loading_goes_stale_and_sync_mends_it() {
    on_each_database(async |scratch| {
        let db = database(scratch).await;
        let newer = open(&db, manual()).await;
        newer.sync(&files(&[])).await.unwrap();
        let max_staleness = Duration::from_secs(1);
        let store = open(&db, Settings { max_staleness, ..manual() }).await;
        let rule = "- {data_type: RecordRule, identifier: r, name: r, model: doc, rule: Q(size=1)}";
        newer.sync(&files(&[rule])).await.unwrap();
        run(&db, "UPDATE rowguard_record SET body = '{' WHERE identifier = 'r'").await;

        assert!(matches!(store.refresh().await, Err(Error::Invalid(_))));
        assert_eq!(groups_of_ann(&store), 1);
        tokio::time::sleep(max_staleness).await;
        assert!(store.refresh().await.is_err() && store.snapshot().is_err());

        assert!(Store::open(db.clone(), schema(&db).await, manual()).await.is_err());
        let repair = Store::unloaded(db.clone(), schema(&db).await, manual()).await.unwrap();
        assert!(repair.snapshot().is_err());
        repair.sync(&files(&[])).await.unwrap();
        store.refresh().await.unwrap();
        assert_eq!(groups_of_ann(&store), 1);
    })
    .await;
}

#[tokio::test]
async fn recreated_tables_are_reloaded_and_a_newer_format_is_refused() {
    on_each_database(async |scratch| {
        let db = database(scratch).await;
        let store = open(&db, manual()).await;
        store.sync(&files(&[])).await.unwrap();
        Migrator::fresh(&db).await.unwrap();
        put(&*open(&db, manual()).await, Tag::new("east")).await.unwrap();
        store.refresh().await.unwrap();
        assert!(store.snapshot().unwrap().users().next().is_none());
        run(&db, "UPDATE rowguard_state SET format = 2").await;
        assert!(store.refresh().await.unwrap_err().to_string().contains("upgrade rowguard"));
    })
    .await;
}

#[tokio::test]
async fn templates_come_and_go_with_tenants() {
    on_each_database(async |scratch| {
        let templates = vec![AccessGroupTemplate::new("viewer").features(["doc.view"])];
        let store = open(&database(scratch).await, Settings { templates, ..manual() }).await;
        let shared = "- {data_type: AccessGroupTemplate, identifier: editor}\n";
        let acme = "- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: readers, tenant: acme, template: viewer}";
        let count =
            async || store.stored().await.unwrap().of_kind(Kind::AccessGroupTemplate).count();
        store.sync(&files(&[shared, acme])).await.unwrap();
        assert_eq!(count().await, 3);
        assert!(!store.sync(&files(&[shared, acme])).await.unwrap().changed());

        put(&store, Tenant::new("bolt", 2)).await.unwrap();
        put(&store, Group::new("readers").tenant("bolt").template("viewer")).await.unwrap();
        let readers = RecordKey::new(Kind::Group, Some("bolt"), "readers");
        let stored = store.stored().await.unwrap();
        let Some(Record::Group(group)) = stored.record(&readers) else { panic!() };
        assert_eq!(group.features.clone().unwrap(), ["doc.view"]);
        assert_eq!(count().await, 5);

        store.sync(&files(&[shared])).await.unwrap();
        assert!(delete(&store, key(Kind::Tenant, "bolt")).await.is_err());
        delete(&store, readers).await.unwrap();
        delete(&store, key(Kind::Tenant, "bolt")).await.unwrap();
        assert_eq!(count().await, 1);
    })
    .await;
}
