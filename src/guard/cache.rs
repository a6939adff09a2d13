//! Plans, by statement text and by the shape of the caller's rights. No caller's values are in a key.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use quick_cache::sync::Cache;
use quick_cache::{Equivalent, Weighter};

use crate::Error;
use crate::base::digest::Digest;
use crate::principal::Lifted;
use crate::sql::{Plan, Request, Want};

/// The size of a guard's plan cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheStats {
    /// How many plans it holds.
    pub plans: usize,
    /// About how much memory they take.
    pub bytes: u64,
}

pub(super) struct PlanCache(Cache<Key, Arc<Plan>, Bytes>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Lookup<'a> {
    pub request: Request<'a>,
    pub shape: Digest,
    pub lifted: &'a Lifted,
    /// The checks are lifted from the tables on trial too.
    pub on_trial: bool,
}

#[derive(Clone, PartialEq, Eq)]
struct Key {
    statement: Box<str>,
    shape: Digest,
    lifted: Lifted,
    want: Want,
    batch: Option<usize>,
    tells_usage: bool,
    on_trial: bool,
}

#[derive(Clone)]
struct Bytes;

impl PlanCache {
    pub fn new(bytes: u64) -> Self {
        const TYPICAL_PLAN: u64 = 4 << 10;
        let plans = usize::try_from(bytes / TYPICAL_PLAN).unwrap_or(usize::MAX);
        PlanCache(Cache::with_weighter(plans.clamp(1, 1 << 16), bytes, Bytes))
    }

    /// A refusal is not kept: it is worked out again, and so cannot crowd out the plans in use.
    pub fn get_or_plan(
        &self,
        lookup: Lookup<'_>,
        plan: impl FnOnce() -> Result<Plan, Error>,
    ) -> Result<Arc<Plan>, Error> {
        if let Some(plan) = self.0.get(&lookup) {
            return Ok(plan);
        }
        let plan = Arc::new(plan()?);
        let Lookup { request, shape, lifted, on_trial } = lookup;
        let Request { statement, want, batch, tells_usage } = request;
        let (statement, lifted) = (statement.into(), lifted.clone());
        let key = Key { statement, shape, lifted, want, batch, tells_usage, on_trial };
        self.0.insert(key, plan.clone());
        Ok(plan)
    }

    pub fn clear(&self) {
        self.0.clear();
    }

    pub fn stats(&self) -> CacheStats {
        CacheStats { plans: self.0.len(), bytes: self.0.weight() }
    }
}

impl Key {
    fn lookup(&self) -> Lookup<'_> {
        let Key { ref statement, shape, ref lifted, want, batch, tells_usage, on_trial } = *self;
        Lookup { request: Request { statement, want, batch, tells_usage }, shape, lifted, on_trial }
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.lookup().hash(state);
    }
}

impl Equivalent<Key> for Lookup<'_> {
    fn equivalent(&self, key: &Key) -> bool {
        *self == key.lookup()
    }
}

impl Weighter<Key, Arc<Plan>> for Bytes {
    fn weight(&self, key: &Key, plan: &Arc<Plan>) -> u64 {
        /// The cache's own entry, and the allocator's headers.
        const OVERHEAD: usize = 256;
        (OVERHEAD + key.statement.len() + plan.weight()) as u64
    }
}
