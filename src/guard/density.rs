//! Remembers the callers who see much of a table.
//!
//! A read that gathers a caller's keys is quick for someone who sees few rows, and slow for
//! someone who sees half of them. A plan is shared by both, so it holds the plain form as well.
//! When a read has been slow, a sample of the table says whether that caller should get it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;

use crate::Id;
use crate::sql::{Extent, Plan};

const REMEMBERED: Duration = Duration::from_secs(300);
const ENTRIES: usize = 16 << 10;

/// A plan is known by its address. If another takes that over, a read is at worst slower.
pub(super) struct Densities(Cache<(usize, Option<Id>), (Density, Instant)>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Density {
    Sparse,
    Dense,
}

impl Density {
    /// `share` is how many in a hundred rows of the sample the caller sees.
    pub fn of(share: f64, extent: Extent) -> Density {
        // From here on it is quicker to try each row in turn. A page is soon filled that way.
        let dense = if extent.paged { 2.0 } else { 10.0 };
        if share < dense { Density::Sparse } else { Density::Dense }
    }

    /// A gathering read that takes longer than this is worth a sample.
    pub fn slow(extent: Extent) -> Duration {
        Duration::from_millis(if extent.paged { 5 } else { 25 })
    }
}

impl Densities {
    pub fn new() -> Self {
        Densities(Cache::new(ENTRIES))
    }

    pub fn of(&self, plan: &Arc<Plan>, caller: Option<&Id>) -> Option<Density> {
        let (density, since) = self.0.get(&(Arc::as_ptr(plan).addr(), caller.cloned()))?;
        (since.elapsed() < REMEMBERED).then_some(density)
    }

    pub fn note(&self, plan: &Arc<Plan>, caller: Option<&Id>, density: Density) {
        self.0.insert((Arc::as_ptr(plan).addr(), caller.cloned()), (density, Instant::now()));
    }
}
