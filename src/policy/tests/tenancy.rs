use super::{errors, keys, load, model, try_load};

const TENANTS: &str = "
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Tenant, identifier: bolt, id: 2}
- {data_type: Group, identifier: sales, tenant: acme}
- {data_type: Group, identifier: sales, tenant: bolt}
- {data_type: Group, identifier: secret, tenant: acme}
- {data_type: Tag, identifier: west}
- {data_type: Tag, identifier: coast, parent: west}
- {data_type: Tag, identifier: secret, parent: coast, tenant: acme}
- {data_type: User, identifier: ann, tenant: acme, groups: [sales]}
- {data_type: Model, model: task, access: [groups, levels], shareable: yes, taggable: yes}
";

fn with(records: &[&str]) -> String {
    records.iter().fold(TENANTS.to_owned(), |yaml, keys| format!("{yaml}- {{data_type: {keys}}}\n"))
}

#[test]
fn descendants_stop_at_other_tenants() {
    let loaded = load(&with(&[
        "Group, identifier: shared, tag_scopes: [west/*]",
        "Group, identifier: own, tenant: acme, tag_scopes: [coast, west/*]",
        "Group, identifier: own, tenant: bolt, tag_scopes: [west/*]",
    ]));
    let policy = loaded.snapshot();
    let scopes =
        |tenant, name| keys(policy.view(tenant).group(name).unwrap().tag_scopes.iter().flatten());
    assert_eq!(scopes(None, "shared"), [":coast", ":west"]);
    assert_eq!(scopes(Some("acme"), "own"), [":coast", ":west", "acme:secret"]);
    assert_eq!(scopes(Some("bolt"), "own"), [":coast", ":west"]);
}

#[test]
fn another_tenants_records_are_neither_found_nor_suggested() {
    for record in [
        "Group, identifier: g, implied_groups: [secret]",
        "Group, identifier: g, tag_scopes: [secret]",
        "Group, identifier: g, tenant: bolt, implied_groups: [secret]",
        "Tag, identifier: t, tenant: bolt, parent: secret",
        "User, identifier: u, tenant: bolt, groups: [secret]",
        "User, identifier: u, groups: [secret]",
        "ModelAccess, identifier: a, name: A, model: task, tenant: bolt, group: secret",
        "RecordRule, identifier: r, model: task, rule: Q(), tenant: bolt, groups: [secret]",
        "RowTag, model: task, row: 1, tenant: bolt, tag: secret",
        "RowTag, model: task, row: 1, tag: secrets",
        "RowShare, model: task, row: 1, access: view, tenant: bolt, user: ann",
    ] {
        let errors = try_load(&with(&[record])).unwrap_err();
        let [error] = errors.iter().as_slice() else { panic!("{errors}") };
        assert!(error.message().starts_with("unknown"), "{error}");
        assert!(!error.hint().is_some_and(|hint| hint.contains("secret") || hint.contains("ann")));
    }
}

#[test]
fn a_record_takes_the_one_tenant_that_has_what_it_names() {
    let loaded = load(&with(&[
        "ModelAccess, identifier: a, name: A, model: task, group: secret, read_perm: yes",
        "RecordRule, identifier: r, model: task, rule: Q(), groups: [secret]",
        "RowTag, model: task, row: 1, tag: secret",
        "RowShare, model: task, row: 1, access: view, user: ann",
    ]));
    assert!(loaded.records.iter().rev().take(4).all(|record| record.tenant() == Some("acme")));
    let (snapshot, task) = (loaded.snapshot(), model(&loaded, "task").table.id);
    let rules = ["acme", "bolt"].map(|tenant| snapshot.view(Some(tenant)).rules(task).count());
    assert_eq!(rules, [1, 0]);
    assert_eq!(snapshot.user_named("ann").unwrap().tenant, Some(1.into()));
}

#[test]
fn what_is_ambiguous_is_an_error() {
    for (record, message) in [
        (
            "ModelAccess, identifier: a, name: A, model: task, group: sales",
            "several tenants have a group `sales`",
        ),
        (
            "RecordRule, identifier: r, model: task, rule: Q(), groups: [secret, core_portal]",
            "the rule's groups are neither all shared nor all of one tenant",
        ),
        ("Group, identifier: core_admin, tenant: acme", "there is a shared group `core_admin`"),
        ("Tag, identifier: west, tenant: bolt", "there is a shared tag `west`"),
        ("Tenant, identifier: other, id: '1'", "another tenant has the id `1`"),
        ("Tenant, identifier: 'a:b'", "a tenant's identifier cannot have a `:`, as `a:b` has"),
        ("User, identifier: u, tenant: acne", "unknown tenant `acne`"),
    ] {
        assert_eq!(errors(&with(&[record])), [message]);
    }
}
