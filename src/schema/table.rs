use std::collections::HashMap;
use std::sync::Arc;

use crate::{Op, Ops};

/// A table's position in its [`Schema`](super::Schema).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TableId(pub usize);

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub id: TableId,
    /// `None` in the connection's default namespace.
    pub namespace: Option<String>,
    pub name: String,
    pub kind: TableKind,
    /// In the order of `SELECT *`, which leaves out the invisible ones.
    pub columns: Vec<Arc<Column>>,
    /// The primary key. Empty where there is none.
    pub key: Vec<Arc<Column>>,
    /// The keys that point from this table at other known tables.
    pub foreign_keys: Vec<ForeignKey>,
    /// The leading plain columns of each index, the primary key's included.
    pub indexes: Vec<Vec<Arc<Column>>>,
    pub traits: Traits,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TableKind {
    Table,
    /// A view, a materialized view, a foreign table or a SQLite virtual table.
    View,
}

/// What about a table changes how a write to it is checked.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Traits {
    /// Its triggers' names.
    pub triggers: Vec<String>,
    /// A write to it may fire a trigger: its own, one of a table under it, or one that the catalog
    /// does not show. That can change columns which the statement does not name.
    pub triggered: bool,
    /// Such a trigger may write to tables.
    pub triggers_write: bool,
    /// The writes that a trigger sees first, and can act on and then skip.
    pub intercepted: Ops,
    /// The writes after which a trigger or a rule can change the row that `RETURNING` has shown.
    pub changed_later: Ops,
    /// The writes that a rule or a trigger does in the statement's place, so that `RETURNING` may
    /// show another row than is stored, or none.
    pub replaced: Ops,
    /// The writes whose `RETURNING` a rule forbids, or on a table may fill from another.
    pub mute: Ops,
    /// Present if a write may lead to a trigger that waits for the commit. These are its own, as
    /// `SET CONSTRAINTS` names them.
    pub deferred_triggers: Option<Vec<String>>,
    /// The columns of each unique index that is over whole columns.
    pub unique_keys: Vec<Vec<String>>,
    /// On SQLite, one of those leaves some rows out.
    pub partly_unique: bool,
    /// The columns in which a view shows the key of its first table. A join can repeat them.
    pub shown_key: Vec<String>,
    /// The columns of a view that are no column of a table.
    pub derived: Vec<String>,
    /// The columns of a view that depend on nothing but one row behind it. Each has the position of
    /// that row's table, if the view has several.
    pub local: HashMap<String, Option<usize>>,
    /// The first table of a view, that table's if it is a view too, and so on.
    pub bases: Vec<TableId>,
    /// Each generated column's name, with that of a column which its expression names.
    pub generated_from: Vec<(String, String)>,
    /// MariaDB's system versioning: each update, even one that changes nothing, adds to its history.
    pub versioned: bool,
    /// A MySQL engine that cannot roll back, such as MyISAM.
    pub non_transactional: bool,
    /// It has no `rowid` (SQLite's `WITHOUT ROWID`) or no `xmax` (a partitioned table in PostgreSQL).
    pub no_system_columns: bool,
    /// A SQLite constraint declared `ON CONFLICT REPLACE`, which makes a plain write delete rows.
    pub replaces_on_conflict: bool,
    /// Two rows could have one key: only an entity declares it, it is deferred, or the table has heirs.
    pub key_unenforced: bool,
    /// MariaDB's `SIMULTANEOUS_ASSIGNMENT` is on, so no value in a `SET` sees an earlier one.
    pub assigns_at_once: bool,
    /// The known tables whose rows its own are: those that it inherits or is a partition of,
    /// directly or not.
    pub ancestors: Vec<TableId>,
    /// It holds a SQLite virtual table's data, in a form to which that table's policy cannot apply.
    pub shadow: bool,
    /// The names that a statement can read beside its columns.
    pub system_columns: Vec<SystemColumn>,
    /// Present for a SQLite virtual table.
    pub module: Option<Module>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SystemColumn {
    pub name: String,
    pub kind: SystemKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SystemKind {
    /// It says where or when the row was stored, and nothing of its values: `ctid`, `rowid`.
    Storage,
    /// The same, and found wherever an invisible column is: MariaDB's `row_start`.
    Period,
    /// Another name for this column, or for an earlier system column.
    Alias(String),
    /// A virtual table works it out, from any of its columns.
    Virtual,
}

/// What is behind a virtual table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Module {
    /// Its searches can be kept to some of its columns.
    Fts5,
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Column {
    pub name: String,
    pub ty: ColumnType,
    /// The type as the database names it. On PostgreSQL it is quoted as needed, has no length or
    /// precision, and can follow `CAST(x AS`. Elsewhere it is the declared type in lower case.
    pub native: String,
    /// On PostgreSQL, what the type has in brackets: `3`, or `Point,4326`.
    pub modifiers: String,
    pub nullable: bool,
    /// The database computes it: `GENERATED ALWAYS AS (...)`, MySQL's `ON UPDATE`, or a column
    /// of a view that is not known to be a stored one.
    pub computed: bool,
    /// A serial, identity, `AUTO_INCREMENT` or SQLite rowid column.
    pub auto_increment: bool,
    /// Different texts can be equal in it, or in one of its indexes.
    pub loose_collation: bool,
    /// As `COLLATE` names it. `None` is the database's default, or on MySQL no text.
    pub collation: Option<String>,
    /// Its character set, where that is not all of Unicode.
    pub charset: Option<String>,
    /// The key that it refers to, where different texts can refer to one row.
    pub loose_key: Option<Arc<Column>>,
    /// It is read with spaces that were never stored, under `PAD_CHAR_TO_FULL_LENGTH`.
    pub padded: bool,
    /// It is the period of a temporal key, to which any period that overlaps it refers.
    pub period: bool,
    /// MySQL's `INVISIBLE`: only its name reaches it.
    pub invisible: bool,
    /// What the items of a PostgreSQL array are like.
    pub element: Option<Arc<Column>>,
}

/// How a column's values are bound and compared.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum ColumnType {
    Boolean,
    Integer,
    Float,
    Decimal,
    Text,
    /// A PostgreSQL or MySQL enum, with its labels in order.
    Enum(Arc<[String]>),
    /// A native UUID, or sea-orm's 16 bytes for one.
    Uuid,
    Date,
    Time,
    /// Without a zone; taken as UTC.
    Timestamp,
    TimestampTz,
    Json,
    Bytes,
    /// A SQLite column with no declared type. Each value is compared as what it looks like.
    Untyped,
    /// Anything else. It passes through statements, and a rule can only test it for NULL.
    Other,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ForeignKey {
    pub parent: TableId,
    /// Pairs of this table's column and the parent's.
    pub columns: Vec<(Arc<Column>, Arc<Column>)>,
    pub on_delete: OnChange,
    pub on_update: OnChange,
    /// False where only an entity's relation states it.
    pub in_database: bool,
}

/// What happens to a child row when its parent is deleted or its parent's key changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnChange {
    Nothing,
    Cascade,
    /// `SET NULL` or `SET DEFAULT`.
    Reset,
}

impl SystemColumn {
    pub fn new(name: &str, kind: SystemKind) -> Self {
        SystemColumn { name: name.to_owned(), kind }
    }
}

impl Column {
    /// One that is stored as it is given, and is never NULL.
    pub fn new(name: impl Into<String>, ty: ColumnType, native: impl Into<String>) -> Column {
        Column {
            name: name.into(),
            ty,
            native: native.into(),
            modifiers: String::new(),
            nullable: false,
            computed: false,
            auto_increment: false,
            loose_collation: false,
            collation: None,
            charset: None,
            loose_key: None,
            padded: false,
            period: false,
            invisible: false,
            element: None,
        }
    }

    pub fn is_text(&self) -> bool {
        matches!(self.ty, ColumnType::Text | ColumnType::Enum(_))
    }

    pub fn is_moment(&self) -> bool {
        use ColumnType::{Date, Time, Timestamp, TimestampTz};
        matches!(self.ty, Date | Time | Timestamp | TimestampTz)
    }
}

impl Table {
    pub fn column(&self, name: &str) -> Option<&Arc<Column>> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// The name that policies, links and messages use: `task`, or `billing.invoice`.
    pub fn label(&self) -> String {
        match &self.namespace {
            Some(namespace) => format!("{namespace}.{}", self.name),
            None => self.name.clone(),
        }
    }

    /// Whether it shows another known table's rows. What grants every table does not grant this.
    pub fn holds_anothers_rows(&self) -> bool {
        self.traits.shadow || !self.traits.ancestors.is_empty()
    }

    /// Whether `column` is generated from `source`, directly or not.
    pub fn is_generated_from(&self, column: &Column, source: &Column) -> bool {
        let (mut reached, mut next) = (vec![&column.name], 0);
        while let Some(name) = reached.get(next).copied() {
            for (generated, from) in &self.traits.generated_from {
                if generated == name && !reached.contains(&from) {
                    reached.push(from);
                }
            }
            next += 1;
        }
        reached.iter().skip(1).any(|name| **name == source.name)
    }

    /// Whether an insert can give the column a value.
    pub fn takes_value(&self, column: &Column) -> bool {
        match self.kind {
            TableKind::Table => !column.computed,
            TableKind::View => {
                self.traits.replaced.contains(Op::Create)
                    || !self.traits.derived.contains(&column.name)
            }
        }
    }

    /// The columns of these names, if it has them all.
    pub fn columns_named(&self, names: &[String]) -> Option<Vec<Arc<Column>>> {
        names.iter().map(|name| self.column(name).cloned()).collect()
    }

    /// Whether they are the same in every part. `==` compares the tables of one schema, by id.
    pub(super) fn is_like(&self, other: &Table) -> bool {
        let Table { id, namespace, name, kind, columns, key, foreign_keys, indexes, traits } =
            other;
        (id, namespace, name, kind) == (&self.id, &self.namespace, &self.name, &self.kind)
            && (columns, key, indexes) == (&self.columns, &self.key, &self.indexes)
            && (foreign_keys, traits) == (&self.foreign_keys, &self.traits)
    }

    /// The primary key, where it is one column.
    pub fn single_key(&self) -> Option<&Arc<Column>> {
        match self.key.as_slice() {
            [column] => Some(column),
            _ => None,
        }
    }
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}
