//! A tenant's own records see only its rows, and cost other tenants nothing.

use rowguard::policy::{FieldLock, Group, RecordRule, User};
use rowguard::{Guard, Principal};

use super::{edit, get, remove, stored};
use crate::support::{denied, on_each_database, rows, try_rows, write};

const SCHEMA: &str = "
CREATE TABLE article (id INTEGER PRIMARY KEY, title VARCHAR(9));
CREATE TABLE ticket (id INTEGER PRIMARY KEY, tenant_id INTEGER, article_id INTEGER, note VARCHAR(9), FOREIGN KEY (article_id) REFERENCES article (id));
CREATE TABLE reply (id INTEGER PRIMARY KEY, ticket_id INTEGER, article_id INTEGER, note VARCHAR(9), FOREIGN KEY (ticket_id) REFERENCES ticket (id), FOREIGN KEY (article_id) REFERENCES article (id));
CREATE TABLE folder (id INTEGER PRIMARY KEY, tenant_id INTEGER, parent_id INTEGER, name VARCHAR(9), FOREIGN KEY (parent_id) REFERENCES folder (id));
CREATE TABLE page (id INTEGER PRIMARY KEY, folder_id INTEGER, FOREIGN KEY (folder_id) REFERENCES folder (id));
CREATE TABLE label (id INTEGER PRIMARY KEY, tenant_id INTEGER, target INTEGER);
INSERT INTO label VALUES (1, 1, 1), (2, 2, 2), (3, NULL, 3);
INSERT INTO article VALUES (1, 'a'), (2, 'b'), (3, 'c');
INSERT INTO ticket VALUES (1, 1, 1, 'Refund'), (2, 2, 2, 'Refund');
INSERT INTO reply VALUES (1, 1, 1, 'Refund'), (2, 2, 2, 'Refund'), (3, NULL, 2, 'Refund');
INSERT INTO folder VALUES (1, 1, NULL, 'x'), (2, 1, 1, 'x'), (3, 2, 1, 'x'), (4, 2, 1, 'y'), (5, 1, 4, 'x');
INSERT INTO page VALUES (1, 2), (2, 3), (3, NULL);
";

const POLICY: &str = r#"
- {data_type: Model, model: ticket, tenant_field: tenant_id}
- {data_type: Model, model: folder, tenant_field: tenant_id}
- {data_type: Model, model: label, tenant_field: tenant_id, shared_rows: true}
- {data_type: Relation, model: label, name: article, fields: [target], to: article, reverse: labels}
- {data_type: Model, model: article, taggable: true}
- {data_type: RecordRule, identifier: replies, model: reply, rule: Q(ticket__can="read")}
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Tenant, identifier: bolt, id: 2}
- {data_type: Group, identifier: boss, features: ["*"]}
- {data_type: Group, identifier: desk, tenant: acme, name: Desk, access_rights: {ticket: {methods: [GET]}}}
- {data_type: Group, identifier: desk, tenant: bolt, name: Agents, access_rights: {ticket: {methods: [GET]}}}
- {data_type: Tag, identifier: hot, tenant: acme}
- {data_type: Tag, identifier: hot, tenant: bolt}
- {data_type: RowTag, model: article, row: 1, tag: hot, tenant: acme}
- {data_type: RowTag, model: article, row: 2, tag: hot, tenant: bolt}
- {data_type: User, identifier: ada, id: 1, tenant: acme, groups: [boss]}
- {data_type: User, identifier: bea, id: 2, tenant: bolt, groups: [boss]}
- {data_type: User, identifier: al, id: 3, tenant: acme, groups: [desk]}
- {data_type: User, identifier: bo, id: 4, tenant: bolt, groups: [desk]}
- {data_type: User, identifier: sys, id: 5, tier: system, level: superuser}
"#;

#[tokio::test]
async fn the_paths_of_its_rules_stop_at_the_wall() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let (ada, sys) = (world.user("ada"), world.user("sys"));
        for (table, rule, own, shared) in [
            ("article", "Q(ticket__note__startswith='R')", "1", "1 2"),
            ("article", "~Q(ticket__note__startswith='R')", "2 3", "3"),
            ("article", "Q(reply__note='Refund')", "1", "1 2"),
            ("article", "Q(reply__ticket__note='Refund')", "1", "1 2"),
            ("page", "Q(folder__name='x')", "1", "1 2"),
            ("page", "Q(folder__name__isnull=True)", "2 3", "3"),
            ("page", "~Q(folder__name=user.missing)", "", ""),
            ("page", "Q(folder_id__child_of=1)", "1", "1 2"),
            ("page", "Q(folder__self_or_ancestor=1)", "1", "1 2"),
            ("folder", "Q(self_or_ancestor__name='y')", "", "5"),
            (
                "folder",
                "Q(self_or_ancestor__parent_id=1, self_or_ancestor__id__lt=F('id'))",
                "",
                "5",
            ),
            ("page", "Q(id__lt=F('folder__tenant_id')) | Q(id=F('folder__tenant_id'))", "1", "1 2"),
            ("article", "Exists('ticket', Q(id=F('id')))", "1", "1 2"),
            ("article", "~Exists('ticket', Q(id=2))", "1 2 3", ""),
            ("article", "Q(labels__id__gt=0)", "1 3", "1 2 3"),
        ] {
            for (author, expected) in [(&ada, own), (&sys, shared)] {
                author.admin().create(RecordRule::new("probe", table, rule)).await.unwrap();
                let seen = rows(&ada, &format!("SELECT id FROM {table}")).await;
                assert_eq!(seen.join(" "), expected, "{rule}");
                remove::<RecordRule>(&author.admin(), "probe").await.unwrap();
            }
        }
        let lock = FieldLock::new("probe", "article", ["title"], "Q(ticket__note='Refund')");
        ada.admin().create(lock).await.unwrap();
        denied(write(&ada, "UPDATE article SET title = 'z' WHERE id = 1").await);
        assert_eq!(write(&ada, "UPDATE article SET title = 'z' WHERE id = 2").await, Ok(1));
    })
    .await;
}

#[tokio::test]
async fn equal_tenants_share_plans_and_a_change_keeps_the_others() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let follower = Guard::builder(scratch.connect().await).discover().stored_policy();
        let follower = follower.build().await.unwrap();
        let read = async |user: i32, table: &str| {
            follower.refresh().await.unwrap();
            let mut answers = Vec::new();
            for guard in [&world.guard, &follower] {
                let db = guard.connect(Principal::user(user));
                let seen = try_rows(&db, &format!("SELECT id FROM {table}")).await.ok();
                answers.push((seen.map(|it| it.join(" ")), guard.cache_stats().plans));
            }
            assert_eq!(answers[0], answers[1]);
            answers.remove(0)
        };
        assert_eq!(read(3, "ticket").await, (Some("1".into()), 1));
        assert_eq!(read(4, "ticket").await, (Some("2".into()), 1));

        let (ada, bea) = (world.user("ada"), world.user("bea"));
        let scoped = |group: Group| group.rights("article", get()).tag_scopes(["hot"]);
        edit(&ada.admin(), "desk", scoped).await.unwrap();
        assert_eq!(read(3, "article").await, (Some("1".into()), 2));
        assert_eq!(read(4, "article").await, (None, 2));
        assert_eq!(read(4, "ticket").await, (Some("2".into()), 2));
        // The same words mean another tag there.
        edit(&bea.admin(), "desk", scoped).await.unwrap();
        assert_eq!(read(4, "article").await, (Some("2".into()), 3));

        ada.admin().create(RecordRule::new("none", "article", "Q(id=0)")).await.unwrap();
        assert_eq!(read(3, "article").await, (Some(String::new()), 4));
        assert_eq!(read(4, "article").await, (Some("2".into()), 4));
        edit(&bea.admin(), "bo", |user: User| user.active(false)).await.unwrap();
        assert_eq!(read(4, "article").await, (None, 4));
    })
    .await;
}

#[tokio::test]
async fn a_record_that_cannot_be_read_shuts_out_its_own_tenant_alone() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let spoil = "UPDATE rowguard_record SET body = '{' WHERE kind = 'Tag' AND tenant = 'acme'";
        assert_eq!(write(&world.raw, spoil).await, Ok(1));
        let guard =
            Guard::builder(world.raw.clone()).discover().stored_policy().build().await.unwrap();
        let read = async |user| {
            try_rows(&guard.connect(Principal::user(user)), "SELECT id FROM ticket").await
        };
        assert!(denied(read(3).await).reason.contains("Tag `hot` of tenant `acme` cannot be read"));
        assert_eq!(read(4).await.unwrap(), ["2"]);
    })
    .await;
}

#[tokio::test]
async fn a_tie_that_no_longer_fits_its_table_hides_all_its_rows() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let tie = |_| RecordRule::new("replies", "reply", "Q(ticket__can='read') & ~Q(note='x')");
        edit(&world.user("sys").admin(), "replies", tie).await.unwrap();
        world
            .user("ada")
            .admin()
            .create(RecordRule::new("probe", "article", "Q(reply__id__gt=0)"))
            .await
            .unwrap();
        assert_eq!(rows(&world.user("ada"), "SELECT id FROM article").await, ["1"]);
        world
            .user("bea")
            .admin()
            .create(RecordRule::new("probe", "article", "~Q(reply__id__gt=0)"))
            .await
            .unwrap();
        assert_eq!(rows(&world.user("bea"), "SELECT id FROM article").await, ["1", "3"]);
        write(&world.raw, "ALTER TABLE reply DROP COLUMN note").await.unwrap();
        let guard =
            Guard::builder(world.raw.clone()).discover().stored_policy().build().await.unwrap();
        for user in [1, 2] {
            assert!(
                rows(&guard.connect(Principal::user(user)), "SELECT id FROM article")
                    .await
                    .is_empty()
            );
        }
    })
    .await;
}

#[tokio::test]
async fn tables_whose_rules_lead_to_each_other_are_both_walled() {
    const SCHEMA: &str = "
CREATE TABLE a_topic (id INTEGER PRIMARY KEY);
CREATE TABLE b_team (id INTEGER PRIMARY KEY, tenant_id INTEGER);
CREATE TABLE c_note (id INTEGER PRIMARY KEY, team_id INTEGER, FOREIGN KEY (team_id) REFERENCES b_team (id));
CREATE TABLE d_reply (id INTEGER PRIMARY KEY, note_id INTEGER, topic_id INTEGER, FOREIGN KEY (note_id) REFERENCES c_note (id), FOREIGN KEY (topic_id) REFERENCES a_topic (id));
INSERT INTO a_topic VALUES (1), (2);
INSERT INTO b_team VALUES (1, 1), (2, 2);
INSERT INTO c_note VALUES (1, 1), (2, 2);
INSERT INTO d_reply VALUES (1, 1, 1), (2, 2, 2);
";
    const POLICY: &str = r#"
- {data_type: Model, model: b_team, tenant_field: tenant_id}
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: RecordRule, identifier: notes, model: c_note, rule: Q(team__can="read") | Q(d_reply__id=uid)}
- {data_type: RecordRule, identifier: replies, model: d_reply, rule: Q(note__can="read")}
- {data_type: RecordRule, identifier: probe, tenant: acme, model: a_topic, rule: Q(d_reply__id__gt=0)}
- {data_type: Group, identifier: boss, features: ["*"]}
- {data_type: User, identifier: ada, id: 1, tenant: acme, groups: [boss]}
"#;
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        assert_eq!(rows(&world.user("ada"), "SELECT id FROM a_topic").await, ["1"]);
    })
    .await;
}
