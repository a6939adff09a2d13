//! Tables and their rows, and the SQL that creates them.

use sea_orm::DbBackend;

use super::join;
use super::value::{Type, Value};
use crate::dice::Dice;

/// Where keys that number themselves start. No other value comes near it.
pub const FIRST_SERIAL: i64 = 1_000_000;
/// It follows `public` on the search path.
pub const SECOND_SCHEMA: &str = "second";
pub const TAGS: [&str; 3] = ["west", "coast", "east"];
const NAMES: [&str; 8] = ["doc", "task", "team", "note", "order", "Mixed", "line item", "t"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Key,
    Plain,
    Unique,
    /// A foreign key to this table.
    Parent(usize),
    /// It names keys of this type, or nothing, and has no foreign key.
    Loose(Type),
    Owner,
    Tenant,
    Project,
}

#[derive(Clone, PartialEq)]
pub struct Column {
    pub name: String,
    pub ty: Type,
    pub role: Role,
    pub required: bool,
    pub default: Value,
}

#[derive(Clone, PartialEq)]
pub struct Table {
    pub name: String,
    pub columns: Vec<Column>,
    pub serial: bool,
    pub taggable: bool,
    /// On PostgreSQL it is in [`SECOND_SCHEMA`].
    pub elsewhere: bool,
    /// Columns with an index of their own, which can change how a condition is written.
    indexed: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub cells: Vec<Value>,
    pub tags: Vec<&'static str>,
}

/// The rows of each table.
pub type Data = Vec<Vec<Row>>;

pub fn quote(backend: DbBackend, name: &str) -> String {
    let mark = if backend == DbBackend::MySql { "`" } else { "\"" };
    format!("{mark}{}{mark}", name.replace(mark, &mark.repeat(2)))
}

impl Column {
    /// A value that the column could hold, beside the rows of `data`.
    pub fn sample(&self, dice: &Dice, tables: &[Table], data: &Data) -> Value {
        let dice = dice.fork();
        if !self.required && dice.chance(if self.role == Role::Unique { 40 } else { 15 }) {
            return Value::Null;
        }
        match self.role {
            Role::Key => Value::key(self.ty, 1 + dice.below(20)),
            Role::Plain => Value::sample(&dice, self.ty),
            Role::Loose(keys) => {
                let number = 1 + dice.weighted(&[3, 3, 3, 3, 1, 1, 1, 1, 2]);
                match (keys, self.ty, dice.chance(25)) {
                    (Type::Int, Type::Text, false) => Value::Text(number.to_string()),
                    // A database can take each of these for the number.
                    (Type::Int, Type::Text, true) => Value::Text(
                        dice.pick(&["0#", "#.0", "#x", " #"]).replace('#', &number.to_string()),
                    ),
                    (Type::Text, _, true) => Value::Text(format!("K{number}")),
                    _ => Value::key(keys, number),
                }
            }
            Role::Unique => Value::Int(dice.below(20) as i64),
            Role::Owner | Role::Tenant | Role::Project => {
                Value::Int(1 + dice.weighted(&[3, 2, 1]) as i64)
            }
            // Only the first rows are parents, so that the others can be deleted.
            Role::Parent(table) => dice
                .among(data[table].iter().take(4))
                .map_or(Value::Null, |row| row.cells[tables[table].id()].clone()),
        }
    }
}

impl Table {
    pub fn with(&self, wanted: impl Fn(&Column) -> bool) -> Vec<usize> {
        (0..self.columns.len()).filter(|at| wanted(&self.columns[*at])).collect()
    }

    pub fn find(&self, role: Role) -> Option<usize> {
        self.columns.iter().position(|column| column.role == role)
    }

    pub fn id(&self) -> usize {
        self.columns.iter().position(|column| column.name == "id").unwrap()
    }

    pub fn key(&self) -> Vec<usize> {
        self.with(|column| column.role == Role::Key)
    }

    pub fn key_of(&self, cells: &[Value]) -> Vec<Value> {
        self.key().into_iter().map(|at| cells[at].clone()).collect()
    }

    /// The primary key, then the other unique key if there is one.
    pub fn unique_keys(&self) -> Vec<Vec<usize>> {
        [self.key()].into_iter().chain(self.find(Role::Unique).map(|at| vec![at])).collect()
    }

    /// Creates the table, with foreign keys to those of `parents` that it refers to.
    pub fn create(&self, backend: DbBackend, parents: &[Table]) -> String {
        let name = |at: usize| quote(backend, &self.columns[at].name);
        let mut parts = Vec::new();
        for (at, column) in self.columns.iter().enumerate() {
            let mut part = format!("{} {}", name(at), column.ty.sql(backend));
            if column.required {
                part += " NOT NULL";
            }
            if column.default != Value::Null {
                part += &format!(" DEFAULT {}", column.default.sql(column.ty));
            }
            match (column.role, backend) {
                (Role::Unique, _) => part += " UNIQUE",
                (Role::Key, _) if !self.serial => {}
                (Role::Key, DbBackend::MySql) => part += " AUTO_INCREMENT PRIMARY KEY",
                (Role::Key, DbBackend::Sqlite) => part += " PRIMARY KEY AUTOINCREMENT",
                (Role::Key, _) => {
                    part += &format!(
                        " GENERATED BY DEFAULT AS IDENTITY (START WITH {FIRST_SERIAL}) PRIMARY KEY"
                    );
                }
                _ => {}
            }
            parts.push(part);
        }
        if !self.serial {
            parts.push(format!("PRIMARY KEY ({})", join(self.key().into_iter().map(name), ", ")));
        }
        for (at, parent) in parents.iter().enumerate() {
            if let Some(column) = self.find(Role::Parent(at)) {
                let parent = quote(backend, &parent.name);
                parts.push(format!("FOREIGN KEY ({}) REFERENCES {parent} (id)", name(column)));
            }
        }
        let (table, mut indexes) = (quote(backend, &self.name), String::new());
        // The pruned copy, which has no parents, has no indexes either.
        for &at in self.indexed.iter().filter(|_| !parents.is_empty()) {
            let index = quote(backend, &format!("{} {at}", self.name));
            // Some go on to a key, and so give a page its rows in order.
            let is_link = |column: &Column| matches!(column.role, Role::Parent(_));
            let then = [None, Some(self.id()), self.columns.iter().position(is_link)][at % 3];
            let over = join([at].into_iter().chain(then.filter(|it| *it != at)).map(name), ", ");
            if backend == DbBackend::MySql {
                parts.push(format!("INDEX {index} ({over})"));
            } else {
                indexes += &format!("CREATE INDEX {index} ON {table} ({over});\n");
            }
        }
        let start = match backend {
            DbBackend::MySql if self.serial => format!(" AUTO_INCREMENT = {FIRST_SERIAL}"),
            DbBackend::Sqlite if self.serial => {
                format!(";\nINSERT INTO sqlite_sequence VALUES ('{}', {FIRST_SERIAL})", self.name)
            }
            _ => String::new(),
        };
        let (schema, decoy) = match backend {
            DbBackend::Postgres if self.elsewhere => (format!("{SECOND_SCHEMA}."), String::new()),
            // The first schema's table hides it.
            DbBackend::Postgres => {
                (String::new(), format!("CREATE TABLE {SECOND_SCHEMA}.{table} (decoy INTEGER);\n"))
            }
            _ => Default::default(),
        };
        format!("CREATE TABLE {schema}{table} ({}){start};\n{indexes}{decoy}", parts.join(", "))
    }

    pub fn insert(&self, backend: DbBackend, rows: &[Row]) -> String {
        if rows.is_empty() {
            return String::new();
        }
        let values = |row: &Row| {
            let cells = row.cells.iter().zip(&self.columns);
            format!("({})", join(cells.map(|(cell, column)| cell.sql(column.ty)), ", "))
        };
        let rows = join(rows.iter().map(values), ", ");
        format!("INSERT INTO {} VALUES {rows};\n", quote(backend, &self.name))
    }
}

/// Whether two rows have the same values, none of them NULL, in these columns.
pub fn collide(key: &[usize], one: &Row, other: &Row) -> bool {
    key.iter().all(|at| one.cells[*at] != Value::Null && one.cells[*at] == other.cells[*at])
}

/// Whether every unique and foreign key holds.
pub fn is_consistent(tables: &[Table], data: &Data) -> bool {
    tables.iter().zip(data).all(|(table, rows)| {
        let keys = table.unique_keys();
        rows.iter().enumerate().all(|(at, row)| {
            let repeats = |key: &Vec<usize>| rows[..at].iter().any(|old| collide(key, old, row));
            let dangles = |(column, cell): (&Column, &Value)| match column.role {
                Role::Parent(to) if *cell != Value::Null => {
                    data[to].iter().all(|parent| parent.cells[tables[to].id()] != *cell)
                }
                _ => false,
            };
            !keys.iter().any(repeats) && !table.columns.iter().zip(&row.cells).any(dangles)
        })
    })
}

pub fn tables(dice: &Dice, backend: DbBackend) -> Vec<Table> {
    const COUNT: usize = 4;
    let mut names = NAMES;
    dice.shuffle(&mut names);
    let mut tables: Vec<Table> = Vec::new();
    for (at, name) in names[..COUNT].iter().enumerate() {
        let dice = dice.fork();
        let column = |name: &str, ty, role| Column {
            name: name.into(),
            ty,
            role,
            required: role == Role::Key,
            default: Value::Null,
        };
        let plain = |dice: &Dice, name: &str, ty| {
            let default = dice.maybe(50, |dice| Value::sample(dice, ty));
            let required = dice.chance(60) && default.is_some();
            Column {
                required,
                default: default.unwrap_or(Value::Null),
                ..column(name, ty, Role::Plain)
            }
        };
        let key = if dice.chance(15) { Type::Text } else { Type::Int };
        let composite = dice.chance(50) && at == COUNT - 1;
        let mut columns = vec![column("id", key, Role::Key), plain(&dice, "n", Type::Int)];
        columns.extend(composite.then(|| column("part", Type::Int, Role::Key)));
        for (name, ty, percent) in [
            ("s", Type::Text, 85),
            ("m", Type::Int, 50),
            ("Due Day", Type::Int, 20),
            ("group", Type::Text, 20),
            ("flag", Type::Bool, 25),
        ] {
            columns.extend(dice.maybe(percent, |dice| plain(dice, name, ty)));
        }
        let arrays = if backend == DbBackend::Postgres { 20 } else { 0 };
        for (name, ty, percent) in [
            ("meta", Type::Json, 45),
            ("seen", Type::Moment, 30),
            ("due", Type::Date, 20),
            ("ids", Type::Ints, arrays),
            ("labels", Type::Texts, arrays),
        ] {
            columns.extend(dice.maybe(percent, |_| column(name, ty, Role::Plain)));
        }
        columns.extend(dice.maybe(55, |dice| {
            let kinds = [(Type::Int, Type::Int), (Type::Text, Type::Int), (Type::Text, Type::Text)];
            let (ty, keys) = kinds[dice.weighted(&[5, 3, 1])];
            column("link_id", ty, Role::Loose(keys))
        }));
        for (name, role, percent) in [
            ("code", Role::Unique, 40),
            ("owner_id", Role::Owner, 20),
            ("org_id", Role::Tenant, 25),
            ("project_id", Role::Project, 25),
        ] {
            columns.extend(dice.maybe(percent, |_| column(name, Type::Int, role)));
        }
        for (to, parent) in tables.iter().enumerate() {
            let (name, ty) = (format!("ref{to}_id"), parent.columns[parent.id()].ty);
            columns.extend(dice.maybe(45, |_| column(&name, ty, Role::Parent(to))));
        }
        if dice.chance(50) && !composite {
            let role = if dice.chance(50) { Role::Loose(key) } else { Role::Parent(at) };
            columns.push(column("parent_id", key, role));
        }
        dice.shuffle(&mut columns);
        let serial = dice.chance(40) && key == Type::Int && !composite;
        let taggable = dice.chance(25) && !composite;
        let indexable = (0..columns.len()).filter(|at| columns[*at].ty != Type::Json);
        let indexed = dice.maybe(40, |dice| dice.subset(85, indexable)).unwrap_or_default();
        let elsewhere = dice.chance(30);
        tables.push(Table { name: (*name).into(), columns, serial, taggable, elsewhere, indexed });
    }
    tables
}

pub fn data(dice: &Dice, tables: &[Table], backend: DbBackend) -> Data {
    let mut data: Data = vec![Vec::new(); tables.len()];
    for (at, table) in tables.iter().enumerate() {
        let dice = dice.fork();
        for number in 1..=8 {
            let Some(mut row) = dice.maybe(80, |dice| Row {
                cells: table.columns.iter().map(|each| each.sample(dice, tables, &data)).collect(),
                tags: dice.subset(45, TAGS.into_iter().filter(|_| table.taggable)),
            }) else {
                continue;
            };
            // The other databases store only valid JSON.
            for at in table.with(|column| column.ty == Type::Json && backend == DbBackend::Sqlite) {
                if dice.chance(8) {
                    row.cells[at] = Value::Text((*dice.pick(&["{\"a\":1", "", "[1,"])).into());
                }
            }
            let id = table.id();
            row.cells[id] =
                Value::key(table.columns[id].ty, number.min(9 - table.key().len().pow(2)));
            data[at].push(row);
            if !is_consistent(tables, &data) {
                data[at].pop();
            }
        }
    }
    data
}
