use serde_json::json;

use super::{errors, schema, try_load};
use crate::Severity;
use crate::policy::{Group, Policy, RecordRule, compile};

#[test]
fn reading_and_validation_errors_come_together() {
    let yaml = r#"- data_type: Group
  identifier: équipe
  implied_group: [core_internl]
  exclusive: maybe
  tag_scopes:
  access_rights:
    tasks: {methods: [GET]}
    Task:
      methods: [GOT]
      attribute_access: {stauts: none, id: none}
      filters: {owner_id: ann}
- {data_type: ModelAccess, identifier: a, model: Task, group: équipe}
- {data_type: ModelAccess, identifier: b, name: B, name: C, model: TaskNotes, group: equipe}
- {data_type: Group, identifier: équipe}
"#;
    insta::assert_snapshot!(try_load(yaml).unwrap_err());
}

#[test]
fn a_rule_is_underlined_however_it_is_written() {
    let yaml = r#"- &rule {data_type: RecordRule, identifier: a, model: task, rule: Q(ownr_id=uid)}
- {<<: *rule, identifier: b, rule: "Q(status=\"é\") & Q(project__nme=\"x\")"}
- <<: *rule
  identifier: c
  rule: >
    Q(status="open")
    | Q(owner_id=udi)
- {<<: *rule, identifier: d, rule: 'Q(status=''open'''}
- {<<: *rule, identifier: e}
"#;
    insta::assert_snapshot!(try_load(yaml).unwrap_err());
}

#[test]
fn a_record_with_no_file_is_named() {
    let policy = Policy::new()
        .with(Group::new("staff").implied_groups(["core_intern\nal"]))
        .with(RecordRule::new("own", "task", "Q(ownr_id=uid)"));
    insta::assert_snapshot!(compile(&policy, &schema()).unwrap_err());
}

#[test]
fn a_diagnostic_serializes_and_has_colour() {
    let errors = try_load("data_type: Model\nmodel: tsak\n").unwrap_err();
    let expected = json!([{
        "severity": "error", "message": "unknown model `tsak`", "hint": "did you mean `task`?",
        "file": "<policy>", "line": 2, "column": 8, "text": "tsak",
        "record": "Model `tsak`", "key": "model",
    }]);
    assert_eq!(serde_json::to_value(&errors).unwrap(), expected);
    assert!(errors.colored().contains('\x1b') && !errors.to_string().contains('\x1b'));
}

#[test]
fn a_long_line_is_cut_but_keeps_its_column() {
    let json = format!(
        r#"{{"data_type": "Tag", "name": "{}", "identifier": "a", "parent": "b"}}"#,
        "é".repeat(9000)
    );
    let text = try_load(&json).unwrap_err().to_string();
    assert!(text.len() < 1000 && text.contains("<policy>:1:9063"), "{text}");
}

#[test]
fn a_lost_record_is_not_reported_again_where_it_is_used() {
    let yaml = "
- {data_type: Grup, identifier: staff}
- {data_type: User, identifier: ann, groups: [staff]}
";
    assert_eq!(errors(yaml), ["unknown value `Grup`"]);
}

#[test]
fn errors_that_are_left_out_are_counted() {
    let records = "- {data_type: Tag, identifier: a, colour: red}\n".repeat(700);
    let all = Policy::from_yaml(&records).unwrap_err();
    assert_eq!(all.iter().map(crate::Diagnostic::count).sum::<usize>(), 700);
    let last = all.iter().last().unwrap();
    assert_eq!(last.message(), "too many errors: at least 200 more are left out");

    let record = |keys: usize| {
        let keys: String = (0..keys).map(|at| format!("k{at}: 1\n")).collect();
        errors(&format!("data_type: Tag\nidentifier: a\n{keys}"))
    };
    assert_eq!(record(25).pop().unwrap(), "unknown key `k24`");
    assert_eq!(record(26).pop().unwrap(), "too many errors in one record: the first 25 are shown");
}

#[test]
fn a_warning_can_point_at_a_key() {
    let policy = Policy::from_yaml("data_type: Model\nmodel: task\ntaggable: yes").unwrap();
    let warning =
        policy.places().next().unwrap().key("taggable").diagnostic(Severity::Warning, "odd");
    assert_eq!((warning.line(), warning.text()), (Some(3), Some("taggable")));
    assert!(warning.to_string().starts_with("warning: odd"));
}
