use proptest::prelude::*;

use super::compiled;
use crate::base::limits::{RULE_BYTES, RULE_DEPTH};

/// The first error of a rule about `task`, as `underlined text: message (hint)`.
fn error(rule: &str) -> String {
    let error = compiled("task", rule).expect_err(rule).remove(0);
    let hint = error.hint.map(|hint| format!(" ({hint})")).unwrap_or_default();
    format!("{}: {}{hint}", &rule[error.span], error.message)
}

fn errors(rules: &[&str]) -> String {
    rules.iter().map(|rule| format!("{rule}\n    {}\n", error(rule))).collect()
}

#[test]
fn syntax_errors_point_at_their_cause() {
    insta::assert_snapshot!(errors(&[
        "",
        "Q(id=1",
        "Q(id=1) or Q(id=2)",
        "Q(id=1) Q(id=2)",
        "Q(id>1)",
        "Q(id==1)",
        "Q(id=1, id=2)",
        "Q(id=0x10)",
        "Q(id__=1)",
        "Q(project.name='x')",
        "Q(title='x)",
        r"Q(title='\%')",
        "Q(id__in=[[1]])",
        "Q(id=uuid)",
        "Q(done=true)",
        "Q(due=D(hours=1))",
        "Q(due=D(years=99999))",
        "__import__('os')",
    ]));
}

#[test]
fn names_are_never_guessed() {
    insta::assert_snapshot!(errors(&[
        "Q(titel='x')",
        "Q(projct__name='x')",
        "Q(project__nmae='x')",
        "Q(title__startwith='x')",
        "Q(owner__name='x')",
        "Q(link__id=1)",
        "Q(kind='x')",
        "Q(project__gt=1)",
        "Q(link_by_source=1)",
        "Q(title__can='read')",
        "Q(project__can='write')",
        "Q(project__child_of=1)",
        "Q(code__child_of=1)",
    ]));
}

#[test]
fn values_must_fit_their_column() {
    insta::assert_snapshot!(errors(&[
        "Q(title=0)",
        "Q(id=1.5)",
        "Q(id='x')",
        "Q(state='opne')",
        "Q(due='soon')",
        "Q(id=now)",
        "Q(due=uid)",
        "Q(id=cids)",
        "Q(id=[1])",
        "Q(id__in=uid)",
        "Q(id__gt=None)",
        "Q(id__isnull=1)",
        "Q(id__contains='1')",
        "Q(state__gt='open')",
        "Q(token__lt=uid)",
        "Q(data='{}')",
        "Q(data=user.data)",
    ]));
}

#[test]
fn every_keyword_is_checked_even_where_it_cannot_matter() {
    assert_eq!(compiled("task", "Q() | Q(x=1, y=2) | Q(z=3)").unwrap_err().len(), 3);
}

#[test]
fn limits_are_exact() {
    let nested = |depth| format!("{}Q(){}", "(".repeat(depth), ")".repeat(depth));
    assert!(compiled("task", &nested(RULE_DEPTH)).is_ok());
    assert!(error(&nested(RULE_DEPTH + 1)).contains("nested more than"));
    assert!(error(&"~".repeat(100_000)).contains("nested more than"));
    assert!(error(&format!("Q({}id=1)", "project__task__".repeat(1000))).contains("more than 32"));
    assert!(error(&" ".repeat(RULE_BYTES + 1)).contains("longer than"));
}

const PIECES: &[&str] = &[
    "Q(", "Q(", ")", "(", "[", "]", ",", "=", "~", "&", "|", "__", "_", "'", "\\", "é", "\n", "-",
    "1", ".", "id", "project", "member", "in", "can", "child_of", "None", "user", "D(", "days",
];

proptest! {
    #[test]
    fn any_text_gives_a_condition_or_one_line_errors(
        pieces in prop::collection::vec(prop::sample::select(PIECES), 0..12),
    ) {
        let rule = format!("Q({}", pieces.concat());
        for error in compiled("task", &rule).err().unwrap_or_default() {
            prop_assert!(rule.get(error.span).is_some());
            prop_assert!(!error.message.contains('\n'));
        }
    }
}
