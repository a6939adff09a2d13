use super::{errors, keys, load, model};
use crate::policy::compiled::Grant;
use crate::policy::{Loaded, Record};

fn grants(loaded: &Loaded, table: &str, group: &str) -> Vec<Grant> {
    let policy = loaded.snapshot().policy;
    policy.grants(model(loaded, table).table.id, policy.group(group).unwrap()).cloned().collect()
}

fn summary(loaded: &Loaded, table: &str, group: &str) -> Vec<String> {
    grants(loaded, table, group)
        .iter()
        .map(|each| format!("{} {:?}", each.label, each.ops))
        .collect()
}

#[test]
fn an_entry_that_names_a_resource_replaces_the_fallback() {
    let loaded = load(
        r#"
- {data_type: Model, model: paper, resource: papers}
- data_type: Group
  identifier: g
  features: [task.delete, papers.create, day.view]
  access_rights: {"*": {methods: [GET]}, Task: {methods: [PUT]}, day: {methods: []}}
- {data_type: ModelAccess, identifier: a, name: A, model: Task, group: g, create_perm: yes}
- {data_type: ModelAccess, identifier: b, name: B, model: Day, group: g}
- {data_type: Group, identifier: all, features: ["*"]}
- {data_type: Group, identifier: few, features: [papers.list, paper.update]}
"#,
    );
    assert_eq!(
        summary(&loaded, "task", "g"),
        ["methods of `task` {Update}", "access `a` {Create}"]
    );
    assert_eq!(
        summary(&loaded, "paper", "g"),
        ["methods of `*`, feature `papers.create` {Read, Create}"]
    );
    assert!(grants(&loaded, "day", "g").is_empty());
    assert_eq!(summary(&loaded, "day", "all"), ["feature `*` {Read, Create, Update, Delete}"]);
    assert_eq!(summary(&loaded, "paper", "few"), ["feature `papers.list` {Read}"]);
    assert!(grants(&loaded, "task", "few").is_empty());
}

#[test]
fn a_fallback_filter_shuts_the_tables_that_lack_its_column() {
    let loaded = load(
        r#"{data_type: Group, identifier: g, access_rights: {"*": {filters: {status: no, done: no}, attribute_access: {body: none}}}}"#,
    );
    let (task, note) = (&grants(&loaded, "task", "g")[0], &grants(&loaded, "task_note", "g")[0]);
    let filter = format!("{:?}", task.filter);
    assert!(filter.contains(r#"Text("no")"#) && filter.contains("Boolean(false)"), "{filter}");
    assert!(task.fields.is_empty() && task.ops.is_empty());
    assert!(note.filter.as_ref().unwrap().is_false() && note.fields.contains_key("body"));
}

#[test]
fn an_entry_must_name_something() {
    let group =
        |rights| format!("{{data_type: Group, identifier: g, access_rights: {{{rights}}}}}");
    load(&group("reports: {features: [export]}, users: {methods: [GET]}"));
    for (rights, message) in [
        ("tasks: {methods: []}", "unknown resource `tasks`"),
        ("task: {}, Task: {}", "another entry also names the resource `task`"),
        ("'*': {attribute_access: {bdy: none}}", "unknown column `bdy`"),
        ("'*': {attribute_access: {on: none}}", "`on` cannot be hidden: it is in the key of `day`"),
        ("users: {filters: {a: 1}}", "`filters` and `attribute_access` do not apply to `users`"),
    ] {
        assert_eq!(errors(&group(rights)), [message]);
    }
}

#[test]
fn features_bring_what_they_depend_on() {
    let features = "
- {data_type: Feature, identifier: a, depends_on: [b]}
- {data_type: Feature, identifier: b, depends_on: [a, task.view]}
";
    let loaded = load(&format!(
        "{features}- {{data_type: Group, identifier: g, features: [a, audit.list]}}"
    ));
    assert_eq!(summary(&loaded, "task", "g"), ["feature `task.view` {Read}"]);
    let undeclared =
        format!("{features}- {{data_type: Group, identifier: g, features: [tsk.view]}}");
    assert_eq!(errors(&undeclared), ["unknown feature `tsk.view`"]);
}

#[test]
fn implied_groups_are_closed_and_built_ins_keep_what_is_unsaid() {
    let loaded = load(
        "
- {data_type: Group, identifier: a, implied_groups: [b]}
- {data_type: Group, identifier: b, implied_groups: [core_internal]}
- {data_type: Group, identifier: core_internal, implied_groups: [core_multi_company]}
- {data_type: Group, identifier: core_multi_company, name: Several}
",
    );
    let group = |name| loaded.shared.layer.group(name).unwrap();
    assert_eq!(keys(&group("a").implied), [":b", ":core_internal", ":core_multi_company"]);
    assert_eq!(group("core_internal").category.as_deref(), Some("User Type"));
    assert!(group("core_internal").exclusive);
    assert!(!group("a").exclusive && !group("core_multi_company").exclusive);
}

#[test]
fn cycles_are_errors() {
    let yaml = r#"
- {data_type: Group, identifier: a, implied_groups: [b]}
- {data_type: Group, identifier: b, implied_groups: [a]}
- {data_type: Tag, identifier: t, parent: t}
- {data_type: Group, identifier: c, tag_scopes: [t/*]}
- {data_type: RecordRule, identifier: up, model: task, rule: 'Q(project__can="update")'}
- {data_type: RecordRule, identifier: down, model: project, rule: 'Q(task__can="read")', write_perm: no}
"#;
    let expected = [
        "a group implies itself: `a` -> `b` -> `a`",
        "a tag is its own ancestor: `t` -> `t`",
        "`can` leads back to itself: read `project` -> read `task` -> read `project`",
    ];
    assert_eq!(errors(yaml), expected);
}

#[test]
fn a_group_copies_its_template_once() {
    let template = "- {data_type: AccessGroupTemplate, name: Viewer, features: [x], access_rights: {task: {methods: [GET]}}}\n";
    let loaded = load(&format!(
        "{template}- {{data_type: Group, identifier: g, template: Viewer, features: []}}"
    ));
    assert_eq!(summary(&loaded, "task", "g"), ["methods of `task` {Read}"]);
    let Record::Group(stored) = &loaded.records[1] else { panic!() };
    assert_eq!(
        (stored.template_name.as_deref(), &stored.features),
        (Some("Viewer"), &Some(vec![]))
    );

    let stored = serde_json::to_string(&loaded.records[1]).unwrap();
    let changed =
        "- {data_type: AccessGroupTemplate, identifier: Viewer, name: Reader, features: ['*']}\n";
    let loaded = load(&format!("{changed}- {stored}"));
    assert_eq!(summary(&loaded, "task", "g"), ["methods of `task` {Read}"]);
    assert!(
        matches!(&loaded.records[1], Record::Group(g) if g.template_name.as_deref() == Some("Reader"))
    );
    load(&stored);
    assert_eq!(errors("{data_type: Group, identifier: g, template: t}"), ["unknown template `t`"]);
}
