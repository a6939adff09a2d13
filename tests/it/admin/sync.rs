//! Files beside changes made at run time, templates for new tenants, and the audit sinks.

use std::sync::{Arc, Mutex};

use rowguard::admin::Page;
use rowguard::policy::{AccessGroupTemplate, DataAccess, Group, Policy, Tenant, User};
use rowguard::{AuditEvent, DatabaseAudit, Elevation, Error};
use sea_orm::TransactionTrait;

use super::{Hands, day, edit, get, invalid, names, not_found, stored};
use crate::support::{World, denied, on_each_database, rows, try_rows, unsupported, write};

const SCHEMA: &str = "CREATE TABLE doc (id INTEGER PRIMARY KEY);\nINSERT INTO doc VALUES (1)";
const POLICY: &str = "
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: reader, access_rights: {doc: {methods: [GET]}}}
- {data_type: User, identifier: root, id: 1, level: superuser, tier: system}
";
const ANN: &str = "- {data_type: User, identifier: ann, id: 2, groups: [reader]}";
const READ: &str = "SELECT id FROM doc";

#[tokio::test]
async fn a_sync_keeps_what_was_done_at_run_time_until_the_file_changes() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &format!("{POLICY}{ANN}")).await;
        let (root, ann) = (world.user("root"), world.user("ann"));
        let admin = root.admin();
        let sync = async |more: &str| {
            world.guard.sync(&Policy::from_yaml(&format!("{POLICY}{more}")).unwrap()).await
        };
        let again = sync(ANN).await.unwrap();
        assert_eq!((again.changed(), again.revision), (false, 1));

        admin.create(Group::new("made")).await.unwrap();
        let revoked = admin.unassign("ann", "reader").await.unwrap();
        let kept = sync(ANN).await.unwrap().kept;
        assert_eq!(kept.iter().map(ToString::to_string).collect::<Vec<_>>(), ["User `ann`"]);
        denied(try_rows(&ann, READ).await);

        let renamed = ANN.replace("id: 2", "id: 2, name: Ann");
        let broken = format!("{renamed}\n- {{data_type: User, identifier: bob, groups: [none]}}");
        assert!(matches!(sync(&broken).await, Err(Error::Policy(_))));
        denied(try_rows(&ann, READ).await);
        assert_eq!(sync(&renamed).await.unwrap().updated, 1);
        assert_eq!(rows(&ann, READ).await, ["1"]);
        let stale = admin.update(revoked.record, revoked.revision).await;
        assert!(matches!(stale, Err(Error::Conflict(_))));

        assert_eq!(sync("").await.unwrap().deleted, 1);
        not_found(admin.get::<User>("ann").await);
        admin.get::<Group>("made").await.unwrap();
        denied(write(&root, "DELETE FROM rowguard_record").await);
    })
    .await;
}

#[tokio::test]
async fn registered_templates_are_seeded_into_each_new_tenant() {
    on_each_database(async |scratch| {
        let template = AccessGroupTemplate::new("viewer").name("Viewer").rights("doc", get());
        let raw = scratch.connect().await;
        let world =
            World::with(raw, SCHEMA, POLICY, |guard| guard.stored_policy().template(template))
                .await;
        let root = world.user("root");
        let admin = root.admin();
        admin.create(Tenant::new("bolt", 2)).await.unwrap();
        assert_eq!(names::<AccessGroupTemplate>(&admin).await, ["acme:viewer", "bolt:viewer"]);

        let (acme, bolt) = (admin.in_tenant("acme"), admin.in_tenant("bolt"));
        for tenant in [&acme, &bolt] {
            tenant.create_from_template("viewer", Group::new("team")).await.unwrap();
        }
        edit(&bolt, "viewer", |it: AccessGroupTemplate| it.name("Onlooker")).await.unwrap();
        for (tenant, name) in [(&acme, "Viewer"), (&bolt, "Onlooker")] {
            assert_eq!(
                tenant.get::<Group>("team").await.unwrap().record.template_name.unwrap(),
                name
            );
        }
        bolt.create(User::new("bea").groups(["team"])).await.unwrap();
        assert_eq!(rows(&world.user("bea"), READ).await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn a_fixed_policy_cannot_be_changed() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let root = world.user("root");
        assert!(invalid(root.admin().create(Group::new("g")).await).contains("`stored_policy()`"));
        assert!(invalid(root.admin().members(1, Page::default()).await).contains("`projects`"));
    })
    .await;
}

#[tokio::test]
async fn each_sink_hears_of_each_event_once() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let (database, heard) = (DatabaseAudit::new(raw.clone()), Arc::new(Mutex::new(Vec::new())));
        let sink = {
            let heard = heard.clone();
            move |event: &AuditEvent| heard.lock().unwrap().push(serde_json::json!(event))
        };
        let world = World::with(raw, SCHEMA, &format!("{POLICY}{ANN}"), |guard| {
            guard.stored_policy().clock(Hands::new()).audit(database.clone()).audit(sink)
        })
        .await;
        let (root, ann) = (world.user("root"), world.user("ann"));
        let synced = std::mem::take(&mut *heard.lock().unwrap()).len();

        root.admin().unassign("ann", "reader").await.unwrap();
        denied(ann.admin().assign("ann", DataAccess::new("reader")).await);
        let transaction = ann.begin().await.unwrap();
        denied(try_rows(&transaction, READ).await);
        transaction.rollback().await.unwrap();
        unsupported(write(&ann, "DROP TABLE doc").await);
        assert_eq!(Elevation::new("report").run(rows(&ann, READ)).await, ["1"]);
        database.flush().await;

        let heard = heard.lock().unwrap().clone();
        let kinds: Vec<_> = heard.iter().map(|event| event["kind"].as_str().unwrap()).collect();
        assert_eq!(kinds, ["policy_changed", "denied", "denied", "unsupported", "elevated"]);
        assert_eq!(
            (&heard[0]["actor"], &heard[0]["before"]["groups"][0]),
            (&1.into(), &"reader".into())
        );
        assert!(heard[0]["after"].get("groups").is_none());
        assert_eq!((&heard[1]["actor"], &heard[1]["resource"]), (&2.into(), &"users".into()));
        assert_eq!(heard[4]["reason"], "report");

        let log = root.admin().audit_log(Page::new(0, 5)).await.unwrap();
        assert_eq!(log.total as usize, synced + 5);
        assert!(log.items.iter().all(|entry| entry.time == day(0)));
        assert_eq!(log.items.into_iter().rev().map(|entry| entry.event).collect::<Vec<_>>(), heard);
    })
    .await;
}
