//! Warnings about gaps in the wall between tenants, and about what `*` reaches.

use rowguard::Diagnostics;
use rowguard::inspect::Lint;

use super::check::{raised_by, warnings};
use crate::support::{World, on_each_database, on_server, rows, run_script};

const SCHEMA: &str = "\
CREATE TABLE issue (id INTEGER PRIMARY KEY, tenant_id INTEGER, title VARCHAR(9), UNIQUE (tenant_id, id));
CREATE TABLE reply (id INTEGER PRIMARY KEY, issue_id INTEGER, author_id INTEGER, shop INTEGER, FOREIGN KEY (issue_id) REFERENCES issue (id));
CREATE TABLE photo (id INTEGER PRIMARY KEY, reply_id INTEGER, FOREIGN KEY (reply_id) REFERENCES reply (id));
CREATE TABLE vote (id INTEGER PRIMARY KEY, tenant_id INTEGER, issue_id INTEGER, FOREIGN KEY (tenant_id, issue_id) REFERENCES issue (tenant_id, id));
";
const WALLS: &str = "\
- {data_type: Model, model: issue, tenant_field: tenant_id}
- {data_type: Model, model: vote, tenant_field: tenant_id}";

fn granting(features: &str) -> String {
    format!(
        "{WALLS}\n- {{data_type: Group, identifier: staff, features: [issue.view, {features}]}}"
    )
}

fn rule(model: &str, keys: &str, rule: &str) -> String {
    let identifier = format!("{model}{}", rule.len());
    format!(
        "\n- {{data_type: RecordRule, identifier: {identifier}, model: {model}, {keys} rule: '{rule}'}}"
    )
}

fn model(model: &str, keys: &str) -> String {
    format!("\n- {{data_type: Model, model: {model}, {keys}}}")
}

#[tokio::test]
async fn a_granted_child_with_no_wall() {
    let replies = granting("reply.view");
    let ruled = |keys, text| replies.clone() + &rule("reply", keys, text);
    let follows = r#"Q(issue__can="read")"#;
    let guests = "\n- {data_type: Group, identifier: guest, features: [reply.view]}";
    let raising = [
        replies.clone(),
        granting("photo.view"),
        WALLS.to_owned() + &model("reply", "access: [levels], owner_field: author_id"),
        ruled("", r#"Q(issue__title="x")"#),
        ruled("", "Q(author_id=uid) | Q(shop=1)"),
        ruled("", "~Q(author_id=uid)"),
        ruled("", "Q(shop=user.shop)"),
        ruled("read_perm: false,", follows),
        ruled("", follows).replace("issue, tenant_field", "issue, shared_rows: true, tenant_field"),
        ruled("groups: [staff],", follows) + guests,
        ruled("groups: [staff],", follows) + &rule("reply", "groups: [staff],", "Q()"),
    ];
    let quiet = [
        granting(""),
        granting("reply.create"),
        "{data_type: Group, identifier: staff, features: ['*']}".to_owned(),
        replies.clone() + &model("reply", "tenant_field: shop"),
        WALLS.to_owned() + &model("reply", "access: [projects], project_field: issue_id"),
        ruled("", follows),
        ruled("groups: [staff],", follows),
        ruled("", "Q(issue__tenant_id=tenant_id) | Q(author_id=uid, shop=1)"),
        ruled("", "Q(issue__tenant_id__in=user.tenants)"),
        granting("reply.view, photo.view")
            + &rule("reply", "", follows)
            + &rule("photo", "", r#"Q(reply__can="read")"#),
        granting("reply.view, photo.view") + &model("reply", "accept: {unwalled-child: public}"),
    ];
    raised_by(Lint::UnwalledChild, SCHEMA, &raising, &quiet).await;
}

#[tokio::test]
async fn the_rule_in_the_hint_closes_the_gap() {
    on_each_database(async |scratch| {
        let data = "INSERT INTO issue VALUES (1, 1, 'own'), (2, 2, 'other');\n\
            INSERT INTO reply VALUES (1, 1, 1, 1), (2, 2, 2, 2);\n";
        let policy = granting("reply.view")
            + "\n- {data_type: Tenant, identifier: acme, id: 1}\
               \n- {data_type: User, identifier: ann, id: 1, tenant: acme, groups: [staff]}";
        let db = scratch.connect().await;
        let open = World::with(db.clone(), &format!("{SCHEMA}{data}"), &policy, |it| it).await;
        assert_eq!(rows(&open.user("ann"), "SELECT id FROM reply ORDER BY id").await, ["1", "2"]);

        let found = warnings(&db, &policy, Lint::UnwalledChild).await;
        let hint = found.iter().next().unwrap().hint().unwrap();
        let policy = policy + &rule("reply", "", hint.split('`').nth(3).unwrap());
        assert_eq!(warnings(&db, &policy, Lint::UnwalledChild).await, Diagnostics::default());
        let closed = World::with(db, "", &policy, |it| it).await;
        assert_eq!(rows(&closed.user("ann"), "SELECT id FROM reply ORDER BY id").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn a_key_across_a_wall() {
    let writing = granting("reply.create, reply.update");
    let follows = r#"Q(issue__can="read")"#;
    let raising = [
        granting("reply.create"),
        granting("reply.update") + &model("reply", "tenant_field: shop"),
        granting("photo.create"),
        writing.clone() + &rule("reply", "create_perm: false,", follows),
        writing.clone() + &rule("reply", "check_new_row: false,", follows),
        writing.clone() + &rule("reply", "", "Q(author_id=uid)"),
    ];
    let quiet = [
        granting("reply.view, reply.delete"),
        granting("vote.create, vote.update"),
        "{data_type: Group, identifier: staff, features: ['*']}".to_owned(),
        writing.clone() + &model("reply", "check_references: true"),
        writing.clone() + &model("reply", "tenant_field: issue_id"),
        writing.clone() + &model("reply", "owner_field: issue_id"),
        writing.clone() + &model("reply", "access: [groups, projects], project_field: issue_id"),
        writing.clone() + &rule("reply", "", follows),
        writing + &rule("reply", "", &format!("{follows} | Q(issue_id=None)")),
    ];
    raised_by(Lint::UncheckedReference, SCHEMA, &raising, &quiet).await;
}

#[tokio::test]
async fn a_partition_has_the_wall_of_its_parent() {
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let db = scratch.connect().await;
        let schema = format!(
            "{SCHEMA}CREATE TABLE event (tenant_id INTEGER, issue_id INTEGER REFERENCES issue) PARTITION BY LIST (tenant_id);\n\
             CREATE TABLE event_1 PARTITION OF event FOR VALUES IN (1);\n"
        );
        run_script(&db, &schema).await;
        let policy = granting("event_1.view, event_1.create")
            + &model("event", "tenant_field: tenant_id, check_references: true")
            + &rule("event", "", "Q(issue_id__gt=0)");
        for lint in [Lint::NoTenantField, Lint::UnwalledChild, Lint::UncheckedReference, Lint::IdleRule] {
            assert_eq!(warnings(&db, &policy, lint).await, Diagnostics::default());
        }
    })
    .await;
}

#[tokio::test]
async fn a_wildcard_that_reaches_another_schema() {
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let db = scratch.connect().await;
        let schema = "CREATE TABLE note (id INTEGER PRIMARY KEY);\n\
            CREATE SCHEMA auth;\nCREATE TABLE auth.token (id INTEGER PRIMARY KEY);\n";
        run_script(&db, schema).await;
        let found = async |keys: &str| {
            let policy = format!("{{data_type: Group, identifier: staff, {keys}}}");
            warnings(&db, &policy, Lint::WildcardSchema).await
        };
        for keys in ["access_rights: {'*': {methods: [GET]}}", "features: ['*']"] {
            let found = found(keys).await;
            let messages: Vec<_> = found.iter().map(|it| it.message()).collect();
            assert_eq!(
                messages,
                ["`*` grants `auth.token`, which is in the schema `auth`, to `staff`"]
            );
        }
        for keys in [
            "access_rights: {'*': {methods: [GET]}, auth.token: {}}",
            "access_rights: {'*': {methods: [GET]}, auth.Token: {methods: [GET]}}",
            "access_rights: {'*': {full_filter_access: true}}",
            "features: [auth.token.view]",
        ] {
            assert_eq!(found(keys).await, Diagnostics::default(), "{keys}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_relation_counts_as_a_key() {
    on_each_database(async |scratch| {
        let db = scratch.connect().await;
        let star = "CREATE TABLE star (id INTEGER PRIMARY KEY, kind VARCHAR(9), item_id INTEGER);\n";
        run_script(&db, &format!("{SCHEMA}{star}")).await;
        let found = async |policy: &str| {
            let children = warnings(&db, policy, Lint::UnwalledChild).await;
            let keys = warnings(&db, policy, Lint::UncheckedReference).await;
            children.into_iter().chain(keys).collect::<Vec<_>>()
        };
        let unrelated = granting("star.view, star.create");
        assert_eq!(found(&unrelated).await, []);

        let relation = |to| {
            format!("\n- {{data_type: Relation, model: star, name: {to}, fields: [item_id], to: {to}, when: {{kind: {to}}}}}")
        };
        let related = unrelated + &relation("issue") + &relation("vote");
        let [child, key] = &found(&related).await[..] else { panic!("expected two warnings") };
        assert!(child.hint().unwrap().ends_with(r#"`Q(issue__can="read")`"#), "{child}");
        assert_eq!(key.message(), "a write to `star` can point `item_id` at another tenant's row");

        let either = r#"Q(issue__can="read") | Q(vote__can="read")"#;
        assert_eq!(found(&(related.clone() + &rule("star", "", either))).await, []);
        let anywhere = r#"Exists("issue", Q(tenant_id=tenant_id))"#;
        assert_eq!(found(&(related + &rule("star", "", anywhere))).await.len(), 2);
    })
    .await;
}
