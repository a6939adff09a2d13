//! What every stage uses.

use crate::Error;

pub(super) type Result<T> = std::result::Result<T, Error>;

/// Refuses `construct` if it is present.
pub(super) fn refuse(present: bool, construct: &str) -> Result<()> {
    if present { Err(Error::unsupported(construct)) } else { Ok(()) }
}

/// Runs `work` with room on the stack for one more level of a deep tree.
pub(super) fn deeper<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 4 << 20, work)
}
