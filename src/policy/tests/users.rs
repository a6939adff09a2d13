use super::{errors, load};

fn staff_with(keys: &str) -> String {
    format!(
        "- {{data_type: Group, identifier: staff, implied_groups: [core_internal]}}\n\
         - {{data_type: User, identifier: ann, {keys}}}"
    )
}

#[test]
fn a_user_has_one_type_at_a_time() {
    let clash = ["a user cannot be both `core_internal` and `core_portal` at one time"];
    assert_eq!(errors(&staff_with("groups: [staff, core_portal]")), clash);
    let switch = |date| {
        staff_with(&format!(
            "data_access: [{{group: core_portal, valid_from: {date}}}, {{group: staff, valid_until: 2030-01-02}}]"
        ))
    };
    assert_eq!(errors(&switch("2030-01-01")), clash);
    load(&switch("2030-01-02"));
    load(&staff_with("groups: [staff, core_internal, core_admin]"));
}

#[test]
fn ids_and_identifiers_are_unique() {
    let yaml = "
- {data_type: User, identifier: a, id: 1}
- {data_type: User, identifier: 1}
- {data_type: User, identifier: a, id: 2}
- {data_type: User, identifier: b, id: ''}
";
    let expected =
        ["another user has the id `1`", "duplicate User `a`", "expected a name, found empty text"];
    assert_eq!(errors(yaml), expected);
}

#[test]
fn a_role_must_exist() {
    assert_eq!(errors(&staff_with("role: gest")), ["unknown role `gest`"]);
    let ann = load(&staff_with("role: guest")).snapshot().user_named("ann").unwrap();
    assert_eq!(ann.role.as_deref(), Some("guest"));
}
