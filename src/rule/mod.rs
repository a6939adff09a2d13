//! Record rules, written in Rust against entity columns so that a renamed column fails to compile.
//!
//! A [`Rule`] prints as the text that a policy file would hold, and is checked against the schema
//! in the same way when the policy loads.
//!
//! ```
#![doc = include_str!("builder/entities.txt")]
//! use rowguard::rule::{Rule, Var};
//!
//! let rule = Rule::column(lead::Column::OwnerId).eq(Var::UserId)
//!     | !Rule::column(lead::Column::Status).is_in(["draft"]);
//! assert_eq!(rule.to_string(), r#"Q(owner_id=uid) | ~Q(status__in=["draft"])"#);
//! # }
//! ```

mod builder;
mod compile;
mod condition;
mod error;
mod json;
mod lexer;
mod lookup;
mod need;
mod operand;
mod parser;
mod path;
mod predicate;
mod question;
mod reads;
mod relations;
mod step;
mod syntax;
#[cfg(test)]
mod tests;
mod tree;
mod way;

pub use builder::{Field, Now, Path, Rule, Term, Terms, Today, Var};
pub(crate) use compile::{compile, follow};
pub(crate) use condition::{Condition, Related, Source};
pub(crate) use error::RuleError;
pub(crate) use need::{Form, Need, Variable};
pub(crate) use operand::{Likeness, described, equals_any};
pub(crate) use predicate::{
    Comparison, JsonKind, JsonPart, Moment, Operand, Predicate, Size, TextMatch, Tree,
};
pub(crate) use question::Question;
pub(crate) use reads::Whose;
pub(crate) use relations::{Declared, Relations, World};
pub(crate) use step::{free_name, is_taken};
pub(crate) use way::{Way, WayKind};
