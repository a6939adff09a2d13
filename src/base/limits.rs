//! Bounds on input. Each is far above real use, and checked before the work it bounds.

/// Bytes in one SQL statement.
pub(crate) const STATEMENT_BYTES: usize = 4 << 20;
/// Tokens in one SQL statement, which is what the parser's memory follows.
pub(crate) const STATEMENT_TOKENS: usize = 400_000;
/// Levels of parentheses in one SQL statement.
pub(crate) const STATEMENT_DEPTH: usize = 250;
/// Bytes in a statement once the conditions are in it.
pub(crate) const REWRITTEN_BYTES: usize = 32 << 20;
/// Bytes in one rule.
pub(crate) const RULE_BYTES: usize = 1 << 20;
/// Levels of parentheses and `~` in one rule.
pub(crate) const RULE_DEPTH: usize = 128;
/// Bytes in one policy file.
pub(crate) const FILE_BYTES: usize = 32 << 20;
/// The plan cache's default size, in bytes.
pub(crate) const CACHE_BYTES: u64 = 64 << 20;
