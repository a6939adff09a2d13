use std::sync::Arc;

use serde_json::json;

use super::{column, compiled, lowers, schema, show};
use crate::rule::{Condition, Relations, equals_any, follow};

#[test]
fn operators_bind_as_in_python() {
    lowers("task", "Q(id=1) | Q(id=2) & ~Q(id=3)", "(id = 1 | (id = 2 & !id = 3))");
    lowers("task", "~(Q(id=1)\n| Q(id=2, done=True,))", "!(id = 1 | (id = 2 & done = true))");
    lowers("task", "Q()", "true");
    lowers("task", "~Q()", "false");
}

#[test]
fn literals_take_the_columns_type() {
    lowers("task", r#"Q(title='it\'s "\u00e9\x41"\\')"#, r#"title = it's "éA"\"#);
    lowers("task", "Q(id=-9223372036854775808)", "id = -9223372036854775808");
    lowers(
        "task",
        "Q(price__lte=1234567890.1234567890)",
        "price LessOrEqual 1234567890.1234567890",
    );
    lowers("task", "Q(due__gt='2030-01-02')", "due Greater 2030-01-02");
    lowers("task", "Q(id=(1), code__in=(2,), region__in=())", "false");
    lowers("task", "Q(id=(1), code__in=(2,))", "(id = 1 & code in 2)");
}

#[test]
fn null_differs_from_every_value() {
    lowers("task", "Q(title__neq='x')", "!title = x");
    lowers("task", "Q(data=None)", "data null");
    lowers("task", "Q(title__neq=None)", "!title null");
    lowers("task", "Q(title__isnotnull=False)", "title null");
    lowers("task", "Q(id__nin=[])", "true");
    lowers("task", "Q(id__nin=[1, None, uid, 2])", "!(id in 1,2 | id = UserId | id null)");
}

#[test]
fn variables_stay_open() {
    lowers("task", "Q(id__in=cids)", "id in CompanyIds");
    lowers("task", "Q(id=company_id)", "id = CompanyId");
    lowers("task", "Q(state__in=user.states)", r#"state in Attribute("states")"#);
    lowers("task", "Q(due=now)", "due = Now { minutes: 0 }");
    lowers(
        "task",
        "Q(due=now(weeks=1, days=-7, hours=2, minutes=3))",
        "due = Now { minutes: 123 }",
    );
    let offset = "Q(due=D(years=1, months=-2, weeks=1, days=-30))";
    lowers("task", offset, "due = Today { months: 10, days: -23 }");
}

#[test]
fn a_foreign_keys_target_needs_no_join() {
    for rule in ["Q(project=1)", "Q(project__id=1)", "Q(project__id__eq=1)", "Q(project_id__id=1)"]
    {
        lowers("task", rule, "project_id = 1");
    }
    lowers("task", "Q(owner__id__eq=uid)", "owner_id = UserId");
    lowers("task", "Q(project__isnull=True)", "project_id null");
}

#[test]
fn a_missing_parent_is_a_row_of_nulls() {
    lowers("task", "Q(project__name='x')", "project[project_id=id: name = x]");
    lowers("task", "Q(project__name__neq='x')", "!project[project_id=id: name = x]");
    lowers("task", "Q(project__name=None)", "!project[project_id=id: !name null]");
    lowers(
        "task",
        "Q(project__org__name__in=['x', None])",
        "!project[project_id=id: org[org_id=id: !(name in x | name null)]]",
    );
    lowers(
        "task",
        "Q(project__name__neq='x', project__org=1)",
        "project[project_id=id: (!name = x & org_id = 1)]",
    );
    lowers(
        "task",
        "Q(project__member__isnull=True)",
        "!project[project_id=id: member[id=project_id: true]]",
    );
}

#[test]
fn one_child_is_enough() {
    lowers("project", "Q(member__role__neq='x')", "member[id=project_id: !role = x]");
    lowers("project", "Q(member__isnull=True)", "!member[id=project_id: true]");
    lowers("task", "Q(link_by_target__source=1)", "link[id=target_id: source_id = 1]");
    lowers(
        "task",
        "Q(project__member__role__neq='x')",
        "project[project_id=id: member[id=project_id: !role = x]]",
    );
}

#[test]
fn keywords_of_one_q_share_a_child() {
    lowers(
        "task",
        "Q(project__member__user_id=uid, project_id__member_by_project__role='x')",
        "project[project_id=id: member[id=project_id: (user_id = UserId & role = x)]]",
    );
    lowers(
        "project",
        "Q(member__user_id=uid) & Q(member__role='x')",
        "(member[id=project_id: user_id = UserId] & member[id=project_id: role = x])",
    );
}

#[test]
fn a_composite_key_goes_by_its_table() {
    lowers("task", "Q(site__name='x')", "site[region=region,code=code: name = x]");
    lowers("task", "Q(site_via_region_code=None)", "!site[region=region,code=code: true]");
    lowers("site", "Q(task__id=1)", "task[region=region,code=code: id = 1]");
}

#[test]
fn can_asks_about_a_row() {
    lowers("task", "Q(can='update')", "can update");
    lowers("task", "Q(project__can='read')", "project[project_id=id: can read]");
    lowers("project", "Q(task__can='delete')", "task[id=project_id: can delete]");
}

#[test]
fn child_of_finds_the_tree() {
    lowers("project", "Q(org__child_of=cids)", "org_id org.parent_id CompanyIds");
    lowers("project", "Q(org__id__child_of=1)", "org_id org.parent_id 1");
    lowers("project", "Q(org_id__child_of=[])", "false");
    lowers("org", "Q(id__child_of=[1, 2])", "(id in 1,2 | parent_id org.parent_id 1,2)");
    lowers("folder", "Q(parent__child_of=1)", "parent_id folder.parent_id 1");
}

#[test]
fn any_column_can_be_named() {
    lowers("task", "Q(in=1)", "in = 1");
    lowers("task", "Q(in__in=[1])", "in in 1");
    lowers("task", "Q(project__contains='x')", "project[project_id=id: contains = x]");
    lowers("task", "Q(project__'gt'=1)", "project[project_id=id: gt = 1]");
    lowers("task", "Q(project__id__gt=1)", "project_id Greater 1");
    lowers("task", "Q('a__b'__lt=1, 'kind'='x')", "(a__b Less 1 & kind = x)");
    lowers("task", "Q('project_id'__'name'='x')", "project[project_id=id: name = x]");
}

#[test]
fn a_long_or_is_flat() {
    let terms: Vec<_> = (0..9000).map(|id| format!("Q(id={id})")).collect();
    let condition = compiled("task", &terms.join(" | ")).unwrap();
    assert!(matches!(condition, Condition::Any(parts) if parts.len() == 9000));
}

#[test]
fn follow_takes_to_one_steps_only() {
    let schema = Arc::new(schema());
    let relations = Relations::new(&schema);
    let found = |table, path| {
        let (steps, column) = follow(path, schema.find(None, table).unwrap(), &relations).ok()?;
        let tables = steps.iter().map(|way| way.table.name.clone());
        Some(tables.chain([column.name.clone()]).collect::<Vec<_>>().join(" "))
    };
    for path in ["project_id", "project", "project__id"] {
        assert_eq!(found("task", path).as_deref(), Some("project_id"));
    }
    assert_eq!(found("link", "source__project_id").as_deref(), Some("task project_id"));
    for path in ["member__id", "member", "", "org__", "name = 1"] {
        assert_eq!(found("project", path), None, "{path}");
    }
}

#[test]
fn a_filter_lists_values() {
    let title = column("title:text");
    let filter = |values: &[_]| equals_any(&title, values).map(|condition| show(&condition));
    assert_eq!(filter(&[]).unwrap(), "false");
    assert_eq!(filter(&[json!("a"), json!(null)]).unwrap(), "(title in a | title null)");
    assert_eq!(filter(&[json!(0)]).unwrap_err(), "`0` does not fit the text column `title`");
    assert!(equals_any(&column("data:json"), &[json!("a")]).is_err());
}
