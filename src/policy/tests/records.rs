use serde_json::json;

use super::{errors, records};
use crate::Op;
use crate::policy::*;

fn every_kind() -> Vec<Record> {
    let rights = AccessRights::new()
        .methods([Method::Get, Method::Patch])
        .field("body", FieldAccess::None)
        .filter("status", [json!("no"), json!("7"), json!(7), json!(1.5), json!(true)]);
    let until = "2030-01-31T09:00:00.25Z".parse::<chrono::DateTime<chrono::Utc>>().unwrap();
    vec![
        Tenant::new("acme", 1).partner("p").into(),
        Model::new("task").access([Mechanism::Levels]).minimum_level(Op::Read, Level::Admin).into(),
        Feature::new("export").depends_on(["task.list"]).into(),
        Tag::new("null").parent("007").into(),
        Role::new("auditor", [Flag::Read]).into(),
        AccessGroupTemplate::new("t").name("T").rights("*", rights.clone()).into(),
        Group::new("g").tag_scopes([""; 0]).features([""; 0]).rights("task", rights).into(),
        ModelAccess::new("a", "task", "g").allow([Op::Read]).into(),
        RecordRule::new("r", "task", "Q()").only([Op::Delete]).check_new_row(false).into(),
        FieldLock::new("l", "task", ["status"], "Q(done=True)").into(),
        (User::new("ann").id("007").active(false))
            .data_access([DataAccess::new("g").valid_until(until)])
            .attribute("nested", json!({ "a": [null, "true"] }))
            .into(),
        ProjectMember::new("ann", 1).flag(Flag::Delete, false).into(),
        RowTag::new("task", 1, "west").tenant("acme").into(),
        RowShare::with_user("task", 1, "ann", ShareAccess::View).into(),
        (Relation::new("note", "task", ["target"], "task").to_fields(["id"]))
            .when("kind", ["task"])
            .reverse("notes")
            .into(),
        FieldRule::new("f", "task", ["status"], "Q()").groups(["g"]).tenant("acme").into(),
    ]
}

#[test]
fn every_kind_round_trips() {
    let all = every_kind();
    assert_eq!(all.iter().map(Record::kind).collect::<Vec<_>>(), Kind::ALL);
    let stored = serde_json::to_string(&all).unwrap();
    assert_eq!(serde_json::from_str::<Vec<Record>>(&stored).unwrap(), all);
    assert_eq!(records(&stored), all);
    assert_eq!(records(&format!("# read as YAML\n{stored}")), all);
}

#[test]
fn serde_is_as_strict_as_a_file() {
    let read = |keys| {
        let text = format!(r#"{{"data_type": "Group", "identifier": "g", {keys}}}"#);
        serde_json::from_str::<Record>(&text).unwrap_err().to_string()
    };
    assert!(read(r#""tag_scope": []"#).contains("did you mean `tag_scopes`?"));
    assert!(read(r#""tag_scopes": null"#).starts_with("expected a list, found nothing"));
    assert!(read(r#""access_rights": {"a": {}, "a": {}}"#).starts_with("duplicate key `a`"));
    assert!(read(r#""data_type": "Tag""#).starts_with("duplicate key `data_type`"));
    assert!(
        serde_json::from_value::<Group>(json!({"identifier": "g", "tag_scopes": null})).is_err()
    );
}

#[test]
fn an_access_group_is_a_group_with_other_defaults() {
    let group = Group::new("Help desk").name("Help desk").tag_scopes([""; 0]);
    assert_eq!(records("{data_type: AccessGroup, name: Help desk}"), [group.into()]);
}

#[test]
fn a_key_decides_how_its_value_is_read() {
    let yaml = r#"
- {data_type: Group, identifier: no, name: 007, exclusive: No, implied_groups: [["L", "a"], 007, 12, no]}
- {data_type: Group, identifier: 1.10, access_rights: {task: {methods: [get, Patch]}}}
- {data_type: User, identifier: 12, active: off, level: authenticated, companies: [007, 7], attributes: {country: NO, vip: True}}
"#;
    let rights = AccessRights::new().methods([Op::Read, Op::Update]);
    let user = User::new("12").active(false).companies(["007", "7"]);
    let expected: [Record; 3] = [
        Group::new("no")
            .name("007")
            .exclusive(false)
            .implied_groups(["a", "007", "12", "no"])
            .into(),
        Group::new("1.10").rights("task", rights).into(),
        user.attribute("country", "NO").attribute("vip", true).into(),
    ];
    assert_eq!(records(yaml), expected);
}

#[test]
fn dates_may_lack_a_time_or_an_offset() {
    let user = |date| {
        records(&format!(
            "{{data_type: User, identifier: a, data_access: [{{group: g, valid_from: {date}}}]}}"
        ))
    };
    for date in ["2030-01-31", "2030-01-31 00:00", "2030-01-31T01:00:00+01:00"] {
        assert_eq!(user(date), user("2030-01-31T00:00:00Z"), "{date}");
    }
}

#[test]
fn an_empty_key_never_widens_access() {
    let group = "data_type: Group\nidentifier: g\n";
    let rule = "data_type: RecordRule\nidentifier: r\nmodel: task\n";
    let user = "data_type: User\nidentifier: u\n";
    let model = "data_type: Model\nmodel: task\n";
    for (record, key) in [
        (group, "tag_scopes: @"),
        (group, "tag_scopes:\n  - @"),
        (group, "tenant: @"),
        (group, "features: @"),
        (group, "access_rights: @"),
        (group, "access_rights:\n  task: @"),
        (group, "access_rights:\n  task:\n    filters: @"),
        (group, "access_rights:\n  task:\n    filters:\n      status: @"),
        (group, "access_rights:\n  task:\n    filters:\n      status:\n        - @"),
        (group, "access_rights:\n  task:\n    attribute_access:\n      status: @"),
        (rule, "rule: @"),
        (rule, "rule: Q()\ngroups: @"),
        (rule, "rule: Q()\nread_perm: @"),
        (user, "active: @"),
        (user, "level: @"),
        (user, "data_access:\n  - group: core_admin\n    valid_until: @"),
        (model, "tenant_field: @"),
        (model, "taggable: @"),
        (model, "license: @"),
        (model, "access: @"),
    ] {
        for empty in ["", "null", "~"] {
            let yaml = format!("{record}{}", key.replace('@', empty));
            assert_eq!(errors(&yaml).len(), 1, "{yaml}");
        }
    }
    assert_eq!(errors(&format!("{rule}rule: ' '")), ["a rule cannot be empty"]);
}

#[test]
fn anchors_merge_under_stated_keys() {
    let yaml = "
- &a {data_type: Tag, identifier: a, category: first}
- &b {data_type: Tag, identifier: b, category: second, name: B}
- {identifier: c, <<: [*a, *b]}
";
    assert_eq!(records(yaml)[2], Tag::new("c").category("first").name("B").into());
}

#[test]
fn the_parts_of_a_key_cannot_run_together() {
    let key = |row, tag| Record::from(RowTag::new("task", row, tag)).key();
    assert_ne!(key("a/b", "c"), key("a", "b/c"));
}

#[test]
fn the_json_schema_has_every_key_of_every_record() {
    let schema = json_schema();
    for record in every_kind() {
        let keys = &schema["definitions"][record.kind().as_str()]["properties"];
        let record = serde_json::to_value(record).unwrap();
        assert!(record.as_object().unwrap().keys().all(|key| keys.get(key).is_some()), "{record}");
    }
    assert_eq!(schema["definitions"]["AccessGroup"]["required"], json!(["data_type"]));
    let text = schema.to_string();
    assert!(text.contains(r#""const":"authenticated""#));
    for reference in text.split("#/definitions/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(schema["definitions"].get(name).is_some(), "{name}");
    }
}
