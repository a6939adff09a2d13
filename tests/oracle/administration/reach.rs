//! What a user can do, found by doing it to real rows and rolling back.

use std::collections::BTreeSet;

use rowguard::admin::{Action, Resource};
use rowguard::policy::User;
use rowguard::{Guard, GuardedTransaction, Op, Principal, with_tags};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, QueryResult, Statement, TransactionTrait};

use super::world::{TABLES, TAGS};

/// Each as a phrase, such as `read ticket 2`.
pub type Reach = BTreeSet<String>;

/// The rows that `Q(owner_id=uid)` gives, by their owners.
const OWNED: [(i64, &str); 2] = [(1, "ticket 1"), (21, "ticket 4")];

/// New rows to try, as values of `company` and `status`.
const NEW_ROWS: [&str; 3] = ["14, 'open'", "15, 'open'", "16, 'done'"];

/// Whether it is about a row of that user's own.
pub fn is_own(fact: &str, user: i64) -> bool {
    OWNED.iter().any(|(owner, row)| *owner == user && fact.ends_with(row))
}

async fn query(db: &GuardedTransaction, sql: &str) -> Option<Vec<QueryResult>> {
    match db.query_all_raw(Statement::from_string(DbBackend::Sqlite, sql)).await {
        Ok(rows) => Some(rows),
        Err(DbErr::AccessDenied { .. }) => None,
        Err(error) => panic!("{sql}: {error}"),
    }
}

/// The ids of the rows that a write changes. It is undone.
async fn attempt(db: &GuardedTransaction, sql: &str) -> Option<Vec<i64>> {
    let trial = db.begin().await.unwrap();
    let rows = query(&trial, &format!("{sql} RETURNING id")).await;
    trial.rollback().await.unwrap();
    Some(rows?.iter().map(|row| row.try_get_by_index(0).unwrap()).collect())
}

pub async fn of(guard: &Guard, user: i64) -> Reach {
    let (plain, mut reach) = (Principal::user(user), Reach::new());
    let permissions = guard.permissions(&plain).unwrap();
    reach.extend(permissions.has_feature("export").then(|| "the feature export".into()));
    reach.extend(permissions.has_group("vip").then(|| "the group vip".into()));
    let db = guard.connect(&plain);
    for (resource, action) in
        Resource::ALL.iter().flat_map(|it| Action::ALL.iter().map(move |action| (it, action)))
    {
        reach.extend(db.admin().may(*action, *resource).then(|| format!("{resource}.{action}")));
    }
    // The first company is active as `cid` unless a request chooses another.
    let listed = rowguard::elevate(db.admin().get::<User>(&format!("u{user}"))).await;
    let companies = listed.map(|it| it.record.companies).unwrap_or_default();
    let chosen = companies.iter().skip(1).map(|id| plain.with_active_companies([id]));
    for principal in chosen.chain([plain.clone()]).collect::<Vec<_>>() {
        let db = guard.connect(principal).begin().await.unwrap();
        for table in TABLES {
            // A closed gate is the usual answer, and this spares asking about each row.
            let may = |op| permissions.model_access().get(table).is_some_and(|it| it.contains(op));
            on_table(&db, table, may, &mut reach).await;
        }
        db.rollback().await.unwrap();
    }
    reach
}

async fn on_table(
    db: &GuardedTransaction,
    table: &str,
    may: impl Fn(Op) -> bool,
    reach: &mut Reach,
) {
    let mut visible = Vec::new();
    for row in query(db, &format!("SELECT id, note FROM {table}")).await.unwrap_or_default() {
        let (id, note): (i64, Option<String>) = row.try_get_many_by_index().unwrap();
        reach.insert(format!("read {table} {id}"));
        reach.extend(note.map(|_| format!("read the note of {table} {id}")));
        visible.push(id);
    }
    for (op, what, sql) in [
        (Op::Update, "set the note of", format!("UPDATE {table} SET note = 'x'")),
        (Op::Update, "close", format!("UPDATE {table} SET status = 'done'")),
        (Op::Delete, "delete", format!("DELETE FROM {table}")),
    ] {
        if visible.is_empty() || !may(op) {
            continue;
        }
        let mut changed = attempt(db, &sql).await;
        for id in visible.iter().filter(|_| changed.is_none()).collect::<Vec<_>>() {
            let one = attempt(db, &format!("{sql} WHERE id = {id}")).await;
            changed.get_or_insert_default().extend(one.unwrap_or_default());
        }
        reach.extend(changed.into_iter().flatten().map(|id| format!("{what} {table} {id}")));
    }
    for values in NEW_ROWS.iter().filter(|_| may(Op::Create)) {
        let (column, parent) = if table == "reply" { (", ticket_id", ", 3") } else { ("", "") };
        let sql = format!(
            "INSERT INTO {table} (id, company, status{column}) VALUES (50, {values}{parent})"
        );
        // A caller with several tags has to name one.
        let tags = if table == "article" { TAGS.map(Some).into() } else { vec![None] };
        for tag in tags {
            let inserted = with_tags(tag, attempt(db, &sql)).await;
            reach.extend(
                inserted.map(|_| format!("insert ({values}) into {table}, tagged {tag:?}")),
            );
        }
    }
}
