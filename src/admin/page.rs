use serde::{Deserialize, Serialize};

use crate::Error;

/// Which part of a list is wanted. The default is the first 100 items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Page {
    /// How many items to skip.
    pub offset: u32,
    /// The most items to return, from 1 to [`Page::MAX_LIMIT`].
    pub limit: u32,
}

/// One page of a list.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Listing<T> {
    /// The items on this page.
    pub items: Vec<T>,
    /// How many there are on all pages.
    pub total: u64,
}

impl Page {
    /// The largest `limit`.
    pub const MAX_LIMIT: u32 = 1000;

    /// At most `limit` items, after the first `offset`.
    pub fn new(offset: u32, limit: u32) -> Self {
        Page { offset, limit }
    }

    pub(super) fn check(self) -> Result<(), Error> {
        let (limit, most) = (self.limit, Page::MAX_LIMIT);
        if (1..=most).contains(&limit) {
            return Ok(());
        }
        Err(Error::Invalid(format!("a page holds 1 to {most} items, not `{limit}`")))
    }

    /// Cuts this page out of `all`, and converts only what is on it.
    pub(super) fn of<T, U>(
        self,
        all: Vec<T>,
        convert: impl FnMut(T) -> Result<U, Error>,
    ) -> Result<Listing<U>, Error> {
        self.check()?;
        let total = all.len() as u64;
        let items = all.into_iter().skip(self.offset as usize).take(self.limit as usize);
        Ok(Listing { items: items.map(convert).collect::<Result<_, _>>()?, total })
    }
}

impl Default for Page {
    fn default() -> Self {
        Page::new(0, 100)
    }
}
