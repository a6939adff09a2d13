//! From text to a tree, and from the tree's leaves back to text.

pub(super) mod functions;
pub(super) mod literal;
pub(super) mod names;
pub(super) mod parse;
pub(super) mod tokens;
pub(super) mod types;
