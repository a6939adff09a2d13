//! Warnings about what is valid and does nothing.

use rowguard::inspect::Lint;

use super::check::{TICKET, group, raised_by, rule};

fn user(keys: &str) -> String {
    format!("\n- {{data_type: User, identifier: ann, {keys}}}")
}

#[tokio::test]
async fn an_attribute_that_no_user_has() {
    let ann = user("email: a@example.com, attributes: {region: west, region_code: 7}");
    let asking = |text| rule("own", "", text);
    let lock = "\n- {data_type: FieldLock, identifier: l, model: ticket, fields: [cost], when: Q(status=user.desk)}";
    let raising = [
        asking("Q(owner_id=user.id)"),
        asking("Q(owner_id=user.id) | Q(cost=user.id)") + &ann,
        asking("Q(cost=user.region_code) & ~Q(status=user.regio)") + &ann,
        asking("Q(status=user.email)") + &ann,
        asking("Q(user.mfa__gt=0)") + &ann,
        lock.to_owned() + &ann,
        asking("Q(status=user.region)") + &user("id: 1"),
    ];
    let quiet = [
        asking("Q(owner_id=uid, status=user.region)") + &ann,
        asking("Q(owner_id=user.id)") + &user("attributes: {id: 4}"),
        asking("Q(status=user.region)"),
        asking("Q(user.region_code=7)") + &ann,
    ];
    raised_by(Lint::UnknownAttribute, TICKET, &raising, &quiet).await;
}

#[tokio::test]
async fn a_misspelt_feature() {
    let holding = |list: &str| format!("- {{data_type: Group, identifier: a, features: [{list}]}}");
    let entry = |name: &str| {
        format!(
            "{{data_type: Group, identifier: a, access_rights: {{{name}: {{features: [export]}}}}}}"
        )
    };
    let raising = [
        holding("ticket.list, tickets.view"),
        holding("Ticket.delete"),
        holding("ticket.edit"),
        holding("user.list"),
        holding("ticket.view") + "\n- {data_type: Model, model: ticket, resource: cases}",
        "{data_type: AccessGroupTemplate, name: t, features: [tciket.view]}".to_owned(),
        entry("tickets"),
    ];
    let quiet = [
        holding("ticket.view, ticket.list, users.update, '*'"),
        holding("dashboard.view, ticket.export, ticket.review, export"),
        holding("tickets.view") + "\n- {data_type: Feature, identifier: tickets.view}",
        entry("Ticket"),
        entry("dashboard"),
    ];
    raised_by(Lint::MisspeltFeature, TICKET, &raising, &quiet).await;
}

#[tokio::test]
async fn a_rule_that_applies_to_nothing() {
    let (reader, own) = (group("a", "methods: [GET]", ""), rule("own", "a", "Q(owner_id=uid)"));
    let not_reading = "\n  read_perm: false\n  create_perm: false";
    let boss = |implied| group("boss", "methods: [GET]", implied) + &rule("all", "boss", "Q()");
    let raising = [
        reader.clone() + &own + not_reading + "\n  write_perm: false\n  delete_perm: false",
        reader.clone() + &own + not_reading,
        rule("own", "", "Q(owner_id=uid)"),
        group("a", "methods: [GET]", "implied_groups: [boss]") + &own + &boss(""),
    ];
    let quiet = [
        reader.clone() + &own,
        group("a", "methods: [GET, DELETE]", "") + &own + not_reading,
        rule("own", "", "Q(owner_id=uid)")
            + "\n- {data_type: Model, model: ticket, access: [levels]}",
        reader + &own + &boss("implied_groups: [a]"),
    ];
    raised_by(Lint::IdleRule, TICKET, &raising, &quiet).await;
}

#[tokio::test]
async fn an_id_that_its_columns_cannot_hold() {
    let groups = group("a", "methods: [GET]", "") + &group("b", "methods: [GET]", "");
    let ruled = |text| groups.clone() + &rule("own", "a", text);
    let model = |keys| format!("\n- {{data_type: Model, model: ticket, {keys}}}");
    let tenant = |id| format!("\n- {{data_type: Tenant, identifier: acme{id}}}");
    let raising = [
        ruled("Q(owner_id=uid) | Q(cost=uid)") + &user("groups: [a]"),
        groups.clone() + &model("owner_field: owner_id") + &user("id: '007', groups: [b]"),
        model("tenant_field: cost") + &tenant(""),
    ];
    let quiet = [
        ruled("Q(owner_id=uid)") + &user("id: 7, groups: [a]"),
        ruled("Q(status=uid)") + &user("groups: [a]"),
        ruled("Q(owner_id=uid)") + &user("groups: [b]"),
        ruled("Q(owner_id=uid)") + &user("groups: [a], level: superuser"),
        groups.clone() + &rule("own", "", "Q(owner_id=uid)") + &user("groups: []"),
        model("tenant_field: cost") + &tenant(", id: 1"),
        model("tenant_field: status") + &tenant(""),
    ];
    raised_by(Lint::UnfitId, TICKET, &raising, &quiet).await;
}
