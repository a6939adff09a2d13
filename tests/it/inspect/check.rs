//! Each warning, beside a policy or a schema that does not raise it.

use rowguard::inspect::{self, Lint};
use rowguard::policy::Policy;
use rowguard::{Diagnostics, Guard};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend};

use super::on_sqlite;
use crate::support::{on_each_database, run_script};

pub const TICKET: &str = "CREATE TABLE ticket (id INTEGER PRIMARY KEY, owner_id INTEGER, status VARCHAR(9), cost INTEGER);\n";
const TAGS: &str = "
- {data_type: Model, model: ticket, taggable: true}
- {data_type: Tag, identifier: west}
- {data_type: Tag, identifier: east}";

pub async fn warnings(db: &DatabaseConnection, policy: &str, lint: Lint) -> Diagnostics {
    let policy = Policy::from_yaml(policy).unwrap();
    let all = inspect::check_policy(&Guard::builder(db.clone()).discover(), &policy).await.unwrap();
    all.into_iter().filter(|each| each.code() == Some(lint.as_str())).collect()
}

/// Snapshots the warnings of each policy in `raising`, and finds none in those of `quiet`.
pub async fn raised_by(lint: Lint, schema: &str, raising: &[String], quiet: &[String]) {
    on_sqlite(async |scratch| {
        let db = scratch.connect().await;
        run_script(&db, schema).await;
        let mut rendered = Vec::new();
        for policy in raising {
            let found = warnings(&db, policy, lint).await;
            assert_eq!(found.len(), 1, "{policy}\n{found}");
            rendered.push(found.to_string());
        }
        insta::assert_snapshot!(lint.as_str(), rendered.join("\n\n"));
        for policy in quiet {
            assert_eq!(warnings(&db, policy, lint).await, Diagnostics::default(), "{policy}");
        }
    })
    .await;
}

/// A group with an entry for tickets, and more keys.
pub fn group(name: &str, entry: &str, more: &str) -> String {
    format!(
        "\n- data_type: Group\n  identifier: {name}\n  access_rights: {{ticket: {{{entry}}}}}\n  {more}"
    )
}

pub fn rule(name: &str, groups: &str, rule: &str) -> String {
    format!(
        "\n- data_type: RecordRule\n  identifier: {name}\n  model: ticket\n  groups: [{groups}]\n  rule: {rule}"
    )
}

#[tokio::test]
async fn a_table_with_no_policy() {
    let quiet = [group("a", "methods: [GET]", ""), "{data_type: Model, model: ticket}".into()];
    raised_by(Lint::NoPolicy, TICKET, &[String::new()], &quiet).await;
}

#[tokio::test]
async fn a_tenant_column_with_no_wall() {
    let schema = "CREATE TABLE doc (id INTEGER PRIMARY KEY, tenant_id INTEGER);\n\
        CREATE TABLE shop (id INTEGER PRIMARY KEY);\n\
        CREATE TABLE sale (id INTEGER PRIMARY KEY, shop_id INTEGER);\n\
        CREATE TABLE stock (id INTEGER PRIMARY KEY, shop_id INTEGER);\n";
    let wall =
        |table, column| format!("- {{data_type: Model, model: {table}, tenant_field: {column}}}\n");
    let doc = wall("doc", "tenant_id");
    let raising = ["{data_type: Model, model: doc}".into(), doc.clone() + &wall("sale", "shop_id")];
    raised_by(Lint::NoTenantField, schema, &raising, &[doc.clone(), doc + &wall("shop", "id")])
        .await;
}

#[tokio::test]
async fn a_table_named_as_an_administration_resource() {
    let schema = "CREATE TABLE users (id INTEGER PRIMARY KEY);\n";
    let quiet = "{data_type: Model, model: users, resource: people}".into();
    raised_by(
        Lint::ReservedResource,
        schema,
        &["{data_type: Model, model: users}".into()],
        &[quiet],
    )
    .await;
}

#[tokio::test]
async fn a_filter_that_another_group_cancels() {
    let open = |more| group("agent", "methods: [GET], filters: {status: open}", more);
    let tenants = "\n- {data_type: Tenant, identifier: x}\n- {data_type: Tenant, identifier: y}";
    let raising = [
        open("") + &group("viewer", "methods: [GET]", ""),
        open("") + &group("lifter", "full_filter_access: true", ""),
        group("limiter", "filters: {status: open}", "") + &group("viewer", "methods: [GET]", ""),
    ];
    let quiet = [
        open("") + &group("viewer", "methods: [GET], filters: {status: done}", ""),
        open("") + &group("reporter", "methods: [POST]", ""),
        open("category: Desk") + &group("viewer", "methods: [GET]", "category: Desk"),
        open("implied_groups: [core_portal]")
            + &group("viewer", "methods: [GET]", "implied_groups: [core_internal]"),
        open("tenant: x") + &group("viewer", "methods: [GET]", "tenant: y") + tenants,
    ];
    raised_by(Lint::CancelledFilter, TICKET, &raising, &quiet).await;
}

#[tokio::test]
async fn a_tag_scope_that_another_group_cancels() {
    let west = TAGS.to_owned() + &group("western", "methods: [GET]", "tag_scopes: [west]");
    let raising = [
        west.clone() + "\n- {data_type: AccessGroup, name: newsletter}",
        west.clone() + &group("viewer", "methods: [GET]", ""),
    ];
    let quiet = [
        west.clone() + "\n- {data_type: Group, identifier: newsletter}",
        west + &group("eastern", "methods: [GET]", "tag_scopes: [east]"),
    ];
    raised_by(Lint::CancelledTagScope, TICKET, &raising, &quiet).await;
}

#[tokio::test]
async fn a_merge_that_grants_what_neither_group_grants() {
    let editor = |more| group("b", "methods: [GET, PUT], filters: {status: open}", more);
    let raising = [
        group("a", "methods: [GET], filters: {status: done}", "") + &editor(""),
        group("a", "methods: [GET], attribute_access: {cost: none}", "")
            + &group("b", "methods: [GET], filters: {status: open}", ""),
        TAGS.to_owned()
            + &group("a", "methods: [GET]", "tag_scopes: [west]")
            + &group("b", "methods: [GET, DELETE]", "tag_scopes: [east]"),
        group("a", "methods: [GET]", "") + &group("b", "methods: [PUT]", ""),
        group("a", "methods: [GET]", "")
            + &group("b", "methods: [GET, PUT]", "")
            + &rule("all", "a", "Q()")
            + &rule("own", "b", "Q(owner_id=uid)"),
    ];
    let quiet = [
        group("a", "methods: [GET]", "") + &editor(""),
        group("a", "methods: [GET, PUT], filters: {status: done}", "") + &editor(""),
        group("a", "methods: [GET], filters: {status: open}", "") + &editor(""),
        group("a", "methods: [GET], filters: {status: done}", "category: Desk")
            + &editor("category: Desk"),
    ];
    raised_by(Lint::WideningMerge, TICKET, &raising, &quiet).await;
}

#[tokio::test]
async fn a_group_rule_that_narrows() {
    let both = group("viewer", "methods: [GET]", "") + &group("temp", "methods: [GET]", "");
    let own = rule("own", "temp", "Q(owner_id=uid)");
    let quiet = [
        both.clone() + &own + &rule("all", "viewer", "Q()"),
        both.clone() + &rule("own", "", "Q(owner_id=uid)"),
        group("temp", "methods: [GET]", "") + &own,
    ];
    raised_by(Lint::NarrowingRule, TICKET, &[both + &own], &quiet).await;
}

#[tokio::test]
async fn a_searched_column_with_no_index() {
    let schema = format!("{TICKET}CREATE INDEX both ON ticket (cost, status);\n");
    let raising = [rule("own", "", "Q(owner_id=uid)"), rule("open", "", "Q(status='open')")];
    let quiet =
        [rule("dear", "", "Q(cost__gt=9, status='open')"), rule("others", "", "~Q(owner_id=uid)")];
    raised_by(Lint::MissingIndex, &schema, &raising, &quiet).await;
}

#[tokio::test]
async fn the_statement_in_the_hint_adds_the_index() {
    on_each_database(async |scratch| {
        let db = scratch.connect().await;
        let reply = "CREATE TABLE reply (id INTEGER PRIMARY KEY, ticket_id INTEGER, author TEXT, FOREIGN KEY (ticket_id) REFERENCES ticket (id));\n";
        run_script(&db, &format!("{TICKET}{reply}")).await;
        let policy = rule("joined", "", "Q(owner_id=uid) | Q(reply__author=user.name)");
        let found = warnings(&db, &policy, Lint::MissingIndex).await;
        // MySQL indexes a foreign key by itself.
        assert_eq!(found.len(), if db.get_database_backend() == DbBackend::MySql { 2 } else { 3 });
        for warning in found {
            db.execute_unprepared(warning.hint().unwrap()).await.unwrap();
        }
        assert_eq!(warnings(&db, &policy, Lint::MissingIndex).await, Diagnostics::default());
    })
    .await;
}

#[tokio::test]
async fn cascades_triggers_and_views() {
    on_each_database(async |scratch| {
        let db = scratch.connect().await;
        let trigger = match db.get_database_backend() {
            DbBackend::Postgres => "CREATE FUNCTION wipe() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN DELETE FROM log; RETURN NEW; END';\n\
                CREATE TRIGGER wipe AFTER INSERT ON ticket FOR EACH ROW EXECUTE FUNCTION wipe()",
            _ => "CREATE TRIGGER wipe AFTER INSERT ON ticket FOR EACH ROW BEGIN DELETE FROM log; END",
        };
        let schema = format!(
            "{TICKET}CREATE TABLE log (id INTEGER PRIMARY KEY, ticket_id INTEGER, FOREIGN KEY (ticket_id) REFERENCES ticket (id) ON DELETE CASCADE);\n\
             CREATE TABLE note (id INTEGER PRIMARY KEY, ticket_id INTEGER, FOREIGN KEY (ticket_id) REFERENCES ticket (id));\n\
             CREATE VIEW costs AS SELECT cost FROM ticket;\n{trigger};\n"
        );
        run_script(&db, &schema).await;
        let open = "{data_type: Group, identifier: a, access_rights: {'*': {methods: [GET, POST, DELETE]}}}";
        for lint in [Lint::Cascade, Lint::Trigger, Lint::View] {
            let found = warnings(&db, open, lint).await;
            insta::allow_duplicates!(insta::assert_snapshot!(lint.as_str(), found));
            assert_eq!(warnings(&db, &group("a", "methods: [GET]", ""), lint).await, Diagnostics::default());
        }
    })
    .await;
}

#[tokio::test]
async fn the_starter_policy_loads_and_denies_everything() {
    on_each_database(async |scratch| {
        let db = scratch.connect().await;
        let odd =
            if db.get_database_backend() == DbBackend::MySql { "`a: #é`" } else { "\"a: #é\"" };
        run_script(
            &db,
            &format!("{TICKET}CREATE TABLE {odd} (id INTEGER PRIMARY KEY, tenant_id INTEGER);\n"),
        )
        .await;
        let builder = Guard::builder(db.clone()).discover();
        let text = inspect::starter_policy(&builder).await.unwrap();
        assert!(
            text.contains("  model: ticket\n  check_references: true\n")
                && text.contains("  model: \"a: #\\U000000e9\"\n  check_references: true\n  tenant_field: tenant_id\n"),
            "{text}"
        );
        assert_eq!(warnings(&db, &text, Lint::NoPolicy).await, Diagnostics::default());
        let guard = builder.policy(Policy::from_yaml(&text).unwrap()).build().await.unwrap();
        assert_eq!(inspect::matrix(&guard).unwrap().entries, []);
    })
    .await;
}
