//! Reading and writing the tables that hang tags, shares and memberships on rows.
//!
//! Nothing here checks a caller or opens a transaction: each call runs in the one it is given.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rowguard_entity::Origin;
use sea_orm::sea_query::{Expr, ExprTrait, LockType, Order, Query, SelectStatement};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, QueryResult, Value};

use super::batch::{self, ROWS};
use crate::Id;
use crate::policy::compiled::{Grantee, Name, PROJECT_MODEL};
use crate::policy::{Flag, Flags, ShareAccess};
use crate::schema::Scalar;
use crate::schema::links::Link;

/// One link to write.
pub(super) struct NewLink<'a> {
    pub model: &'a str,
    pub row: &'a Scalar,
    pub subject: &'a str,
    /// A value for each of [`term_columns`].
    pub terms: Vec<Value>,
}

/// Links each of `rows`, overwriting a link that is there. `values` has each of the link's own
/// columns: `tag`; `grantee` and `access`; or `user_id` or `invite_id` with [`flag_values`].
pub(crate) async fn attach<C: ConnectionTrait>(
    db: &C,
    link: Link,
    model: &str,
    rows: &[Scalar],
    values: &[(&'static str, Value)],
) -> Result<(), DbErr> {
    let missing = |name| DbErr::Custom(format!("a link needs a value for `{name}`"));
    let value = |name: &'static str| {
        let found = values.iter().find(|(column, _)| *column == name);
        found.map(|(_, value)| value).ok_or_else(|| missing(name))
    };
    let Value::String(Some(subject)) = value(subject_column(link))? else {
        return Err(missing(subject_column(link)));
    };
    let terms = term_columns(link).into_iter().map(|name| value(name).cloned());
    let terms = terms.collect::<Result<Vec<_>, _>>()?;
    let links = rows.iter().map(|row| NewLink { model, row, subject, terms: terms.clone() });
    write(db, link, Origin::Runtime, links.collect()).await
}

/// Removes the links of `rows`, or only those with this value in this column, and counts them.
///
/// It never looks first. On MySQL a plain read sees the transaction's snapshot, and would miss a
/// link made since, which the next row with that key would inherit.
pub(crate) async fn detach<C: ConnectionTrait>(
    db: &C,
    link: Link,
    model: &str,
    rows: &[Scalar],
    only: Option<(&'static str, &str)>,
) -> Result<u64, DbErr> {
    if only.is_some_and(|(_, value)| !batch::fits(value)) {
        return Ok(0);
    }
    let only = only.map(|(column, value)| Expr::col(column).eq(value));
    delete(db, link.table_name(), model, &row_keys(rows), only).await
}

/// Removes links left at the keys of rows that were just inserted, by a delete that went round
/// the guard.
///
/// On MySQL, deleting nothing locks a gap, and two inserters that then [`attach`] in it deadlock.
/// So this looks first, which is safe because [`detach`] has seen to every guarded delete.
pub(crate) async fn sweep<C: ConnectionTrait>(
    db: &C,
    link: Link,
    model: &str,
    rows: &[Scalar],
) -> Result<u64, DbErr> {
    let mut keys = row_keys(rows);
    if db.get_database_backend() == DbBackend::MySql {
        let mut linked = Vec::new();
        for keys in keys.chunks(ROWS) {
            let select = select(link, model, keys).distinct().column("row_key").take();
            for found in db.query_all(&select).await? {
                linked.push(found.try_get("", "row_key")?);
            }
        }
        keys = linked;
    }
    delete(db, link.table_name(), model, &keys, None).await
}

/// Makes links follow rows whose keys changed, each move being the old key and the new.
pub(crate) async fn rekey<C: ConnectionTrait>(
    db: &C,
    link: Link,
    model: &str,
    moves: &[(Scalar, Scalar)],
) -> Result<(), DbErr> {
    let moves: Vec<_> = moves.iter().filter(|(old, new)| old != new).collect();
    let targets: HashMap<_, _> = moves.iter().map(|(old, new)| (old.to_string(), new)).collect();
    // All are read before any is written, so that keys can be swapped.
    let mut found = Vec::new();
    for keys in row_keys(moves.iter().map(|(old, _)| old)).chunks(ROWS) {
        let mut select = select(link, model, keys);
        select.columns(["row_key", subject_column(link)]).columns(term_columns(link));
        for row in db.query_all(select.lock(LockType::Update)).await? {
            let old: String = row.try_get("", "row_key")?;
            let subject: String = row.try_get("", subject_column(link))?;
            let terms = match link {
                Link::Tag => Vec::new(),
                Link::Share => vec![row.try_get::<String>("", "access")?.into()],
                Link::Member | Link::InviteProject => flag_terms(&read_flags(&row)?),
            };
            found.extend(targets.get(&old).map(|new| (*new, subject, terms)));
        }
    }
    let touched = row_keys(moves.iter().flat_map(|(old, new)| [old, new]));
    delete(db, link.table_name(), model, &touched, None).await?;
    let moved = found.iter().map(|(row, subject, terms)| {
        let terms = terms.clone();
        NewLink { model, row, subject, terms }
    });
    write(db, link, Origin::Runtime, moved.collect()).await
}

/// A row's tags.
pub(crate) async fn tags<C: ConnectionTrait>(
    db: &C,
    model: &str,
    row: &Scalar,
) -> Result<Vec<Name>, DbErr> {
    let found = links_of(db, Link::Tag, model, row).await?;
    Ok(found.iter().filter_map(|(tag, _)| Name::from_key(tag)).collect())
}

/// Who a row is shared with.
pub(crate) async fn shares<C: ConnectionTrait>(
    db: &C,
    model: &str,
    row: &Scalar,
) -> Result<Vec<(Grantee, ShareAccess)>, DbErr> {
    let mut shares = Vec::new();
    for (grantee, found) in links_of(db, Link::Share, model, row).await? {
        shares.extend(Grantee::from_key(&grantee).zip(read_access(&found)?));
    }
    Ok(shares)
}

/// A project's members.
pub(crate) async fn members<C: ConnectionTrait>(
    db: &C,
    project: &Scalar,
) -> Result<Vec<(Id, Flags)>, DbErr> {
    let found = links_of(db, Link::Member, PROJECT_MODEL, project).await?;
    found.iter().map(|(user, row)| Ok((user.into(), read_flags(row)?))).collect()
}

/// A project's members as they are now, in the order of their ids as text. They stay locked.
pub(crate) async fn lock_members<C: ConnectionTrait>(
    db: &C,
    project: &Scalar,
) -> Result<Vec<(Id, Flags)>, DbErr> {
    let mut select = select_links(Link::Member, PROJECT_MODEL, project);
    let found = db.query_all(select.lock(LockType::Update)).await?;
    let member =
        |row: &QueryResult| Ok((row.try_get::<String>("", "user_id")?.into(), read_flags(row)?));
    found.iter().map(member).collect()
}

/// The `row_key` and terms of each of a model's links to one subject, in the keys' order.
pub(super) async fn linked_to<C: ConnectionTrait>(
    db: &C,
    link: Link,
    model: &str,
    subject: &str,
) -> Result<Vec<(String, QueryResult)>, DbErr> {
    let mut select = Query::select();
    select
        .from(link.table_name())
        .column("row_key")
        .columns(term_columns(link))
        .and_where(Expr::col("model").eq(model))
        .and_where(Expr::col(subject_column(link)).eq(subject))
        .order_by("row_key", Order::Asc);
    let found = db.query_all(&select).await?;
    found.into_iter().map(|row| Ok((row.try_get("", "row_key")?, row))).collect()
}

/// The keys of the rows that are shared with a user or a group, and what each share gives.
pub(crate) async fn shared_with<C: ConnectionTrait>(
    db: &C,
    model: &str,
    grantee: &Grantee,
) -> Result<Vec<(String, ShareAccess)>, DbErr> {
    let mut shares = Vec::new();
    for (key, found) in linked_to(db, Link::Share, model, &grantee.key()).await? {
        shares.extend(read_access(&found)?.map(|access| (key, access)));
    }
    Ok(shares)
}

/// The seven flag columns, for [`attach`].
pub(crate) fn flag_values(flags: &Flags) -> Vec<(&'static str, Value)> {
    term_columns(Link::Member).into_iter().zip(flag_terms(flags)).collect()
}

pub(super) fn flag_terms(flags: &Flags) -> Vec<Value> {
    Flag::ALL.iter().map(|flag| flags.contains(*flag).into()).collect()
}

/// The column that says what a row is linked to.
pub(super) fn subject_column(link: Link) -> &'static str {
    match link {
        Link::Tag => "tag",
        Link::Share => "grantee",
        Link::Member => "user_id",
        Link::InviteProject => "invite_id",
    }
}

/// The columns that say what a link gives.
fn term_columns(link: Link) -> Vec<&'static str> {
    match link {
        Link::Tag => Vec::new(),
        Link::Share => vec!["access"],
        Link::Member | Link::InviteProject => Flag::ALL.iter().map(|flag| flag.as_str()).collect(),
    }
}

pub(super) async fn write<C: ConnectionTrait>(
    db: &C,
    link: Link,
    origin: Origin,
    links: Vec<NewLink<'_>>,
) -> Result<(), DbErr> {
    let origin = (link != Link::InviteProject).then_some(origin);
    let mut columns = vec!["model", "row_key", subject_column(link), "row_int", "row_uuid"];
    columns.extend(term_columns(link));
    columns.extend(origin.map(|_| "origin"));
    // In key order, so that two writers take their locks in the same order.
    let mut rows = BTreeMap::new();
    for NewLink { model, row, subject, terms } in links {
        let key = row.to_string();
        check(link, model, &key, subject).map_err(DbErr::Custom)?;
        let (integer, uuid) = match row {
            Scalar::Integer(number) => (Some(*number), None),
            Scalar::Uuid(uuid) => (None, Some(*uuid)),
            _ => (None, None),
        };
        let mut values =
            vec![model.into(), key.as_str().into(), subject.into(), integer.into(), uuid.into()];
        values.extend(terms);
        values.extend(origin.map(Value::from));
        rows.insert((model, key, subject), values);
    }
    batch::upsert(db, link.table_name(), &columns, 3, rows.into_values().collect()).await
}

/// Who last wrote each link at these keys, by key and subject. They stay locked.
pub(super) async fn origins<C: ConnectionTrait>(
    db: &C,
    link: Link,
    model: &str,
    rows: &[&Scalar],
) -> Result<HashMap<(String, String), Origin>, DbErr> {
    let subject = subject_column(link);
    let mut origins = HashMap::new();
    for keys in row_keys(rows.iter().copied()).chunks(ROWS) {
        let mut select = select(link, model, keys);
        select.columns(["row_key", subject, "origin"]).lock(LockType::Update);
        for row in db.query_all(&select).await? {
            let key = (row.try_get("", "row_key")?, row.try_get("", subject)?);
            origins.insert(key, row.try_get("", "origin")?);
        }
    }
    Ok(origins)
}

/// Says why such a link cannot be stored.
pub(super) fn check(link: Link, model: &str, row_key: &str, subject: &str) -> Result<(), String> {
    batch::check_key(format_args!("the name of table `{model}`"), model)?;
    batch::check_key(format_args!("the key of a row of `{model}`"), row_key)?;
    batch::check_key(format_args!("the `{}` for `{model}`", subject_column(link)), subject)
}

/// Deletes from a table that has `model` and `row_key`.
pub(super) async fn delete<C: ConnectionTrait>(
    db: &C,
    table: &'static str,
    model: &str,
    keys: &[String],
    only: Option<Expr>,
) -> Result<u64, DbErr> {
    let mut count = 0;
    for keys in keys.chunks(ROWS) {
        let mut delete = Query::delete();
        delete.from_table(table).and_where(at(model, keys)).and_where_option(only.clone());
        count += db.execute(&delete).await?.rows_affected();
    }
    Ok(count)
}

/// A row's links, each with its subject, in the subjects' order.
pub(super) async fn links_of<C: ConnectionTrait>(
    db: &C,
    link: Link,
    model: &str,
    row: &Scalar,
) -> Result<Vec<(String, QueryResult)>, DbErr> {
    let found = db.query_all(&select_links(link, model, row)).await?;
    found.into_iter().map(|row| Ok((row.try_get("", subject_column(link))?, row))).collect()
}

fn select_links(link: Link, model: &str, row: &Scalar) -> SelectStatement {
    let subject = subject_column(link);
    let mut select = select(link, model, &row_keys([row]));
    select.column(subject).columns(term_columns(link)).order_by(subject, Order::Asc).take()
}

fn select(link: Link, model: &str, keys: &[String]) -> SelectStatement {
    Query::select().from(link.table_name()).and_where(at(model, keys)).take()
}

fn at(model: &str, keys: &[String]) -> Expr {
    Expr::col("model").eq(model).and(Expr::col("row_key").is_in(keys.iter().map(String::as_str)))
}

/// In order and without repeats. A key that cannot be stored has no links, and is left out.
fn row_keys<'a>(rows: impl IntoIterator<Item = &'a Scalar>) -> Vec<String> {
    let keys = rows.into_iter().map(Scalar::to_string).filter(|key| batch::fits(key));
    keys.collect::<BTreeSet<_>>().into_iter().collect()
}

fn read_access(row: &QueryResult) -> Result<Option<ShareAccess>, DbErr> {
    let word: String = row.try_get("", "access")?;
    Ok(ShareAccess::ALL.iter().copied().find(|each| each.as_str() == word))
}

pub(super) fn read_flags(row: &QueryResult) -> Result<Flags, DbErr> {
    let held = |flag: &Flag| Ok(row.try_get::<bool>("", flag.as_str())?.then_some(*flag));
    Flag::ALL.iter().map(held).filter_map(Result::transpose).collect()
}
