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
mod lexer;
mod lookup;
mod operand;
mod parser;
mod path;
mod step;
mod syntax;
#[cfg(test)]
mod tests;
mod tree;

pub use builder::{Field, Path, Rule, Term, Terms, Today, Var};
pub(crate) use compile::{compile, follow};
pub(crate) use condition::{
    Comparison, Condition, Moment, Need, Operand, Predicate, Related, Size, Source, TextMatch,
    Tree, Variable,
};
pub(crate) use error::RuleError;
pub(crate) use operand::equals_any;
