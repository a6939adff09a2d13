//! Stored users as they were last resolved. A web request makes its principal anew each time.

use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::Id;
use crate::principal::Caller;

pub(super) struct Callers(Cache<Id, Arc<Caller>, Bytes>);

#[derive(Clone)]
struct Bytes;

impl Callers {
    pub fn new(bytes: u64) -> Self {
        const TYPICAL: u64 = 1 << 10;
        let users = usize::try_from(bytes / TYPICAL).unwrap_or(usize::MAX);
        Callers(Cache::with_weighter(users.clamp(1, 1 << 14), bytes, Bytes))
    }

    /// It may no longer hold.
    pub fn get(&self, user: &Id) -> Option<Arc<Caller>> {
        self.0.get(user)
    }

    /// An id with no record is not kept, so that guessing at ids crowds nobody out.
    pub fn keep(&self, caller: &Arc<Caller>) {
        if let Some(user) = caller.id() {
            self.0.insert(user.clone(), caller.clone());
        }
    }

    pub fn clear(&self) {
        self.0.clear();
    }
}

impl Weighter<Id, Arc<Caller>> for Bytes {
    fn weight(&self, _: &Id, caller: &Arc<Caller>) -> u64 {
        caller.weight() as u64
    }
}
