use super::{errors, load, model};
use crate::policy::Flag;
use crate::policy::compiled::RowFact;

#[test]
fn options_are_never_ignored() {
    for (options, message) in [
        ("access: []", "`access` cannot be empty"),
        ("access: [projects]", "the `projects` mechanism needs a `project_field`"),
        ("document: yes", "`document` has no effect without the `projects` mechanism"),
        ("shareable: yes", "`shareable` has no effect without the `levels` mechanism"),
        (
            "access: [levels], taggable: yes",
            "`taggable` has no effect without the `groups` mechanism",
        ),
        ("public_needs_scope: yes", "`public_needs_scope` has no effect without a `public_field`"),
        (
            "tenant_field: due",
            "`tenant_field` needs an integer, UUID or text column, but `due` is `date`",
        ),
        ("owner_field: owner", "unknown column `owner`"),
        ("masks: {due: soon}", "`soon` does not fit `due`, which is `date`"),
        ("field_licenses: {id: pro}", "`id` cannot be hidden: it is in the key of `task`"),
        ("resource: project", "another model has the resource name `project`"),
    ] {
        assert_eq!(errors(&format!("{{data_type: Model, model: task, {options}}}")), [message]);
    }
    let twice = "[{data_type: Model, model: task_note}, {data_type: Model, model: TaskNote}]";
    assert_eq!(errors(twice), ["duplicate Model `task_note`"]);
}

#[test]
fn every_model_means_the_same_projects() {
    let uses = |model, field| {
        format!(
            "- {{data_type: Model, model: {model}, access: [projects], project_field: {field}}}\n"
        )
    };
    let loaded = load(&(uses("task_note", "task__project_id") + &uses("task", "project_id")));
    let projects = loaded.shared.projects.as_ref().unwrap();
    assert_eq!(projects.table.as_ref().unwrap().name, "project");
    assert_eq!(model(&loaded, "task_note").project.as_ref().unwrap().steps.len(), 1);
    assert!(load(&uses("task", "owner_id")).shared.projects.as_ref().unwrap().table.is_none());
    assert_eq!(
        errors(&(uses("project", "id") + &uses("task_note", "task_id"))),
        ["this project id is `task.id`, but another model's is `project.id`"]
    );
}

#[test]
fn a_membership_takes_omitted_flags_from_the_role() {
    let loaded = load(
        "
- {data_type: Model, model: project, access: [projects], project_field: id}
- {data_type: Role, identifier: admin, can_read: yes}
- {data_type: User, identifier: a, role: staff}
- {data_type: User, identifier: b, role: admin}
- {data_type: User, identifier: c}
- {data_type: ProjectMember, user: a, project_id: 1, can_create: no, can_delete: yes}
- {data_type: ProjectMember, user: b, project_id: 1}
- {data_type: ProjectMember, user: c, project_id: 1}
",
    );
    let flags = loaded.facts.iter().map(|fact| match fact {
        RowFact::Member { flags, .. } => flags.iter().collect::<Vec<_>>(),
        other => panic!("{other:?}"),
    });
    let staff = vec![Flag::Read, Flag::Update, Flag::Delete, Flag::InviteMembers];
    assert_eq!(flags.collect::<Vec<_>>(), [staff, vec![Flag::Read], vec![]]);
}

#[test]
fn a_row_fact_needs_its_model_and_a_fitting_key() {
    let yaml = "
- {data_type: Model, model: paper, taggable: yes}
- {data_type: Model, model: day, taggable: yes}
- {data_type: Tag, identifier: t}
- {data_type: RowTag, model: task, row: 1, tag: t}
- {data_type: RowTag, model: paper, row: 1, tag: t}
- {data_type: RowTag, model: paper, row: 67e55044-10b1-426f-9247-bb680e5fe0c8, tag: t}
- {data_type: RowTag, model: Paper, row: 67E55044-10B1-426F-9247-BB680E5FE0C8, tag: t}
";
    let expected = [
        "`taggable` needs `day` to have a key of one integer, UUID or text column",
        "`task` is not taggable",
        "`1` does not fit `id`, which is `uuid`",
        "duplicate RowTag `paper/67e55044-10b1-426f-9247-bb680e5fe0c8/t`",
    ];
    assert_eq!(errors(yaml), expected);
}
