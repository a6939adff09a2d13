//! Record rules.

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
mod tree;

pub(crate) use compile::{compile, follow};
pub(crate) use condition::{
    Comparison, Condition, Moment, Operand, Predicate, Related, Size, Source, TextMatch, Tree,
    Variable,
};
pub(crate) use error::RuleError;
pub(crate) use operand::equals_any;
