//! Stores as released versions wrote them. `tests/cases/stores/README.md` says what is in each.

use rowguard::admin::Page;
use rowguard::policy::{AccessGroupTemplate, Group, Policy, Tag, User};
use rowguard::{Guard, Principal};
use sea_orm::DbBackend;

use super::{Hands, day, edit, names};
use crate::support::{denied, on_each_database, rows, run_script, try_rows, write};

macro_rules! format_1 {
    ($file:literal) => {
        include_str!(concat!("../../cases/stores/format-1/", $file))
    };
}

#[tokio::test]
async fn format_1_opens_whole() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let dump = match raw.get_database_backend() {
            DbBackend::Postgres => format_1!("postgres.sql"),
            DbBackend::MySql => format_1!("mariadb.sql"),
            _ => format_1!("sqlite.sql"),
        };
        let (invite, dump) = dump.split_once('\n').unwrap();
        run_script(&raw, dump).await;
        let clock = Hands::new();
        let builder = Guard::builder(raw.clone()).discover().migrate().stored_policy();
        let guard = builder.clock(clock.clone()).build().await.unwrap();
        let [root, ann, demoted, zoe] = [1, 2, 3, 4].map(|id| guard.connect(Principal::user(id)));

        // The same files change nothing, and undo nothing that was done at run time.
        let report =
            guard.sync(&Policy::from_yaml(format_1!("policy.yaml")).unwrap()).await.unwrap();
        assert!(!report.changed() && report.conflicts.is_empty(), "{report}");
        assert_eq!(
            Vec::from_iter(report.kept.iter().map(|it| &it.identifier)),
            ["revoked", "demoted"]
        );

        let admin = root.admin();
        assert_eq!(names::<Tag>(&admin).await, [":coast", ":west", "bolt:west coast"]);
        assert_eq!(
            names::<AccessGroupTemplate>(&admin).await,
            [":viewer", "acme:viewer", "bolt:viewer"]
        );
        assert_eq!(names::<User>(&admin).await, ["acme:ann", "acme:demoted", ":root", "bolt:zoë"]);
        let readers = admin.in_tenant("bolt").get::<Group>("readers").await.unwrap();
        assert_eq!(readers.record.template_name.as_deref(), Some("Viewer"));
        let logged = rows(&raw, "SELECT COUNT(*) FROM rowguard_audit").await;
        let log = admin.audit_log(Page::default()).await.unwrap();
        assert!(log.total > 25 && [log.items.len().to_string()] == *logged);

        let docs = "SELECT id FROM doc";
        assert_eq!(rows(&ann, docs).await, ["1", "2"]);
        assert!(ann.permissions().unwrap().has_feature("export"));
        assert_eq!(write(&ann, "UPDATE doc SET status = 'seen' WHERE id = 1").await, Ok(1));
        denied(write(&ann, "UPDATE doc SET status = 'seen' WHERE id = 2").await);
        assert_eq!(rows(&ann, "SELECT id FROM project").await, ["1"]);
        assert_eq!(rows(&demoted, docs).await, ["1"]);
        assert_eq!(rows(&zoe, docs).await, ["4"]);

        assert!(rows(&demoted, "SELECT id FROM project").await.is_empty());
        demoted.admin().accept_invite(invite.rsplit(' ').next().unwrap()).await.unwrap();
        assert_eq!(rows(&demoted, "SELECT id FROM project").await, ["1"]);
        edit(&admin, "ann", |user: User| user.name("Ann")).await.unwrap();
        clock.set(day(31));
        denied(try_rows(&zoe, docs).await);
    })
    .await;
}
