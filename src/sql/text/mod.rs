//! SQL under construction and finished, and where its parameters come from.

/// Joins text, fragments and parameters into an [`Sql`].
macro_rules! sql {
    ($($part:expr),* $(,)?) => {{
        let mut sql = $crate::sql::text::Sql::default();
        $(sql.push($part);)*
        sql
    }};
}

mod fragment;
mod param;
mod template;

pub(crate) use fragment::Sql;
pub(crate) use param::Bindings;
pub(super) use param::{KeyList, Param, Pick, Setting, Wire, unsettled};
pub(crate) use template::Template;
pub(super) use template::{Driver, Placeholders, too_large};
