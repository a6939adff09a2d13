//! Importing the files' row tags, shares and memberships.
//!
//! A missing link may be new to the files, or may have been revoked. `rowguard_synced_link` tells
//! the two apart: it has what the files said last time, and only a difference from that is applied.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use rowguard_entity::{Origin, synced_link};
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{ConnectionTrait, DbErr, EntityTrait, Value};
use serde_json::{Value as Json, json};

use super::entry::digest;
use super::links::{self, NewLink};
use super::writer::Writer;
use super::{SyncReport, batch, rows};
use crate::policy::compiled::{Grantee, Name, PROJECT_MODEL, RowFact};
use crate::policy::{Flag, Kind, Loaded, Record, RecordKey, ShareAccess, Snapshot, User};
use crate::schema::links::Link;
use crate::schema::{Scalar, Table};
use crate::{AuditKind, Error, Id};

const LEDGER: &str = "rowguard_synced_link";
const LINKS: [(Link, Kind); 3] =
    [(Link::Tag, Kind::RowTag), (Link::Share, Kind::RowShare), (Link::Member, Kind::ProjectMember)];

/// Things by their link's table and `model`, then by its `row_key` and subject.
type ByLink<T> = BTreeMap<(String, String), BTreeMap<(String, String), T>>;

/// The facts that the files state.
pub(crate) struct Facts(ByLink<Stated>);

struct Stated {
    record: RecordKey,
    fact: RowFact,
    /// What it gives, as the ledger spells it.
    terms: String,
    file_digest: String,
    /// The files' record of the user whom it is about.
    user: Option<User>,
    /// Its tag, group or tenant is not the one that the files mean.
    held_back: bool,
}

/// The links of one kind on one model, which are read and written together.
struct Batch<'a> {
    link: Link,
    kind: Kind,
    model: &'a str,
}

impl Facts {
    pub fn new(loaded: &Loaded) -> Result<Facts, Error> {
        let mut all = ByLink::new();
        let users = loaded.records.iter().filter(|_| !loaded.facts.is_empty());
        let users = users.filter_map(|record| match record {
            Record::User(user) => Some((&user.id, user)),
            _ => None,
        });
        let users: HashMap<_, _> = users.collect();
        let records = loaded.records.iter().filter(|record| record.kind().is_fact());
        for (record, fact) in records.zip(&loaded.facts) {
            let (link, subject, terms) = match fact {
                RowFact::Tag { tag, .. } => (Link::Tag, tag.key(), String::new()),
                RowFact::Share { grantee, access, .. } => {
                    (Link::Share, grantee.key(), access.to_string())
                }
                RowFact::Member { user, flags, .. } => {
                    let flags: Vec<_> = flags.iter().map(Flag::as_str).collect();
                    (Link::Member, user.to_string(), flags.join(" "))
                }
            };
            // A role can change a membership's flags with no change to its record.
            let file_digest = match record {
                Record::ProjectMember(member) => digest(member)?,
                _ => digest(&terms)?,
            };
            let user = user_of(fact).and_then(|id| users.get(id)).copied().cloned();
            let stated = Stated {
                record: record.key(),
                fact: fact.clone(),
                terms,
                file_digest,
                user,
                held_back: false,
            };
            let model = stated.table().map_or(PROJECT_MODEL.to_owned(), |table| table.label());
            let row_key = stated.row().to_string();
            links::check(link, &model, &row_key, &subject)
                .map_err(|reason| Error::Invalid(format!("{}: {reason}", stated.record)))?;
            let batch = all.entry((link.table_name().to_owned(), model)).or_default();
            batch.insert((row_key, subject), stated);
        }
        Ok(Facts(all))
    }

    /// Holds back the facts about these records, which stand in the place of the files' own.
    pub fn without(mut self, taken: BTreeSet<RecordKey>) -> Facts {
        for stated in self.0.values_mut().flat_map(BTreeMap::values_mut) {
            let (kind, name) = match &stated.fact {
                RowFact::Tag { tag, .. } => (Kind::Tag, tag),
                RowFact::Share { grantee: Grantee::Group(group), .. } => (Kind::Group, group),
                RowFact::Share { .. } | RowFact::Member { .. } => continue,
            };
            let tenant = name.tenant.iter().map(|it| RecordKey::new(Kind::Tenant, None, it));
            let own = RecordKey::new(kind, name.tenant.as_deref(), &name.identifier);
            stated.held_back = tenant.chain([own]).any(|key| taken.contains(&key));
        }
        self
    }

    /// Whether [`Facts::import`] would have nothing to do.
    pub async fn are_imported(&self, db: &impl ConnectionTrait) -> Result<bool, DbErr> {
        let ledger = read_ledger(db).await?;
        let (stated, synced) = (flatten(&self.0), flatten(&ledger));
        let same = |(a, b): (&(_, &Stated), &(_, _))| a.0 == b.0 && a.1.matches(b.1);
        Ok(stated.len() == synced.len() && stated.iter().zip(&synced).all(same))
    }

    /// Applies what has changed in the files. `policy` is the one that will be in force.
    pub async fn import(
        &self,
        writer: &mut Writer<'_>,
        policy: &Snapshot,
        report: &mut SyncReport,
    ) -> Result<(), DbErr> {
        let ledger = read_ledger(&writer.db).await?;
        let (none_stated, none_synced) = (BTreeMap::new(), BTreeMap::new());
        let new_places = self.0.keys().filter(|place| !ledger.contains_key(place));
        for place in ledger.keys().chain(new_places) {
            let known = LINKS.into_iter().find(|(link, _)| link.table_name() == place.0);
            let Some((link, kind)) = known else { continue };
            let batch = Batch { link, kind, model: &place.1 };
            let stated = self.0.get(place).unwrap_or(&none_stated);
            let synced = ledger.get(place).unwrap_or(&none_synced);
            let dropped = synced.iter().filter(|(key, _)| !stated.contains_key(key));
            batch.remove(writer, dropped.map(|(_, old)| old).collect(), report).await?;
            let mut pending = Vec::new();
            for (key, new) in stated {
                match synced.get(key) {
                    Some(old) if new.matches(old) => report.unchanged += 1,
                    old if new.held_back && !new.narrows(old) || !new.has_subject(policy) => {
                        report.kept.push(new.record.clone());
                    }
                    old => pending.push((key, new, old)),
                }
            }
            batch.apply(writer, pending, report).await?;
        }
        Ok(())
    }
}

impl Batch<'_> {
    /// A link goes with its fact even if it was changed at run time, unless it was there first.
    async fn remove(
        &self,
        writer: &mut Writer<'_>,
        dropped: Vec<&synced_link::Model>,
        report: &mut SyncReport,
    ) -> Result<(), DbErr> {
        let mut by_subject = BTreeMap::<_, (Vec<_>, Vec<_>)>::new();
        for old in dropped {
            let (entries, links) = by_subject.entry(old.subject.as_str()).or_default();
            entries.push(old.row_key.clone());
            if old.origin == Origin::File {
                links.push(old.row_key.clone());
                writer.audit(self.event(&old.row_key, &old.subject, Some(&old.terms), None));
                report.deleted += 1;
            }
            writer.touch();
        }
        let table = self.link.table_name();
        for (subject, (entries, keys)) in by_subject {
            let only = Expr::col(links::subject_column(self.link)).eq(subject);
            links::delete(&writer.db, table, self.model, &keys, Some(only)).await?;
            let only = Expr::col("link").eq(table).and(Expr::col("subject").eq(subject));
            links::delete(&writer.db, LEDGER, self.model, &entries, Some(only)).await?;
        }
        Ok(())
    }

    async fn apply(
        &self,
        writer: &mut Writer<'_>,
        pending: Vec<(&(String, String), &Stated, Option<&synced_link::Model>)>,
        report: &mut SyncReport,
    ) -> Result<(), DbErr> {
        let keys: Vec<_> = pending.iter().map(|(_, new, _)| new.row()).collect();
        let existing: Option<HashSet<_>> = match pending.first().and_then(|it| it.1.table()) {
            Some(table) => Some(rows::existing(&writer.db, table, &keys).await?),
            None => None,
        };
        let origins = links::origins(&writer.db, self.link, self.model, &keys).await?;
        let (mut new_links, mut entries) = (Vec::new(), Vec::new());
        for (key, new, old) in pending {
            let (row_key, subject) = key;
            // A link to a missing row would be inherited by whichever row next took the key.
            if existing.as_ref().is_some_and(|rows| !rows.contains(row_key)) {
                report.skipped.push(new.record.clone());
                continue;
            }
            let last_writer = origins.get(key).copied();
            let creator = old.map(|old| old.origin).or(last_writer).unwrap_or(Origin::File);
            let restated = old.is_none_or(|old| old.file_digest != new.file_digest);
            let applies = match last_writer {
                Some(Origin::File) => true,
                Some(Origin::Runtime) => restated && creator == Origin::File,
                // Where there is no link to cut down, a narrower one would be new.
                None => restated && !new.held_back,
            };
            if applies {
                let (model, row, terms) = (self.model, new.row(), new.term_values());
                new_links.push(NewLink { model, row, subject, terms });
                let before = old.filter(|_| last_writer.is_some()).map(|old| old.terms.as_str());
                *(if before.is_some() { &mut report.updated } else { &mut report.created }) += 1;
                writer.audit(self.event(row_key, subject, before, Some(&new.terms)));
            } else {
                report.kept.push(new.record.clone());
            }
            let place = [self.link.table_name(), self.model, row_key, subject];
            let texts = place.into_iter().chain([new.terms.as_str(), &new.file_digest]);
            let origin = if applies { Origin::File } else { creator };
            entries.push(texts.map(Value::from).chain([origin.into()]).collect());
            writer.touch();
        }
        links::write(&writer.db, self.link, Origin::File, new_links).await?;
        let columns = ["link", "model", "row_key", "subject", "terms", "file_digest", "origin"];
        batch::upsert(&writer.db, LEDGER, &columns, 4, entries).await
    }

    fn event(
        &self,
        row: &str,
        subject: &str,
        before: Option<&str>,
        after: Option<&str>,
    ) -> AuditKind {
        let describe = |terms: &str| -> Json {
            let gives: Vec<_> = terms.split_whitespace().collect();
            let column = links::subject_column(self.link);
            json!({ "model": self.model, "row": row, column: subject, "gives": gives })
        };
        let record = RecordKey::new(self.kind, None, format!("{}/{row}/{subject}", self.model));
        AuditKind::changed(record, before.map(describe), after.map(describe))
    }
}

impl Stated {
    fn matches(&self, old: &synced_link::Model) -> bool {
        self.terms == old.terms && self.file_digest == old.file_digest
    }

    /// Whether it cuts down a share that was synced before.
    fn narrows(&self, old: Option<&synced_link::Model>) -> bool {
        old.is_some() && matches!(self.fact, RowFact::Share { access: ShareAccess::View, .. })
    }

    /// `None` for a membership, whose project need not be a row.
    fn table(&self) -> Option<&Arc<Table>> {
        match &self.fact {
            RowFact::Tag { table, .. } | RowFact::Share { table, .. } => Some(table),
            RowFact::Member { .. } => None,
        }
    }

    fn row(&self) -> &Scalar {
        match &self.fact {
            RowFact::Tag { row, .. } | RowFact::Share { row, .. } => row,
            RowFact::Member { project, .. } => project,
        }
    }

    fn term_values(&self) -> Vec<Value> {
        match &self.fact {
            RowFact::Tag { .. } => Vec::new(),
            RowFact::Share { access, .. } => vec![access.as_str().into()],
            RowFact::Member { flags, .. } => links::flag_terms(flags),
        }
    }

    /// Whether the policy has its tag, group or user. Someone else may have taken the user's id.
    fn has_subject(&self, snapshot: &Snapshot) -> bool {
        let view = |name: &Name| snapshot.view(name.tenant.as_deref());
        match &self.fact {
            RowFact::Tag { tag, .. } => view(tag).has_tag(tag),
            RowFact::Share { grantee: Grantee::Group(group), .. } => {
                view(group).named(group).is_some()
            }
            RowFact::Share { grantee: Grantee::User(id), .. }
            | RowFact::Member { user: id, .. } => {
                let stored = snapshot.user_entry(id).and_then(|(key, entry)| entry.record(key));
                let Some(Record::User(stored)) = stored else { return false };
                let is_meant = |it: &User| {
                    (&it.identifier, &it.tenant) == (&stored.identifier, &stored.tenant)
                };
                stored.id == *id && self.user.as_ref().is_none_or(is_meant)
            }
        }
    }
}

fn user_of(fact: &RowFact) -> Option<&Id> {
    match fact {
        RowFact::Share { grantee: Grantee::User(id), .. } | RowFact::Member { user: id, .. } => {
            Some(id)
        }
        RowFact::Tag { .. } | RowFact::Share { .. } => None,
    }
}

async fn read_ledger(db: &impl ConnectionTrait) -> Result<ByLink<synced_link::Model>, DbErr> {
    let mut ledger = ByLink::new();
    for entry in synced_link::Entity::find().all(db).await? {
        let batch = ledger.entry((entry.link.clone(), entry.model.clone())).or_default();
        batch.insert((entry.row_key.clone(), entry.subject.clone()), entry);
    }
    Ok(ledger)
}

fn flatten<T>(all: &ByLink<T>) -> Vec<([&(String, String); 2], &T)> {
    let each = all.iter().flat_map(|(place, batch)| batch.iter().map(move |item| (place, item)));
    each.map(|(place, (key, value))| ([place, key], value)).collect()
}
