//! Accepting a warning, and reading many.

use rowguard::inspect::{self, Lint};
use rowguard::policy::{Model, Policy, Record, User, json_schema};
use rowguard::{Diagnostic, Diagnostics, Error, Guard};
use sea_orm::DatabaseConnection;
use serde_json::json;

use super::check::{TICKET, group, raised_by, rule};
use super::{on_sqlite, stored};
use crate::support::{on_each_database, run_script};

const SCHEMA: &str = "\
CREATE TABLE doc (id INTEGER PRIMARY KEY, tenant_id INTEGER, owner_id INTEGER);
CREATE TABLE plan (id INTEGER PRIMARY KEY, tenant_id INTEGER);
";

async fn check(db: &DatabaseConnection, policy: &Policy) -> Result<Diagnostics, Error> {
    inspect::check_policy(&Guard::builder(db.clone()).discover(), policy).await
}

#[tokio::test]
async fn a_model_accepts_one_kind_for_one_table() {
    on_each_database(async |scratch| {
        let policy = |doc: &str| {
            format!(
                "- {{data_type: Model, model: Doc, accept: {{{doc}}}}}
- {{data_type: Group, identifier: a, features: ['*']}}
- {{data_type: RecordRule, identifier: own, model: doc, rule: Q(owner_id=uid)}}"
            )
        };
        let world = stored(scratch, SCHEMA, &policy("no-tenant-field: for reports only")).await;
        let found = async |doc| {
            let all = check(&world.raw, &Policy::from_yaml(&policy(doc)).unwrap()).await.unwrap();
            let about = |it: &Diagnostic| it.message().contains("`doc");
            all.iter().map(|it| (it.lint().unwrap(), about(it))).collect::<Vec<_>>()
        };
        let (plan, doc) = ((Lint::NoTenantField, false), (Lint::NoTenantField, true));
        let index = (Lint::MissingIndex, true);
        assert_eq!(found("").await, [plan, doc, index]);
        assert_eq!(found("no-tenant-field: for reports only").await, [plan, index]);
        assert_eq!(found("no-tenant-field: shared, missing-index: small").await, [plan]);
    })
    .await;
}

#[tokio::test]
async fn an_acceptance_that_matches_nothing() {
    let accepting =
        |kind| format!("\n- {{data_type: Model, model: ticket, accept: {{{kind}: why}}}}");
    let own = group("a", "methods: [GET]", "") + &rule("own", "", "Q(owner_id=uid)");
    let ann = "\n- {data_type: User, identifier: ann, groups: [a]}";
    let raising = [accepting("cascade"), accepting("unused-acceptance")];
    let quiet = [own.clone() + &accepting("missing-index"), own + ann + &accepting("unfit-id")];
    raised_by(Lint::UnusedAcceptance, TICKET, &raising, &quiet).await;
}

#[tokio::test]
async fn an_acceptance_needs_a_known_name_and_a_reason() {
    let refusal = |entry| {
        let text = format!("{{data_type: Model, model: doc, accept: {{{entry}}}}}");
        Policy::from_yaml(&text).unwrap_err().to_string()
    };
    assert!(refusal("cascades: why").contains("did you mean `cascade`?"));
    assert!(refusal("cascade: ").contains("found nothing"));
    on_sqlite(async |scratch| {
        let db = scratch.connect().await;
        run_script(&db, SCHEMA).await;
        let policy = |reason| Policy::new().with(Model::new("doc").accept(Lint::View, reason));
        let error = check(&db, &policy(" ")).await.unwrap_err().to_string();
        assert!(error.contains("`view` needs a reason"), "{error}");
        check(&db, &policy("why")).await.unwrap();
    })
    .await;
}

#[test]
fn accept_is_stored_only_where_it_is_stated() {
    let stored = |model| serde_json::to_value(Record::from(model)).unwrap();
    assert_eq!(stored(Model::new("doc")), json!({"data_type": "Model", "model": "doc"}));
    let accepting = Model::new("doc").accept(Lint::NoTenantField, "why");
    assert_eq!(stored(accepting.clone())["accept"], json!({"no-tenant-field": "why"}));
    let read: Record = serde_json::from_value(stored(accepting.clone())).unwrap();
    assert_eq!(read, accepting.into());
    let described = &json_schema()["definitions"]["Model"]["properties"]["accept"];
    assert!(described.to_string().contains("\"unwalled-child\""), "{described}");
}

#[test]
fn every_kind_is_in_the_manual_in_its_order() {
    let page = include_str!("../../../docs/cli.md");
    let rows = Lint::ALL.iter().map(|lint| page.find(&format!("\n| `{lint}` |")).unwrap());
    assert!(rows.is_sorted());
    assert!(Lint::ALL.iter().all(|lint| lint.as_str().parse::<Lint>().unwrap() == *lint));
}

#[tokio::test]
async fn warnings_that_are_left_out_are_counted() {
    on_sqlite(async |scratch| {
        let db = scratch.connect().await;
        run_script(&db, SCHEMA).await;
        let model = Model::new("doc").access([rowguard::policy::Mechanism::Levels]);
        let users = (0..5_020).map(|at| User::new(format!("u{at}")));
        let policy = Policy::from_iter(users).with(model.owner_field("owner_id"));
        let all = check(&db, &policy).await.unwrap();
        let unfit: Vec<_> = all.iter().filter(|it| it.lint() == Some(Lint::UnfitId)).collect();
        assert_eq!((unfit.len(), unfit[5_000].count()), (5_001, 20));
        assert_eq!(unfit[5_000].message(), "too many warnings of this kind: 20 more are left out");
        let summary = all.summary().to_string();
        assert!(summary.contains(": 5020 ids ") && summary.contains("and 5015 more"), "{summary}");
        assert!(summary.contains("[no-policy]") && all.summary().colored().contains('\x1b'));
    })
    .await;
}
