//! Persistent maps, changed many entries at a time: a changed copy shares all that did not change.

use std::borrow::Borrow;
use std::sync::Arc;

pub(super) use immutable_chunkmap::map::MapS as Map;

use super::RecordKey;

/// Changes to one map. The removals come first.
pub(super) struct Patch<K, V> {
    removed: Vec<K>,
    added: Vec<(K, V)>,
}

/// The records that go with each key, in order.
///
/// A range of a [`Map`] with longer keys would do, but finding where a range starts takes time in the
/// size of the map.
#[derive(Clone, Debug)]
pub(super) struct Index<K: Ord + Clone>(Map<K, Keys>);

/// Most have one, which then needs no allocation.
#[derive(Clone, Debug)]
enum Keys {
    One(Arc<RecordKey>),
    Many(Arc<[Arc<RecordKey>]>),
}

/// Which of a changed record's two versions something is said of.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Version {
    Old,
    New,
}

/// Where a version of a record is listed in an [`Index`].
pub(super) type Listing<K> = (K, Arc<RecordKey>, Version);

impl<K: Ord + Clone, V: Clone> Patch<K, V> {
    pub fn new() -> Self {
        Patch { removed: Vec::new(), added: Vec::new() }
    }

    pub fn note(&mut self, version: Version, key: K, value: V) {
        match version {
            Version::Old => self.removed.push(key),
            Version::New => self.added.push((key, value)),
        }
    }

    pub fn apply(mut self, map: &Map<K, V>) -> Map<K, V> {
        /// `insert_many` takes time in the square of what it is given.
        const BATCH: usize = 2048;
        let mut map = map.clone();
        self.removed.iter().for_each(|key| drop(map.remove_cow(key)));
        self.added.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
        let mut added = self.added.into_iter();
        while added.len() > 0 {
            map = map.insert_many(added.by_ref().take(BATCH));
        }
        map
    }
}

impl Keys {
    fn as_slice(&self) -> &[Arc<RecordKey>] {
        match self {
            Keys::One(key) => std::slice::from_ref(key),
            Keys::Many(keys) => keys,
        }
    }
}

impl<K: Ord + Clone> Default for Index<K> {
    fn default() -> Self {
        Index(Map::new())
    }
}

impl<K: Ord + Clone> Index<K> {
    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> &[Arc<RecordKey>]
    where
        K: Borrow<Q>,
    {
        self.0.get(key).map(Keys::as_slice).unwrap_or_default()
    }

    /// No key is without records.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &[Arc<RecordKey>])> {
        self.0.into_iter().map(|(key, records)| (key, records.as_slice()))
    }

    /// This index without the old listings, and with the new.
    pub fn with(&self, mut listings: Vec<Listing<K>>) -> Self {
        listings.sort_unstable();
        let mut patch = Patch::new();
        for of_key in listings.chunk_by(|(one, ..), (other, ..)| one == other) {
            let [(key, ..), ..] = of_key else { continue };
            // A record whose two versions are both listed here stays where it is.
            let of_records = of_key.chunk_by(|(_, one, _), (_, other, _)| one == other);
            let mut moves = of_records.filter(|its| its.len() == 1).flatten().peekable();
            if moves.peek().is_none() {
                continue;
            }
            let (mut records, mut rest) = (Vec::new(), self.get(key));
            for (_, record, version) in moves {
                let (before, from) = rest.split_at(rest.partition_point(|it| it < record));
                records.extend_from_slice(before);
                records.extend((*version == Version::New).then(|| record.clone()));
                rest = from.strip_prefix(std::slice::from_ref(record)).unwrap_or(from);
            }
            records.extend_from_slice(rest);
            match &records[..] {
                [] => patch.removed.push(key.clone()),
                [one] => patch.added.push((key.clone(), Keys::One(one.clone()))),
                _ => patch.added.push((key.clone(), Keys::Many(records.into()))),
            }
        }
        Index(patch.apply(&self.0))
    }
}
