//! Policies: their records, and loading them from files.

mod collection;
mod compile;
pub(crate) mod compiled;
mod index;
mod json_schema;
pub(crate) mod library;
mod load;
pub(crate) mod place;
mod records;
mod report;
mod snapshot;
mod terms;
#[cfg(test)]
mod tests;

pub use collection::Policy;
pub(crate) use compile::{
    ACTIONS, ADMINISTRATION, Loaded, builtin, compile, compile_beside, extend, find_table,
    for_column, normalise,
};
pub use json_schema::json_schema;
pub(crate) use load::{Contents, Document, files_at};
pub use records::{
    AccessGroupTemplate, AccessRights, DataAccess, Feature, FieldLock, FieldRule, Group, Kind,
    Method, MinimumLevel, Model, ModelAccess, ProjectMember, Record, RecordKey, RecordRule,
    Relation, Role, RowShare, RowTag, Tag, Tenant, User,
};
pub(crate) use report::Conflict;
pub(crate) use snapshot::{Failure, Snapshot, Touched};
pub use terms::{FieldAccess, Flag, Flags, Level, Mechanism, ShareAccess, Tier};
