//! Bounds on input. Each is far above real use, and checked before the work it bounds.

/// Bytes in one SQL statement.
pub(crate) const STATEMENT_BYTES: usize = 2 << 20;
/// Tokens in one SQL statement, which is what the parser's memory follows.
pub(crate) const STATEMENT_TOKENS: usize = 400_000;
/// Levels of brackets, of `CASE` and of joins that wait for their `ON`, in one SQL statement.
pub(crate) const STATEMENT_DEPTH: usize = 250;
/// Tokens in one chain of operators. Each link is a level of the tree, and takes stack.
pub(crate) const STATEMENT_CHAIN: usize = 40_000;
/// `SELECT`s and `VALUES` lists in one SQL statement. Each takes the parser several kilobytes.
pub(crate) const STATEMENT_QUERIES: usize = 5_000;
/// Tables in one `FROM`, and common table expressions in scope.
pub(crate) const STATEMENT_TABLES: usize = 1_000;
/// Columns of all the tables, subqueries and select lists in one SQL statement.
pub(crate) const STATEMENT_COLUMNS: usize = 1_000_000;
/// Comparisons of a name with a column or a table, in binding all the names of one SQL statement.
pub(crate) const NAME_COMPARISONS: usize = 100_000_000;
/// Bytes in a statement once the conditions are in it.
pub(crate) const REWRITTEN_BYTES: usize = 32 << 20;
/// Bytes in one rule.
pub(crate) const RULE_BYTES: usize = 1 << 20;
/// Levels of parentheses and `~` in one rule.
pub(crate) const RULE_DEPTH: usize = 128;
/// Nodes that `can` lookups bring into the condition for one operation on one table.
pub(crate) const CAN_NODES: usize = 200_000;
/// Levels of those nodes. A plain `Q(parent__can="read")` takes ten.
pub(crate) const CAN_DEPTH: usize = 400;
/// Pairs of a group and a group that it implies, directly or not.
pub(crate) const IMPLIED_GROUPS: usize = 1_000_000;
/// Bytes in one policy file.
pub(crate) const FILE_BYTES: usize = 32 << 20;
/// Keys, values, lists and maps written in one policy file.
pub(crate) const FILE_VALUES: usize = 2_000_000;
/// Values that aliases add to one policy file.
pub(crate) const ALIAS_VALUES: usize = 1_000_000;
/// Values in one bracketed YAML collection, which the parser holds whole.
pub(crate) const FLOW_VALUES: usize = 500_000;
/// Levels of lists and maps in a policy file.
pub(crate) const FILE_DEPTH: usize = 64;
/// Bytes in an identifier. A tenant's and a group's together must fit one of the store's keys.
pub(crate) const IDENTIFIER_BYTES: usize = 250;
/// Errors reported about one policy.
pub(crate) const DIAGNOSTICS: usize = 500;
/// Warnings of one kind that are kept about one policy. Finding the line of each reads its file.
pub(crate) const WARNINGS: usize = 5_000;
/// Errors reported about one record. Finding each reads the record again.
pub(crate) const RECORD_DIAGNOSTICS: usize = 25;
/// Names compared in search of hints for one policy.
pub(crate) const HINT_CANDIDATES: usize = 200_000;
/// The plan cache's default size, in bytes.
pub(crate) const CACHE_BYTES: u64 = 64 << 20;
/// The default limit on the body of a request to the administration routes, in bytes.
#[cfg(feature = "admin")]
pub(crate) const REQUEST_BYTES: usize = 1 << 20;
