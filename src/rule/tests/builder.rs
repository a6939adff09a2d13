use proptest::prelude::*;

use super::{compiled, lowers};
use crate::Op;
use crate::rule::{Now, Rule, Term, Today, Var};

mod project {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "project")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub org_id: i32,
        pub gt: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(has_many = "super::task::Entity")]
        Task,
        #[sea_orm(has_many = "super::task::Entity", on_condition = "super::task::Column::Id.gt(1)")]
        LateTask,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod task {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "task")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub project_id: i32,
        pub title: String,
        pub due: Date,
        pub kind: String,
        pub kind_id: i32,
        pub data: Json,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(
            belongs_to = "super::project::Entity",
            from = "Column::ProjectId",
            to = "super::project::Column::Id"
        )]
        Project,
    }

    impl Related<super::project::Entity> for Entity {
        fn to() -> RelationDef {
            Relation::Project.def()
        }
    }

    impl ActiveModelBehavior for ActiveModel {}
}

#[track_caller]
fn means(rule: Rule<task::Entity>, expected: &str) {
    lowers("task", &String::from(rule), expected);
}

#[test]
fn grouping_survives_printing() {
    let id = |value: i32| Rule::column(task::Column::Id).eq(value);
    means((id(1) | id(2)) & !(id(3) & id(4)), "((id = 1 | id = 2) & !(id = 3 & id = 4))");
    means(!Rule::always() | !!id(1), "id = 1");
    assert!(compiled("task", &(1..900).map(id).fold(id(0), |a, b| a | b).to_string()).is_ok());
}

#[test]
fn values_and_variables_read_back() {
    let id = || Rule::column(task::Column::Id);
    let due = || Rule::column(task::Column::Due);
    means(id().ne(None::<i32>), "!id null");
    means(id().is_in(Var::CompanyIds), "id in CompanyIds");
    means(id().is_not_in([Term::from(-1), Var::UserId.into()]), "!(id in -1 | id = UserId)");
    means(id().eq(Var::attribute("a-b")), r#"id = Attribute("a-b")"#);
    means(due().eq(Today::new().years(1).weeks(-1)), "due = Today { months: 12, days: -7 }");
    means(due().lt(chrono::NaiveDate::from_ymd_opt(2030, 1, 2)), "due Less 2030-01-02");
    means(Rule::column(task::Column::Kind).eq("x"), "kind = x");
}

#[test]
fn paths_follow_relations() {
    let project = Rule::<task::Entity>::via(task::Relation::Project);
    means(project.can(Op::Read), "project[project_id=id: can read]");
    means(project.exists(), "!project_id null");
    means(project.column(project::Column::Gt).eq(1), "project[project_id=id: gt = 1]");
    means(
        project.column(project::Column::OrgId).child_of([1]),
        "project[project_id=id: org_id org.parent_id 1]",
    );
    means(
        project.via(project::Relation::Task).exists(),
        "project[project_id=id: task[id=project_id: true]]",
    );
}

#[test]
fn what_text_cannot_say_does_not_load() {
    let project = Rule::<task::Entity>::via(task::Relation::Project);
    for rule in [
        project.column(task::Column::Id).eq(1),
        project.via(task::Relation::Project).exists(),
        project.via(project::Relation::LateTask).exists(),
        Rule::same_row([!project.exists()]),
        Rule::column(task::Column::Title).eq(vec![0xff_u8]),
        Rule::column(task::Column::Id).eq(f64::NAN),
    ] {
        assert!(compiled("task", &rule.to_string()).is_err(), "{rule}");
    }
}

proptest! {
    #[test]
    fn any_text_stays_one_value(text in r#"([^\x00]|["'\\\n)|])*"#) {
        means(Rule::column(task::Column::Title).eq(text.as_str()), &format!("title = {text}"));
    }
}

#[test]
fn every_form_can_be_built() {
    let task = Rule::<task::Entity>::column;
    let project = Rule::<task::Entity>::via(task::Relation::Project);
    let org = project.related("org", project::Entity).self_or_ancestor();
    let in_project = Rule::column(project::Column::Gt).eq(task(task::Column::Id));
    for (rule, text) in [
        (task(task::Column::Title).iexact("a"), r#"Q(title__iexact="a")"#),
        (task(task::Column::Due).gt(Now::new().days(-1).hours(2)), "Q(due__gt=now(minutes=-1320))"),
        (
            task(task::Column::Id).ne(project.column(project::Column::Gt)),
            r#"Q(id__neq=F("project_id__\"gt\""))"#,
        ),
        (task(task::Column::Data).key("a b").key("has").has(1), r#"Q(data__"a b"__"has"__has=1)"#),
        (task(task::Column::Data).has_any(Var::CompanyIds), "Q(data__has_any=cids)"),
        (Rule::attribute("a__b").key("c").is_in([1]), r#"Q(user."a__b"__"c"__in=[1])"#),
        (org.column(project::Column::Id).eq(1), "Q(project_id__org__self_or_ancestor__id=1)"),
        (!Rule::exists(in_project), r#"~Exists("project", Q("gt"=F("id")))"#),
    ] {
        assert_eq!(rule.to_string(), text);
        assert_eq!(compiled("task", text).err(), None, "{text}");
    }
}
