//! One reference to a table, narrowed to the rows and cells that the caller may see.

use std::sync::Arc;

use sqlparser::ast::{
    Ident, TableAlias, TableFactor, TableIndexDirective, TableIndexHints, TableInheritance,
    TableSample, TableSampleKind, TableSampleModifier, TableSampleQuantity, TableSampleSeed,
    TableSampleSeedModifier,
};

use super::from::{Filtered, Placing};
use super::query::Output;
use super::scope::{Relation, columns_of};
use crate::base::error::UNKNOWN_TABLE;
use crate::decide::Mask;
use crate::rule::Condition;
use crate::schema::{Dialect, Table};
use crate::sql::Sql;
use crate::sql::policy::condition::Row;
use crate::sql::policy::gather::Extent;
use crate::sql::policy::page::Paged;
use crate::sql::rewriter::{Gathering, Result, Rewriter, refuse};
use crate::sql::syntax::literal::literal;
use crate::sql::syntax::names;
use crate::{Denial, Error, Op};

/// A table as a statement names it.
#[derive(Default)]
pub(in crate::sql) struct Reference<'a> {
    pub parts: Vec<&'a Ident>,
    pub alias: Option<&'a TableAlias>,
    /// `ONLY `.
    pub before: &'static str,
    /// Index hints and sampling, which follow the alias.
    pub after: Sql,
}

impl Rewriter<'_> {
    pub(super) fn table_factor(
        &mut self,
        factor: &TableFactor,
        placing: Placing<'_>,
    ) -> Result<Filtered> {
        let reference = self.reference(factor)?;
        self.read_table(reference, placing)
    }

    /// `SELECT * FROM name`, for the shorthands `TABLE name` and `x IN name`.
    pub(super) fn whole_table(&mut self, parts: &[&Ident]) -> Result<Output> {
        self.seen.subqueries += 1;
        self.scoped(|this| {
            let reference = Reference { parts: parts.to_vec(), ..Reference::default() };
            let Filtered { sql, filters } = this.read_table(reference, Placing::default())?;
            let columns = this.relations().last().and_then(|relation| relation.columns.clone());
            Ok(Output { sql: sql!["SELECT * FROM ", sql, Sql::clause("WHERE", filters)], columns })
        })
    }

    pub fn reference<'f>(&mut self, factor: &'f TableFactor) -> Result<Reference<'f>> {
        let TableFactor::Table {
            name,
            alias,
            args: None,
            with_hints,
            version,
            with_ordinality: false,
            partitions,
            json_path: None,
            sample,
            index_directives,
            inheritance,
        } = factor
        else {
            return Err(Error::unsupported("this in place of a table's name"));
        };
        refuse(version.is_some(), "reading a table as of another time")?;
        refuse(!with_hints.is_empty(), "`WITH` hints on a table")?;
        refuse(!partitions.is_empty(), "`PARTITION` on a table")?;
        let mut after = Sql::default();
        for directive in index_directives {
            after.push(self.index_directive(directive)?);
        }
        after.push(sample.as_ref().map(|sample| self.sample(sample)).transpose()?);
        let before = match inheritance {
            Some(TableInheritance::Only { parenthesized: _ }) => "ONLY ",
            Some(TableInheritance::IncludeDescendants) | None => "",
        };
        Ok(Reference { parts: names::parts(name)?, alias: alias.as_ref(), before, after })
    }

    /// The known table that `parts` name, and the text that names it to the database.
    pub fn resolve(&self, parts: &[&Ident], op: Op) -> Result<(Arc<Table>, String)> {
        let dialect = self.dialect;
        let schema = &self.decider.policy().schema;
        let spelt: Vec<_> = parts.iter().map(|part| names::meaning(part, dialect)).collect();
        let table = match spelt.as_slice() {
            [name] => schema.find(None, name),
            [namespace, name] => schema.find(Some(namespace), name),
            _ => None,
        };
        let table = table.ok_or_else(|| Denial::new(op, spelt.join("."), UNKNOWN_TABLE))?;
        let qualifier = (parts.len() > 1 && table.namespace.is_none())
            .then(|| dialect.quote(&schema.namespace) + ".");
        Ok((table.clone(), qualifier.unwrap_or_default() + &names::table(table, dialect)))
    }

    fn read_table(&mut self, reference: Reference<'_>, placing: Placing<'_>) -> Result<Filtered> {
        let dialect = self.dialect;
        if let Some(sql) = self.not_a_table(&reference)? {
            return Ok(Filtered { sql, filters: Vec::new() });
        }
        let Reference { parts, alias, before, after } = reference;
        let (table, source) = self.resolve(&parts, Op::Read)?;
        let rows = self.decider.visible_for(&table, Op::Read)?;
        let masks = self.decider.masks(&table);

        let (key, name, renamed) = match alias {
            Some(alias) => (
                names::table_key(&alias.name, dialect),
                names::alias(&alias.name, dialect)?,
                self.alias_column_list(alias)?,
            ),
            None => (dialect.fold_table(&table.name), dialect.quote(&table.name), Sql::default()),
        };
        // Under `AS t (a, b)` a condition's columns would be other columns.
        let wrap =
            !masks.is_empty() || (!rows.is_true() && (placing.in_subquery || !renamed.is_empty()));
        // Under a name of the written table, a reference that we misread would reach that table.
        let twin =
            self.veil.as_ref().is_some_and(|veil| veil.table == table && veil.answers_to(&key));
        let name = if twin && wrap && renamed.is_empty() { self.conditions.alias() } else { name };
        let leads = placing.leading.and_then(|search| search.extent(&table, &key, dialect));
        let mut filters = Vec::new();
        let sql = if wrap {
            self.seen.hazards.note_wrapped(&masks);
            let inner = self.conditions.alias();
            let items = self.visible_columns(&table, &masks, &inner, placing)?;
            let filter = Sql::clause("WHERE", self.row_filter(&table, &rows, &inner, leads, None)?);
            // MySQL's locks do not reach into a subquery; PostgreSQL's do.
            let locks = dialect.is_mysql().then_some(placing.locks);
            sql![
                "(SELECT ",
                items,
                " FROM ",
                before,
                source,
                " AS ",
                inner,
                after,
                filter,
                locks,
                ") AS ",
                &name,
                &renamed,
                self.precautions(None)
            ]
        } else {
            let plain = after.is_empty() && renamed.is_empty();
            let from = sql![before, source, alias.map(|_| sql![" AS ", &name, &renamed]), after];
            let by_key = |(column, _): &&(String, _)| {
                plain && table.single_key().is_some_and(|key| key.name == *column)
            };
            let paged = (placing.page.filter(by_key)).map(|(_, page)| Paged {
                page,
                table: &table,
                from: &from,
                row: Row::named(&name),
            });
            filters.extend(self.row_filter(&table, &rows, &name, leads, paged)?);
            from
        };
        let own = columns_of(&table, dialect);
        let columns = match alias {
            Some(alias) => self.alias_columns(alias, own),
            None => own,
        };
        let wrapped = (wrap && renamed.is_empty()).then_some(table);
        self.declare(Relation { key: Some(key), name, columns, wrapped, fields: None })?;
        Ok(Filtered { sql, filters })
    }

    /// The predicate for the row called `name`, gathering keys if the table `leads` its select.
    fn row_filter(
        &mut self,
        table: &Table,
        rows: &Condition,
        name: &str,
        leads: Option<Extent>,
        paged: Option<Paged<'_>>,
    ) -> Result<Option<Sql>> {
        if let Some(extent) = leads
            && matches!(self.gathering, Gathering::Allowed | Gathering::Used(..))
            && let Some(gathering) = match paged.map(|it| self.conditions.paging(it, rows)) {
                None | Some(Ok(None)) => {
                    self.conditions.gathering(table, rows, Row::named(name), extent)?
                }
                Some(paging) => paging?,
            }
        {
            if matches!(self.gathering, Gathering::Allowed) {
                self.gathering = Gathering::Used(self.conditions.sample(table, rows)?, extent);
            }
            return Ok(Some(gathering));
        }
        self.conditions.filter(rows, Row::named(name))
    }

    /// A common table expression, or MySQL's `DUAL`.
    fn not_a_table(&mut self, reference: &Reference<'_>) -> Result<Option<Sql>> {
        let [name] = reference.parts.as_slice() else { return Ok(None) };
        if self.dialect.is_mysql()
            && name.quote_style.is_none()
            && name.value.eq_ignore_ascii_case("dual")
        {
            return Ok(Some(sql!["DUAL"]));
        }
        let key = self.cte_key(name);
        let Some(cte) = self.ctes.iter().rev().find(|cte| cte.key == key) else { return Ok(None) };
        refuse(!reference.after.is_empty(), "a hint or a sample on a common table expression")?;
        let (renamed, columns) = (cte.renamed.clone(), cte.columns.clone());
        let own =
            TableAlias { explicit: true, name: (*name).clone(), columns: Vec::new(), at: None };
        Ok(Some(sql![renamed, self.aliased(Some(reference.alias.unwrap_or(&own)), columns)?]))
    }

    fn visible_columns(
        &mut self,
        table: &Table,
        masks: &[Mask],
        row: &str,
        placing: Placing<'_>,
    ) -> Result<Sql> {
        let dialect = self.dialect;
        // The columns may have to be grouped by, and `json` cannot be.
        let regrouped = placing.grouped && dialect == Dialect::Postgres;
        if masks.is_empty() && !regrouped {
            return Ok(sql!["*"]);
        }
        self.list(&table.columns, |this, column| {
            let mut cell = match masks.iter().find(|mask| mask.column.name == column.name) {
                Some(mask) => this.conditions.masked(mask, Row::named(row))?,
                None => Row::named(row).column(column, dialect),
            };
            if regrouped && column.native == "json" {
                cell = sql!["CAST(", cell, " AS jsonb)"];
            }
            Ok(sql![cell, " AS ", dialect.quote(&column.name)])
        })
    }

    fn index_directive(&self, directive: &TableIndexDirective) -> Result<String> {
        Ok(match directive {
            TableIndexDirective::NotIndexed => " NOT INDEXED".to_owned(),
            TableIndexDirective::IndexedBy(index) => {
                format!(" INDEXED BY {}", names::written(index, self.dialect)?)
            }
            TableIndexDirective::MySql(TableIndexHints {
                hint_type,
                index_type,
                for_clause,
                index_names,
            }) => {
                let purpose = for_clause
                    .as_ref()
                    .map(|purpose| format!(" FOR {purpose}"))
                    .unwrap_or_default();
                format!(
                    " {hint_type} {index_type}{purpose} ({})",
                    names::listed(index_names, self.dialect)?
                )
            }
        })
    }

    fn sample(&mut self, sample: &TableSampleKind) -> Result<Sql> {
        let (TableSampleKind::BeforeTableAlias(sample) | TableSampleKind::AfterTableAlias(sample)) =
            sample;
        let TableSample {
            modifier: TableSampleModifier::TableSample,
            name: Some(method),
            quantity: Some(TableSampleQuantity { parenthesized: true, value, unit: None }),
            seed,
            bucket: None,
            offset: None,
        } = &**sample
        else {
            return Err(Error::unsupported("this form of `TABLESAMPLE`"));
        };
        let share = self.hiding(self.relations().len(), |this| this.expr(value))?;
        let seed = match seed {
            None => Sql::default(),
            Some(TableSampleSeed { modifier: TableSampleSeedModifier::Repeatable, value }) => {
                sql![" REPEATABLE (", literal(&value.value, self.dialect)?, ")"]
            }
            Some(_) => return Err(Error::unsupported("this form of `TABLESAMPLE`")),
        };
        Ok(sql![format!(" TABLESAMPLE {method} ("), share, ")", seed])
    }
}
