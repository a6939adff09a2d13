//! Queries and expressions. Wherever a table is named, it is narrowed to what the caller may see.

mod call;
mod expr;
pub(super) mod from;
pub(super) mod mariadb;
mod page;
mod pins;
pub(super) mod query;
pub(super) mod scope;
pub(super) mod select;
pub(super) mod table;
