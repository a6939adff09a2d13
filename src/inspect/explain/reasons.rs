//! Puts the labelled parts of a condition into words.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::row::Row;
use crate::decide::{Decision, Reference};
use crate::guard::Call;
use crate::inspect::grid::quoted;
use crate::policy::compiled::{Grantee, RecordRule};
use crate::rule::{Condition, Need, Operand, Predicate, Related, Source, Variable};
use crate::schema::links::{Link, text_column};
use crate::schema::{Scalar, Table};
use crate::{Error, Op};

/// What grants an operation, and what limits it.
pub(super) fn for_table(
    call: &Call<'_>,
    table: &Table,
    op: Op,
    decision: &Decision,
) -> Vec<String> {
    let mut reasons = granted(decision);
    match &decision.rows {
        rows if rows.is_true() => reasons.push("it holds for every row".to_owned()),
        rows if rows.is_false() => reasons.push(shut_out(call, table, op, rows)),
        rows => reasons
            .extend(rows.conjuncts().iter().map(|part| format!("limited by {}", named(part)))),
    }
    reasons
}

/// What limits single fields of an allowed operation: the field rules of those that a read withholds,
/// and the keys that an update may change.
pub(super) fn for_fields(
    call: &Call<'_>,
    table: &Table,
    op: Op,
    withheld: &[String],
) -> Vec<String> {
    let decider = call.decider();
    let ruled = |name: &String| {
        let rules = decider.field_rules(table, table.column(name)?);
        let rules: Vec<_> = rules.iter().filter(|it| !it.is_true()).map(named).collect();
        let rules = Some(rules.join(", and ")).filter(|_| !rules.is_empty())?;
        let rules =
            if rules.is_empty() { "the field rules of the caller's groups" } else { &rules };
        Some(format!("`{name}` is limited by {rules}"))
    };
    let checked = |it: &Reference| format!("a changed key is limited by {}", named(&it.holds));
    match op {
        Op::Read => withheld.iter().filter_map(ruled).collect(),
        Op::Update => decider.references(table).iter().map(checked).collect(),
        Op::Create | Op::Delete => Vec::new(),
    }
}

/// Whether the row meets the decision, and the parts that settle that.
pub(super) async fn for_row(
    call: &Call<'_>,
    row: &Row,
    op: Op,
    decision: &Decision,
) -> Result<(bool, Vec<String>), Error> {
    let general = call.decider().admitted_rows(&row.table, op);
    if let Some(allowed) = general.constant() {
        return Ok((allowed, for_table(call, &row.table, op, decision)));
    }
    let mut questions = Vec::new();
    let root = Part::new(&decision.rows, row, &mut questions);
    let holds = row.meets(call, &questions).await?;
    let mut trace = Trace { call, row, holds, reasons: granted(decision) };
    let allowed = trace.holds(root.question);
    trace.tell(&root, allowed, Role::Needed);
    Ok((allowed, trace.reasons))
}

fn granted(decision: &Decision) -> Vec<String> {
    decision.granted_by.iter().map(|grant| format!("granted by {grant}")).collect()
}

/// The parts just below `condition` that have a label, or have one somewhere inside.
fn children(condition: &Condition) -> Vec<&Condition> {
    let parts = match condition {
        Condition::All(parts) | Condition::Any(parts) => parts.as_slice(),
        Condition::From(_, inner) => std::slice::from_ref(&**inner),
        _ => &[],
    };
    parts
        .iter()
        .filter(|part| matches!(part, Condition::From(..)) || !children(part).is_empty())
        .collect()
}

fn named(condition: &Condition) -> String {
    let inner: Vec<_> = children(condition).into_iter().map(named).collect();
    match condition {
        Condition::From(source, _) if inner.is_empty() => source.label.clone(),
        Condition::From(source, _) => format!("{}: {}", source.label, inner.concat()),
        Condition::Any(_) => inner.join(", or "),
        _ => inner.join(", and "),
    }
}

/// Why a caller who has the right can meet its condition with no row at all.
fn shut_out(call: &Call<'_>, table: &Table, op: Op, rows: &Condition) -> String {
    let shape = &call.caller.shape;
    let rules = call.caller.policy().rules(table.id);
    let (label, rules): (_, Vec<_>) = match rows {
        Condition::From(source, _) => {
            (source.label.clone(), rules.filter(|rule| is_from(rule, source)).collect())
        }
        // Alternatives that all fail are folded away, labels and all.
        _ => {
            let applies = |rule: &&RecordRule| {
                (rule.ops.contains(op) || op != Op::Create && rule.ops.contains(Op::Read))
                    && !rule.groups.is_disjoint(&shape.groups)
            };
            let rules: Vec<_> = rules.filter(applies).collect();
            let names = rules.iter().map(|rule| format!(", rule `{}`", rule.identifier));
            (
                format!("the filters and rules of the caller's groups{}", String::from_iter(names)),
                rules,
            )
        }
    };
    let mut lacking = BTreeSet::new();
    for rule in rules {
        rule.condition.walk(&mut |node| {
            let need = Need::of(node).filter(|need| shape.slot(need).is_none());
            lacking.extend(need.and_then(|need| variable_name(&need.variable)));
        });
    }
    match lacking.is_empty() {
        true => format!("every row is kept out by {label}"),
        false => format!("every row is kept out by {label}: the caller has no {}", quoted(lacking)),
    }
}

fn is_from(rule: &RecordRule, source: &Arc<Source>) -> bool {
    matches!(&rule.condition, Condition::From(own, _) if Arc::ptr_eq(own, source))
}

/// As a rule spells it.
fn variable_name(variable: &Variable) -> Option<String> {
    Some(match variable {
        Variable::UserId => "uid".to_owned(),
        Variable::CompanyId => "cid".to_owned(),
        Variable::CompanyIds => "cids".to_owned(),
        Variable::ContactId => "contact_id".to_owned(),
        Variable::TenantId => "tenant_id".to_owned(),
        Variable::Attribute(name) => format!("user.{name}"),
        Variable::Tenants | Variable::Scopes | Variable::RequestScope | Variable::Grantees => {
            return None;
        }
    })
}

/// A part of a condition, and where its answer will be.
struct Part<'c> {
    condition: &'c Condition,
    question: usize,
    below: Vec<Part<'c>>,
    /// For a part about tags or shares, the question whether each of the row's is enough alone.
    links: Vec<usize>,
}

impl<'c> Part<'c> {
    fn new(condition: &'c Condition, row: &Row, questions: &mut Vec<Condition>) -> Part<'c> {
        let mut ask = |question| {
            questions.push(question);
            questions.len() - 1
        };
        let question = ask(condition.clone());
        let (column, subjects) = match link(condition) {
            Some((Link::Tag, _)) => ("tag", row.tags.iter().map(|tag| tag.key()).collect()),
            Some((Link::Share, _)) => {
                ("grantee", row.shares.iter().map(|(to, _)| to.key()).collect())
            }
            _ => ("", Vec::new()),
        };
        let alone = subjects.into_iter().filter_map(|subject| {
            let (_, Related { way, condition }) = link(condition)?;
            let only = Predicate::Equals(Operand::one(Scalar::Text(subject)));
            let both =
                Condition::all([condition.clone(), Condition::test(&text_column(column), only)]);
            Some(way.reaches(both))
        });
        let links = alone.map(ask).collect();
        let below = children(condition).into_iter().map(|part| Part::new(part, row, questions));
        Part { condition, question, links, below: below.collect() }
    }
}

/// The link that a labelled part asks for, at the end of any path to the row's project.
fn link(condition: &Condition) -> Option<(Link, &Related)> {
    let Condition::From(_, inner) = condition else { return None };
    let mut inner = &**inner;
    while let Condition::Related(related) = inner {
        let is_it = |link: &Link| link.table_name() == related.way.table.name;
        if let Some(link) = [Link::Tag, Link::Share, Link::Member].into_iter().find(is_it) {
            return Some((link, related));
        }
        inner = &related.condition;
    }
    None
}

/// What a part is to the parts beside it.
#[derive(Clone, Copy)]
enum Role {
    Needed,
    Alternative,
}

struct Trace<'a> {
    call: &'a Call<'a>,
    row: &'a Row,
    holds: Vec<bool>,
    reasons: Vec<String>,
}

impl Trace<'_> {
    fn holds(&self, question: usize) -> bool {
        self.holds.get(question) == Some(&true)
    }

    /// Tells of the parts whose answer is the whole's: those are why it is so.
    fn tell(&mut self, part: &Part<'_>, allowed: bool, role: Role) {
        if self.holds(part.question) != allowed {
            return;
        }
        let mut below = Role::Needed;
        match part.condition {
            Condition::From(source, _) => {
                let verb = match (allowed, role) {
                    (true, _) => "let in",
                    (false, Role::Needed) => "kept out",
                    (false, Role::Alternative) => "not let in",
                };
                let detail =
                    self.detail(part, allowed).or(source.message.clone().filter(|_| !allowed));
                let detail = detail.map(|detail| format!(": {detail}")).unwrap_or_default();
                let reason = format!("{verb} by {}{detail}", source.label);
                if !self.reasons.contains(&reason) {
                    self.reasons.push(reason);
                }
            }
            Condition::Any(_) => below = Role::Alternative,
            _ => {}
        }
        part.below.iter().for_each(|part| self.tell(part, allowed, below));
    }

    /// The tags, shares or membership that let the row in, or else all that there are.
    fn detail(&self, part: &Part<'_>, allowed: bool) -> Option<String> {
        let told = |at: usize| !allowed || part.links.get(at).is_some_and(|it| self.holds(*it));
        let (lead, none, items): (_, _, Vec<_>) = match link(part.condition)?.0 {
            Link::Tag => {
                let tags = self.row.tags.iter().map(|tag| format!("`{}`", tag.identifier));
                ("the row is tagged", "the row has no tag", tags.collect())
            }
            Link::Share => {
                let shares = self.row.shares.iter();
                let shares =
                    shares.map(|(to, access)| format!("as `{access}` with {}", self.grantee(to)));
                ("the row is shared", "the row is not shared", shares.collect())
            }
            Link::Member | Link::InviteProject => return self.membership(),
        };
        let items: Vec<_> =
            items.into_iter().enumerate().filter(|(at, _)| told(*at)).map(|it| it.1).collect();
        Some(if items.is_empty() {
            none.to_owned()
        } else {
            format!("{lead} {}", items.join(", "))
        })
    }

    fn grantee(&self, grantee: &Grantee) -> String {
        match grantee {
            Grantee::Group(name) => format!("group `{}`", name.identifier),
            Grantee::User(id) => {
                let known = self.call.snapshot.user(id).and_then(|user| user.identifier);
                format!("user `{}`", known.unwrap_or_else(|| id.to_string()))
            }
        }
    }

    fn membership(&self) -> Option<String> {
        let (project, members) = self.row.project.as_ref()?;
        Some(match members.iter().find(|(id, _)| Some(id) == self.call.caller.id()) {
            None => format!("the caller is not a member of project `{project}`"),
            Some((_, flags)) => {
                let flags = Some(quoted(flags.iter())).filter(|flags| !flags.is_empty());
                format!(
                    "in project `{project}` the caller has {}",
                    flags.as_deref().unwrap_or("no flag")
                )
            }
        })
    }
}
