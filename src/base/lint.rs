//! The kinds of warning.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::error::Error;
use super::hint::did_you_mean;

macro_rules! lints {
    ($($(#[$doc:meta])* $name:ident = $code:literal, $heading:literal, $advice:literal;)*) => {
        /// A kind of warning. Its name is the [`Diagnostic::code`](crate::Diagnostic::code).
        ///
        /// They are ordered as they are reported: first those that can open rows.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Lint {
            $($(#[$doc])* #[serde(rename = $code)] $name,)*
        }

        impl Lint {
            /// Every kind, in order.
            pub const ALL: &[Lint] = &[$(Lint::$name),*];

            /// Its name, such as `missing-index`.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Lint::$name => $code,)*
                }
            }

            /// What several of them have in common, to follow their number.
            pub(crate) fn heading(self) -> &'static str {
                match self {
                    $(Lint::$name => $heading,)*
                }
            }

            /// How to mend any of them.
            pub(crate) fn advice(self) -> &'static str {
                match self {
                    $(Lint::$name => $advice,)*
                }
            }
        }
    };
}

lints! {
    /// A file that is not Unicode, and was read as Windows-1252.
    CodePage = "code-page",
        "files are not UTF-8, and were read as Windows-1252",
        "save it as UTF-8: a misread value equals nothing, so a negated test of it lets every row through";
    /// A column that looks like a tenant's, in a table with no `tenant_field`.
    NoTenantField = "no-tenant-field",
        "tables have a tenant's column but no `tenant_field`, so all tenants share their rows",
        "name the column as `tenant_field` in the table's `Model` record";
    /// A table that can be read, whose rows belong to those of a walled table, and that has no wall.
    UnwalledChild = "unwalled-child",
        "granted children of walled tables have no wall, so all tenants share their rows",
        "give the table a `tenant_field`, or a global rule such as `Q(parent__can=\"read\")`";
    /// A table outside the default schema that `"*"` grants.
    WildcardSchema = "wildcard-schema",
        "tables of other schemas are granted by `*`",
        "name the table in the group's `access_rights`: an empty entry shuts it off from `*`";
    /// A key to a walled table that a writer can point at another tenant's row.
    UncheckedReference = "unchecked-reference",
        "tables have keys that a writer can point at another tenant's rows",
        "give the table's `Model` record `check_references: true`";
    /// A table whose resource name is also one of the administration API's.
    ReservedResource = "reserved-resource",
        "tables share their resource names, and so their rights, with the administration API",
        "give the table's `Model` record another `resource`";
    /// A record rule that applies to nothing.
    IdleRule = "idle-rule",
        "rules apply to nothing",
        "see that the rule has the `model`, the `groups` and the operations that were meant";
    /// A group's filters, which another group lifts.
    CancelledFilter = "cancelled-filter",
        "filters are cancelled for a user who also holds another group",
        "filters are ORed across groups: for a limit that always holds, write a `RecordRule`";
    /// A group's tag scopes, which another group lifts.
    CancelledTagScope = "cancelled-tag-scope",
        "tag scopes are cancelled for a user who also holds another group",
        "`tag_scopes: []`, the default of an `AccessGroup`, lifts them, and so does granting access with no `tag_scopes`";
    /// Two groups that together grant what neither grants alone.
    WideningMerge = "widening-merge",
        "rights come from holding two groups, and from neither alone",
        "if that is not meant, put both in one `category`, so that assigning one unlinks the other";
    /// A view that can be read, and shows its tables' rows under its own policy alone.
    View = "view",
        "views are granted, and the rules of the tables behind them do not apply",
        "give the view rules and hidden fields of its own";
    /// A foreign key that changes rows which the guard does not check.
    Cascade = "cascade",
        "foreign keys delete or change rows unchecked",
        "make the foreign key `RESTRICT`, unless the parent's rights should cover its children";
    /// A trigger on a table that can be written.
    Trigger = "trigger",
        "tables can be written, and have triggers that the guard cannot see into",
        "make sure that they touch only rows which the writer may touch";
    /// A sync that removes every record that the files had given. Only a sync raises it.
    DeletesAll = "deletes-all",
        "syncs removed every record that the files had given",
        "if that was not meant, sync again with all of the policy's directories";
    /// A `user.<name>` that no user has.
    UnknownAttribute = "unknown-attribute",
        "tests ask for an attribute that no user has, and so grant nothing",
        "`user.<name>` reads a user's `attributes`; the caller's id is `uid`";
    /// A feature that is nearly one of those that grant an operation.
    MisspeltFeature = "misspelt-feature",
        "features look misspelt, and grant nothing",
        "mend the name, or declare the application's features with `Feature` records";
    /// A user's or a tenant's id that the columns which it is compared with cannot hold.
    UnfitId = "unfit-id",
        "ids do not fit the columns that they are compared with, and so match no row",
        "give the record the `id` that those columns hold: the default is its `identifier`";
    /// A group's record rule that takes rows from whoever joins the group.
    NarrowingRule = "narrowing-rule",
        "rules take rows from a user who joins their group",
        "the rules of a user's groups are ORed: give the wider group the rule `Q()`";
    /// A table that nothing grants access to and no `Model` record names.
    NoPolicy = "no-policy",
        "tables have no policy, so they are denied to all but a superuser",
        "grant a group access to it, or give it a `Model` record to say that this is meant";
    /// A column that rows are chosen by, with no index.
    MissingIndex = "missing-index",
        "columns are searched, and have no index",
        "each warning in full has its `CREATE INDEX`";
    /// An entry of a model's `accept` that matches no warning.
    UnusedAcceptance = "unused-acceptance",
        "entries of `accept` match no warning",
        "remove the entry, or it will hide such a warning when one comes";
}

impl fmt::Display for Lint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Lint {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let all = Lint::ALL.iter().copied();
        all.clone().find(|lint| lint.as_str() == name).ok_or_else(|| {
            let hint = did_you_mean(name, all.map(Lint::as_str)).unwrap_or_default();
            Error::Invalid(format!("unknown warning `{name}`: {hint}"))
        })
    }
}

impl schemars::JsonSchema for Lint {
    fn schema_name() -> Cow<'static, str> {
        "Lint".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": "string", "enum": Lint::ALL })
    }
}
