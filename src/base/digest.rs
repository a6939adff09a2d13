//! Tells equal values from different ones without keeping them.

use std::hash::{Hash, Hasher};

use sha2::{Digest as _, Sha256};

/// A SHA-256, so that nobody can make two values share one. It differs between builds, and is never
/// stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Digest([u8; 32]);

/// `Hash` writes the length of whatever varies in length, so different values give different bytes.
#[derive(Default)]
pub(crate) struct Digester(Sha256);

impl Digest {
    pub fn of(value: impl Hash) -> Digest {
        let mut digester = Digester::default();
        digester.add(value);
        digester.digest()
    }
}

impl Digester {
    pub fn add(&mut self, value: impl Hash) {
        value.hash(self);
    }

    pub fn digest(self) -> Digest {
        Digest(self.0.finalize().into())
    }
}

impl Hasher for Digester {
    fn write(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&self) -> u64 {
        self.0.clone().finalize().first_chunk().copied().map_or(0, u64::from_le_bytes)
    }
}
