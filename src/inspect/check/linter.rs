//! Gathers warnings: each once, and none that a model accepts.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::Lint;
use crate::base::limits::WARNINGS;
use crate::inspect::matrix::models;
use crate::policy::compiled::{Compiled, Group, Model, RecordRule};
use crate::policy::place::Place;
use crate::policy::{Kind, Loaded, Mechanism, Policy, Record, RecordKey, Snapshot};
use crate::schema::{Table, TableId};
use crate::{Diagnostic, Diagnostics, Op};

pub(super) struct Linter<'a> {
    pub policy: &'a Compiled,
    /// That, and the policy of each tenant that has more.
    pub views: Vec<&'a Compiled>,
    records: HashMap<RecordKey, (&'a Record, Place<'a>)>,
    relations: HashMap<&'a str, Vec<&'a str>>,
    /// Each entry of an `accept`, and whether it has matched a warning.
    accepted: HashMap<(TableId, Lint), bool>,
    warnings: Vec<Diagnostic>,
    /// What is wrong with shared records is found again in each tenant.
    told: HashSet<(Lint, Option<RecordKey>, String)>,
    counts: BTreeMap<Lint, usize>,
}

/// One warning.
pub(super) struct Finding<'a> {
    lint: Lint,
    /// What tells it from others of its kind, in a few words.
    subject: String,
    message: String,
    table: Option<TableId>,
    place: Option<Place<'a>>,
    hint: Option<String>,
}

impl<'a> Finding<'a> {
    pub fn new(lint: Lint, subject: String, message: String) -> Self {
        Finding { lint, subject, message, table: None, place: None, hint: None }
    }

    /// The table whose model can accept it.
    pub fn about(self, table: &Table) -> Self {
        Finding { table: Some(table.id), ..self }
    }

    pub fn at(self, place: Option<Place<'a>>) -> Self {
        Finding { place, ..self }
    }

    /// In place of the hint that its kind has.
    pub fn hint(self, hint: String) -> Self {
        Finding { hint: Some(hint), ..self }
    }
}

impl<'a> Linter<'a> {
    pub fn new(written: &'a Policy, loaded: &'a Loaded, snapshot: &'a Snapshot) -> Self {
        let records = loaded.records.iter().zip(written.places());
        let mut linter = Linter {
            policy: &snapshot.policy,
            views: snapshot.views().map(|view| &**view).collect(),
            records: records.map(|(record, place)| (record.key(), (record, place))).collect(),
            relations: HashMap::new(),
            accepted: HashMap::new(),
            warnings: Vec::new(),
            told: HashSet::new(),
            counts: BTreeMap::new(),
        };
        for record in &loaded.records {
            if let Record::Relation(relation) = record {
                linter.relations.entry(&relation.model).or_default().push(&relation.name);
            }
        }
        for model in models(linter.policy) {
            let record = linter.record(Kind::Model, None, &model.table.label());
            if let Some(Record::Model(record)) = record {
                let entries = record.accept.keys().map(|lint| ((model.table.id, *lint), false));
                linter.accepted.extend(entries);
            }
        }
        linter
    }

    pub fn record(&self, kind: Kind, tenant: Option<&str>, identifier: &str) -> Option<&'a Record> {
        Some(self.records.get(&RecordKey::new(kind, tenant, identifier))?.0)
    }

    pub fn place(&self, kind: Kind, tenant: Option<&str>, identifier: &str) -> Option<Place<'a>> {
        Some(self.records.get(&RecordKey::new(kind, tenant, identifier))?.1.clone())
    }

    pub fn model_place(&self, model: &Model) -> Option<Place<'a>> {
        self.place(Kind::Model, None, &model.table.label())
    }

    pub fn group_place(&self, group: &Group) -> Option<Place<'a>> {
        self.place(Kind::Group, group.name.tenant.as_deref(), &group.name.identifier)
    }

    pub fn rule_place(&self, rule: &RecordRule) -> Option<Place<'a>> {
        self.place(Kind::RecordRule, rule.tenant.as_deref(), &rule.identifier)
    }

    /// The names of the `Relation` records that start at a table.
    pub fn relation_names(&self, model: &Model) -> impl Iterator<Item = &'a str> + use<'a> {
        self.relations.get(&*model.table.label()).cloned().unwrap_or_default().into_iter()
    }

    /// Whether the policy can let someone below a superuser do `op`.
    pub fn is_open(&self, model: &Model, op: Op) -> bool {
        let mut grants = self.views.iter().flat_map(|view| view.all_grants(model.table.id));
        !model.mechanisms.contains(&Mechanism::Groups) || grants.any(|it| it.ops.contains(op))
    }

    /// Whether the table's model accepts warnings of this kind.
    pub fn accepts(&self, table: &Table, lint: Lint) -> bool {
        self.accepted.contains_key(&(table.id, lint))
    }

    pub fn warn(&mut self, Finding { lint, subject, message, table, place, hint }: Finding<'_>) {
        if let Some(has_matched) = table.and_then(|table| self.accepted.get_mut(&(table, lint))) {
            *has_matched = true;
            return;
        }
        if !self.told.insert((lint, place.as_ref().map(Place::record_key), message.clone())) {
            return;
        }
        // Each kind has a limit of its own, so that a flood of one hides no other.
        let count = self.counts.entry(lint).or_default();
        *count += 1;
        if *count <= WARNINGS {
            let found = place.map_or_else(|| Diagnostic::error(&message), |it| it.error(&message));
            let hint = hint.as_deref().unwrap_or(lint.advice());
            self.warnings.push(found.of_kind(lint, &subject).with_hint(Some(hint)));
        }
    }

    /// All the warnings, with those that reading the files gave, by kind and then by place.
    pub fn finish(mut self, of_reading: &Diagnostics) -> Diagnostics {
        self.unused_acceptances();
        let mut warnings = self.warnings;
        warnings.extend(of_reading.iter().cloned());
        warnings.sort_by(|a, b| (a.file(), a.line()).cmp(&(b.file(), b.line())));
        let cut = self.counts.into_iter().filter(|(_, count)| *count > WARNINGS);
        warnings.extend(cut.map(|(lint, count)| Diagnostic::more_warnings(lint, count - WARNINGS)));
        warnings.sort_by_key(Diagnostic::lint);
        warnings.into_iter().collect()
    }

    fn unused_acceptances(&mut self) {
        let unused = self.accepted.iter().filter(|(_, has_matched)| !**has_matched);
        let mut unused: Vec<_> = unused.map(|(entry, _)| *entry).collect();
        unused.sort_unstable();
        for (table, lint) in unused {
            let Some(model) = self.policy.models.get(&table) else { continue };
            let table = model.table.label();
            let message = format!("table `{table}` accepts `{lint}`, but raises no such warning");
            let place = self.model_place(model).map(|it| it.at("accept").key(lint.as_str()));
            let subject = format!("`{lint}` on `{table}`");
            self.warn(Finding::new(Lint::UnusedAcceptance, subject, message).at(place));
        }
    }
}

/// These groups and all that they imply.
pub(super) fn held<'a>(policy: &'a Compiled, assigned: &[&Group]) -> Vec<&'a Group> {
    let names = BTreeSet::from_iter(assigned.iter().flat_map(|it| it.names()));
    names.into_iter().filter_map(|name| Some(&**policy.named(name)?)).collect()
}
