//! A policy's records by kind, and the checks that are the same for every kind.

use std::collections::HashMap;
use std::collections::hash_map::Entry as Slot;

use crate::base::limits::IDENTIFIER_BYTES;
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{
    AccessGroupTemplate, Feature, FieldLock, FieldRule, Group, Model, ModelAccess, Record,
    RecordRule, Relation, Role, Tag, Tenant, User,
};

/// A record, which the compiler normalises in place, and where it was written.
pub(super) type Entry<'a, T> = (Place<'a>, &'a mut T);

#[derive(Default)]
pub(super) struct Catalog<'a> {
    pub tenants: Vec<Entry<'a, Tenant>>,
    pub models: Vec<Entry<'a, Model>>,
    pub relations: Vec<Entry<'a, Relation>>,
    pub features: Vec<Entry<'a, Feature>>,
    pub tags: Vec<Entry<'a, Tag>>,
    pub roles: Vec<Entry<'a, Role>>,
    pub templates: Vec<Entry<'a, AccessGroupTemplate>>,
    pub groups: Vec<Entry<'a, Group>>,
    pub access: Vec<Entry<'a, ModelAccess>>,
    pub rules: Vec<Entry<'a, RecordRule>>,
    pub field_rules: Vec<Entry<'a, FieldRule>>,
    pub locks: Vec<Entry<'a, FieldLock>>,
    pub users: Vec<Entry<'a, User>>,
    pub facts: Vec<Entry<'a, Record>>,
}

impl<'a> Catalog<'a> {
    pub fn new(records: impl IntoIterator<Item = Entry<'a, Record>>, report: &mut Report) -> Self {
        let mut catalog = Catalog::default();
        for (place, record) in records {
            // A user's is checked with the rest of the user, which can be compiled alone.
            if !record.kind().is_fact()
                && !matches!(record, Record::User(_) | Record::Model(_) | Record::Relation(_))
            {
                check_name(&record.key().identifier, &place.at("identifier"), report);
            }
            match record {
                Record::Tenant(each) => catalog.tenants.push((place, each)),
                Record::Model(each) => catalog.models.push((place, each)),
                Record::Relation(each) => catalog.relations.push((place, each)),
                Record::Feature(each) => catalog.features.push((place, each)),
                Record::Tag(each) => catalog.tags.push((place, each)),
                Record::Role(each) => catalog.roles.push((place, each)),
                Record::AccessGroupTemplate(each) => catalog.templates.push((place, each)),
                Record::Group(each) => catalog.groups.push((place, each)),
                Record::ModelAccess(each) => catalog.access.push((place, each)),
                Record::RecordRule(each) => catalog.rules.push((place, each)),
                Record::FieldRule(each) => catalog.field_rules.push((place, each)),
                Record::FieldLock(each) => catalog.locks.push((place, each)),
                Record::User(each) => catalog.users.push((place, each)),
                Record::ProjectMember(_) | Record::RowTag(_) | Record::RowShare(_) => {
                    catalog.facts.push((place, record));
                }
            }
        }
        catalog
    }
}

/// Takes normalised records, so that `Lead` and `lead` are seen to be one model.
pub(super) fn check_unique<'a>(
    records: impl Iterator<Item = (Place<'a>, &'a Record)>,
    report: &mut Report,
) {
    let mut seen = HashMap::new();
    for (place, record) in records {
        match seen.entry(record.key()) {
            Slot::Vacant(slot) => drop(slot.insert(place)),
            Slot::Occupied(first) => report.add(|| {
                let hint = first.get().position().map(|at| format!("the first is at {at}"));
                place.error(format!("duplicate {}", first.key())).with_hint(hint)
            }),
        }
    }
}

/// Checks an identifier, an id or another name that becomes a key in the store.
pub(super) fn check_name(name: &str, place: &Place<'_>, report: &mut Report) {
    let message = if name.is_empty() {
        "expected a name, found empty text".to_owned()
    } else if name.len() > IDENTIFIER_BYTES {
        format!("a name cannot be longer than {IDENTIFIER_BYTES} bytes")
    } else if name.trim() != name {
        format!("`{name}` starts or ends with a space")
    } else if name.contains(char::is_control) {
        format!("`{name}` has a control character")
    } else {
        return;
    };
    report.error(place, message);
}
