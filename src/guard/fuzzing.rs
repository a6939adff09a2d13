//! What the fuzz targets need beyond the public API.

use super::Guard;
use super::handle::Setup;
use crate::Error;
use crate::base::limits;
use crate::policy::Policy;
use crate::store::{Settings, Store};

impl Guard {
    /// A guard over the same tables with another policy, without reading the catalog again.
    pub async fn with_policy(&self, policy: &Policy) -> Result<Guard, Error> {
        let (db, schema) = (self.0.db.clone(), self.0.store.schema());
        let settings = Settings::default();
        let (clock, audit) = (settings.clock.clone(), settings.audit.clone());
        let store = Store::fixed(db.clone(), schema.clone(), policy, settings).await?;
        let (licenses, allowed) = (self.0.licenses.clone(), self.0.allowed.clone());
        let setup = Setup {
            db,
            dialect: schema.dialect,
            store,
            clock,
            audit,
            licenses,
            allowed,
            trial: None,
        };
        Ok(Guard::new(setup, limits::CACHE_BYTES))
    }
}
