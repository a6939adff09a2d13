use std::collections::HashMap;
use std::sync::Arc;

use super::compiled::{Compiled, Profile};
use crate::Id;

/// The policy in force at one moment. A change to a user makes a new snapshot that shares the
/// compiled policy, so cached plans outlive it.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub policy: Arc<Compiled>,
    pub users: HashMap<Id, Arc<Profile>>,
}

impl Snapshot {
    pub fn user_named(&self, identifier: &str) -> Option<&Arc<Profile>> {
        self.users.values().find(|user| user.identifier.as_deref() == Some(identifier))
    }
}
