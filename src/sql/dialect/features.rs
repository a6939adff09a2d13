//! The ways in which databases differ, each named for what it means. A dialect lists those it has.

/// What a database reads in a statement's text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) enum Syntax {
    /// `ARRAY[1]`, `a[1]`, `int[]` and `UNNEST`.
    Arrays,
    /// A backslash escapes a quote, and double quotes hold a string.
    BackslashEscapes,
    /// A `JOIN` with no `ON` is a cross join.
    BareJoins,
    /// `B'01'`.
    BitStrings,
    /// `TRUE` is a column, if one has that name.
    BooleanNames,
    /// `[name]` and `` `name` ``, which unlike `"name"` are never taken for strings.
    BracketedNames,
    /// `x::type`.
    CastOperator,
    /// `_utf8mb4'x'`, `N'x'`, `CONVERT`, `BINARY x`, and `0b01`.
    CharacterSets,
    /// `INSERT OR REPLACE` and the like, and `INSERT INTO t AS alias`, which sqlparser lacks there.
    ConflictResolution,
    /// `DATE '2020-01-01'`, and the same for times and timestamps.
    DateLiterals,
    /// `DELETE FROM t USING other`, where `t` is not listed again.
    DeleteUsing,
    /// `DISTINCTROW`, `FROM DUAL`, and `TRIM(LEADING FROM x)`.
    Dual,
    /// `E'\n'`, `U&'\0041'` and `$$x$$`.
    EscapeStrings,
    /// `/*! ... */` is run.
    ExecutableComments,
    /// A name without quotes is folded to lower case.
    FoldedNames,
    Intervals,
    /// `HOUR_MINUTE` and the like, `!x`, infix `MOD`, `SOUNDS LIKE` and `VALUE(x)`.
    WordOperators,
    /// `x ISNULL`.
    IsNullSuffix,
    /// `UPDATE a JOIN b`, `DELETE a FROM a JOIN b`, and `SET a.x = 1`.
    JoinedWrites,
    /// `name MATCH 'words'`, and `FROM name('words')`, search a virtual table.
    MatchOperator,
    /// `f(name => 1)`.
    NamedArguments,
    /// `ON DUPLICATE KEY UPDATE` and `VALUES(column)`, in place of `ON CONFLICT`.
    OnDuplicateKey,
    /// `SEARCH` and `CYCLE` after a recursive query.
    SearchAndCycle,
    /// Any run of symbols is an operator, which the application may have defined.
    SymbolOperators,
    /// `TABLE name` as a whole statement.
    TableStatement,
    /// `type 'text'`, for any type.
    TypedLiterals,
    /// `WITH moved AS (DELETE ...)`.
    WritesInWith,
}

/// How a database finds what a name refers to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) enum Naming {
    /// After its tables, a select looks at its own aliases in every clause but its list.
    AliasesOutsideList,
    /// It does so in `GROUP BY`, `HAVING`, `ORDER BY` and windows, and in its list's subqueries.
    AliasesAfterGrouping,
    /// A whole key of a window's `ORDER BY` means an item before it means a column.
    WindowOrderPrefersItems,
    /// `x COLLATE y` counts as `x`, in `ORDER BY` and as a subquery's column.
    CollateKeepsName,
    /// The order of a set operation can name the columns of any of its selects.
    CompoundOrderSeesTables,
    CteNamesIgnoreCase,
    /// Each common table expression sees all of its `WITH`, and the tables around where it is used.
    CtesExpandInPlace,
    /// `+x` is just `x`.
    DropsUnaryPlus,
    /// A comma is a join like any other, and an `ON` or a function sees the whole `FROM`.
    FlatFrom,
    /// Outside an aggregate, `HAVING` sees only the columns that are grouped by or listed.
    HavingSeesListedColumns,
    /// An item that is not a column is named by its text.
    ItemsNamedByText,
    /// The tables of a join with an alias cannot be named.
    JoinAliasHidesTables,
    /// `t.x` goes on to an outer `t` where the inner one has no `x`.
    LooksPastQualifier,
    /// `*` starts with the columns of `USING`.
    MergedColumnsFirst,
    /// A subquery's second column `x` is called `x:1`.
    NumbersRepeatedColumns,
    /// One `FROM` can use an alias twice.
    RepeatedAliases,
    /// A result's column has the name that its table gives it, however the statement spells that.
    ResultsUseDeclaredNames,
    /// `RETURNING` knows the table's own name, and not its alias.
    ReturningKnowsNoAlias,
    /// `RETURNING` sees the tables of `FROM` and `USING`.
    ReturningSeesOtherTables,
    /// With `USING`, `*` lists a right join's right side first, and keeps that side's order.
    RightJoinSwapsSides,
    /// An item that is a literal is named by its value.
    ConstantsNamedByValue,
    /// A bare name finds a system column beside other tables after a comma.
    SystemColumnsAcrossCommas,
    /// It finds one inside a join.
    SystemColumnsInJoins,
    /// A name in double quotes that is no column's is a string.
    UnknownNameIsString,
    /// An insert's values can name the new row's columns, and its upsert those of its select.
    ValuesSeeNewRow,
    /// A table's name is a value, and `t.f` can mean `f(t)`.
    WholeRows,
}

/// What a database does with a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) enum Behaviour {
    /// PostgreSQL 18 can move a test of a subquery's constant from above an outer join into the join
    /// that it makes of that subquery's `NOT EXISTS`. Rows that this should leave out then come back.
    AntiJoinsTakeOuterTests,
    /// A value in `SET` sees the columns that were set before it, except across a join.
    AssignsInOrder,
    /// So reliably that a last assignment can check the new row.
    ChecksInLastAssignment,
    /// An enum sorts by its labels' positions, and a `CASE` over one by their text.
    CaseDropsEnumOrder,
    /// A failing expression in a delete's `RETURNING` undoes it.
    ChecksInDeleteReturning,
    /// An upsert counts a changed row twice, and reports its first generated key, not its last.
    CountsChangedRowsTwice,
    /// `DEFAULT(column)` is a value.
    DefaultIsAValue,
    /// An insert's `()` is a row of defaults.
    EmptyRows,
    /// It takes few parameters, and gives the driver a row for each check in `RETURNING`.
    FavoursInsertFromSelect,
    /// Grouping by a key lets a select list its table's other columns, but a subquery has no key.
    GroupsByKeyOfTablesOnly,
    /// A grouped select's subqueries and windows can read the last row that was scanned, even one that
    /// `WHERE` rejected.
    GroupsSeeRejectedRow,
    /// A subquery's `HAVING` looks for an outer column in the outer list, and can fail to find it there
    /// or on a second run. A select of that column finds it.
    HavingLosesOuterColumns,
    /// A subquery in a select list takes an outer column for a later item that is just that column,
    /// and fails.
    ListHidesOuterColumns,
    /// A boolean is a number, and can hold any.
    IntegerBooleans,
    /// An update whose subquery reads its own table runs as a join, and every value sees the old row.
    JoinsToReadTarget,
    /// `ORDER BY` and `LIMIT` in an update or a delete.
    LimitsWrites,
    /// A select's row lock does not reach into its subqueries.
    LocksEachQueryAlone,
    /// `= ANY (ARRAY(...))` finds rows by their keys, and the planner turns an `EXISTS` round.
    KeyArrays,
    /// One statement cannot insert a row and then update it.
    OneWritePerRow,
    /// A recursive query in `SET` can crash a prepared update, unless it is a derived table.
    RecursionInValuesIsFragile,
    /// A CTE that nothing reads takes its listed names too soon, and can then misread its `ORDER BY`.
    RenamesUnreadCteEarly,
    /// An OR is searched through an index for each branch.
    OrUsesIndexes,
    /// After waiting for a row it takes that row as it is, and its related rows as they were.
    RereadsOnlyLockedRow,
    ReturnsFromDelete,
    ReturnsFromInsert,
    ReturnsFromUpdate,
    /// A write that returns rows reports no count.
    ReturningHidesCount,
    /// An item of `RETURNING` whose type is NULL is not worked out.
    ReturningSkipsNulls,
    /// An upsert's `RETURNING` includes a row that it left alone.
    ReturningShowsSkippedRows,
    /// A table's row has a place that tells it from all others, until it is changed.
    RowsHavePlaces,
    /// An insert with no list of columns skips the generated ones.
    RowsSkipGeneratedColumns,
    /// `(a, b) IN (SELECT ...)` fails, and can crash, if a subquery ends up in the left row.
    RowInSubqueryIsFragile,
    /// A write finds all its rows before it changes one.
    SelectsBeforeWriting,
    /// An insert with no list of columns may leave out the last ones.
    ShortRows,
    /// An update with `ORDER BY` that is run as a join can work out its values, and its checks, from
    /// the last row that it scanned. That row may be a hidden one.
    SortedJoinMixesRows,
    /// `*` lists the very item that `USING` compares. Once the result goes through a temporary table,
    /// a subquery's test of that column, or of one that equals it, reads the row before.
    StarSharesJoinColumns,
    /// A statement's subqueries see none of its own changes, and a check sees the very row of a
    /// join that its assignment does.
    StatementSnapshot,
    /// One moment has many texts.
    TextMoments,
    /// A trigger fails if it writes to a table that its statement reads.
    TriggersSpareReadTables,
    /// A bare literal takes its type from what it meets.
    UntypedLiterals,
}
