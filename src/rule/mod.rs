//! Record rules.

mod condition;

pub(crate) use condition::{
    Comparison, Condition, Moment, Operand, Predicate, Related, Size, Source, TextMatch, Tree,
    Variable,
};
