use proptest::prelude::*;

use super::{errors, schema, schema_of, try_load};
use crate::base::limits::{DIAGNOSTICS, FILE_BYTES, FLOW_VALUES};
use crate::policy::{AccessRights, Group, Method, Policy, RecordRule, Tag, User, compile};

#[test]
fn aliases_cannot_multiply_without_end() {
    let mut yaml = "- &a0 [x, x]\n".to_owned();
    for level in 1..40 {
        yaml += &format!("- &a{level} [*a{0}, *a{0}]\n", level - 1);
    }
    assert_eq!(errors(&yaml), ["aliases expand to more than 1000000 values or 32 MiB"]);
    assert_eq!(errors("&a [*a]"), ["an alias cannot be inside its own anchor"]);
}

#[test]
fn nesting_is_bounded() {
    let chained: String = (1..100).map(|at| format!("- &a{at} [*a{}]\n", at - 1)).collect();
    let json = format!("{}{}", "[".repeat(10_000), "]".repeat(10_000));
    for text in ["- ".repeat(10_000), json, format!("- &a0 x\n{chained}")] {
        assert_eq!(errors(&text), ["lists and maps nest more than 64 deep"]);
    }
}

#[test]
fn size_is_bounded() {
    assert_eq!(
        errors(&" ".repeat(FILE_BYTES + 1)),
        ["cannot read the text: it is larger than 32 MiB"]
    );
    let bracketed = format!("[{}]", "a,".repeat(FLOW_VALUES + 1));
    assert_eq!(errors(&bracketed), ["a bracketed collection has more than 500000 values"]);
}

#[test]
fn errors_are_bounded() {
    let policy: Policy = (0..2000).map(|id| User::new(id.to_string()).groups(["nobody"])).collect();
    assert_eq!(compile(&policy, &schema()).unwrap_err().len(), DIAGNOSTICS + 1);
}

#[test]
fn a_long_chain_needs_no_stack() {
    let tags = (1..50_000).map(|at| Tag::new(format!("t{at}")).parent(format!("t{}", at - 1)));
    let policy =
        Policy::from_iter(tags).with(Tag::new("t0")).with(Group::new("g").tag_scopes(["t0/*"]));
    let loaded = compile(&policy, &schema()).unwrap();
    let group = loaded.shared.layer.group("g").unwrap();
    assert_eq!(group.tag_scopes.as_ref().unwrap().len(), 50_000);
}

#[test]
fn a_large_policy_compiles() {
    let names: Vec<_> = (0..500).map(|at| format!("t{at}")).collect();
    let tables: Vec<_> = names.iter().map(|name| (&**name, "id owner_id")).collect();
    let group = |at: usize| format!("g{}", at % 1000);
    let mut policy = Policy::new();
    policy.extend((0..1000).map(|at| {
        let resource = if at % 10 == 0 { "*" } else { &names[at % 500] };
        let parent = if at == 0 { "core_internal".to_owned() } else { group(at / 2) };
        let rights = AccessRights::new().methods([Method::Get]);
        Group::new(group(at)).implied_groups([parent]).rights(resource, rights)
    }));
    policy.extend((0..5000).map(|at| {
        RecordRule::new(at.to_string(), &names[at % 500], "Q(owner_id=uid)").groups([group(at)])
    }));
    policy.extend((0..100_000).map(|at| User::new(at.to_string()).groups([group(at)])));
    assert_eq!(compile(&policy, &schema_of(&tables)).unwrap().snapshot().users().count(), 100_000);
}

proptest! {
    #[test]
    fn no_text_panics(
        text in r#"(- |\n|  |: |, |[\[\]{}"'|>#é😀\t\\]|&a |\*a|<<|---|data_type: (Group|User|RecordRule)|identifier|model: task|rule|Q\(|access_rights|groups){0,40}"#
    ) {
        if let Err(errors) = try_load(&text) {
            prop_assert!(!errors.to_string().is_empty());
        }
    }
}
