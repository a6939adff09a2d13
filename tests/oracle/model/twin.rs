//! A twin of the data that differs only in what one caller cannot see.

use sea_orm::DbBackend;

use super::access::Access;
use crate::dice::Dice;
use crate::world::join;
use crate::world::policy::Op;
use crate::world::schema::{Data, Role, Row, is_consistent, quote};

pub struct Twin {
    pub data: Data,
    /// The statements that turn the world's data into the twin's.
    pub changes: Vec<String>,
}

/// Changes, deletes and adds hidden rows, and changes hidden cells. Rules read the real related
/// rows, so a change is kept only if the caller's view stays as it was.
pub fn generate(dice: &Dice, access: &Access, backend: DbBackend) -> Twin {
    let tables = &access.world.tables;
    let mut twin = Twin { data: access.world.data.clone(), changes: Vec::new() };
    for _ in 0..60 {
        let dice = &dice.fork();
        let at = dice.below(tables.len());
        let (table, mut data) = (&tables[at], twin.data.clone());
        let (name, chosen) = (quote(backend, &table.name), dice.among(0..data[at].len()));
        let sample = |column: usize| table.columns[column].sample(dice, tables, &twin.data);
        let equal = |row: &Row, at: usize| {
            let column = &table.columns[at];
            format!("{} = {}", quote(backend, &column.name), row.cells[at].sql(column.ty))
        };
        let key = |row: &Row| join(table.key().into_iter().map(|at| equal(row, at)), " AND ");
        let is_own_parent = |row: &Row| {
            table
                .find(Role::Parent(at))
                .is_some_and(|link| row.cells[link] == row.cells[table.id()])
        };
        let change = match (dice.weighted(&[2, 1, 6]), chosen) {
            (0, _) | (_, None) => {
                let row =
                    Row { cells: (0..table.columns.len()).map(sample).collect(), tags: Vec::new() };
                data[at].push(row.clone());
                table.insert(backend, &[row]).trim_end_matches(";\n").to_owned()
            }
            // MariaDB cannot delete a row that is its own parent.
            (1, Some(row)) if !is_own_parent(&data[at][row]) => {
                format!("DELETE FROM {name} WHERE {}", key(&data[at].remove(row)))
            }
            (_, Some(row)) => {
                let (old, row) = (&twin.data[at][row], &mut data[at][row]);
                let visible = access.allows(Op::Read, &twin.data, at, old);
                let columns = table.with(|column| column.role != Role::Key).into_iter();
                let hidden = columns
                    .filter(|column| !visible || access.is_hidden(&twin.data, at, old, *column));
                let columns = dice.subset(70, hidden);
                columns.iter().for_each(|column| row.cells[*column] = sample(*column));
                let set = join(columns.iter().map(|column| equal(row, *column)), ", ");
                format!("UPDATE {name} SET {set} WHERE {}", key(row))
            }
        };
        if data != twin.data && is_consistent(tables, &data) && access.view(&data) == access.seen {
            twin.data = data;
            twin.changes.push(change);
        }
    }
    twin
}
