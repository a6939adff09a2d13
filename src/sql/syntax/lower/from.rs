//! `FROM`: tables, subqueries, functions and joins.

use sqlparser::ast::{
    self, FunctionArg, JoinConstraint, JoinOperator, ObjectName, TableAlias, TableAliasColumnDef,
    TableFactor, TableFunctionArgs, TableIndexDirective, TableIndexHints, TableInheritance,
    TableSample, TableSampleKind, TableSampleModifier, TableSampleQuantity, TableSampleSeed,
    TableSampleSeedModifier, TableWithJoins,
};

use super::call::Callee;
use super::{Lowering, is_word};
use crate::Error;
use crate::sql::common::{Result, deeper, refuse};
use crate::sql::dialect::Syntax;
use crate::sql::syntax::literal::literal;
use crate::sql::syntax::types::data_type;
use crate::sql::syntax::{
    Alias, Constraint, Expr, Factor, Function, Ident, Join, JoinKind, Joined, Named, Source, ident,
};

impl Lowering<'_> {
    pub(super) fn from(&mut self, tables: &[TableWithJoins]) -> Result<Vec<Joined>> {
        tables.iter().map(|table| self.joined(table)).collect()
    }

    pub(super) fn joined(&mut self, table: &TableWithJoins) -> Result<Joined> {
        let TableWithJoins { relation, joins } = table;
        let first = self.factor(relation)?;
        Ok(Joined { first, joins: joins.iter().map(|it| self.join(it)).collect::<Result<_>>()? })
    }

    fn join(&mut self, join: &ast::Join) -> Result<Join> {
        use JoinOperator as Operator;
        let ast::Join { relation, global, join_operator } = join;
        refuse(*global, "`GLOBAL JOIN`")?;
        let (keyword, kind, constraint) = match join_operator {
            Operator::Join(on) => ("JOIN", JoinKind::Inner, on),
            Operator::Inner(on) => ("INNER JOIN", JoinKind::Inner, on),
            Operator::CrossJoin(on) => ("CROSS JOIN", JoinKind::Inner, on),
            Operator::StraightJoin(on) => ("STRAIGHT_JOIN", JoinKind::Inner, on),
            Operator::Left(on) | Operator::LeftOuter(on) => ("LEFT JOIN", JoinKind::Left, on),
            Operator::Right(on) | Operator::RightOuter(on) => ("RIGHT JOIN", JoinKind::Right, on),
            Operator::FullOuter(on) => ("FULL JOIN", JoinKind::Full, on),
            _ => return Err(Error::unsupported("a kind of join from another SQL dialect")),
        };
        self.holds.outer_join |= kind != JoinKind::Inner;
        let factor = self.factor(relation)?;
        let constraint = match constraint {
            JoinConstraint::None => Constraint::None,
            JoinConstraint::Natural => Constraint::Natural,
            JoinConstraint::On(on) => Constraint::On(self.value(on)?),
            JoinConstraint::Using(columns) => {
                let columns: Result<Vec<_>> = columns.iter().map(ident::single).collect();
                Constraint::Using(ident::each(columns?, self.dialect)?)
            }
            JoinConstraint::UsingAlias(..) => {
                return Err(Error::unsupported("an alias on `USING`"));
            }
        };
        Ok(Join { keyword, kind, factor, constraint })
    }

    fn factor(&mut self, factor: &TableFactor) -> Result<Factor> {
        let (source, alias) = match factor {
            TableFactor::Table { args: None, alias, .. } => (self.table(factor)?, alias),
            TableFactor::Table {
                name,
                alias,
                args: Some(TableFunctionArgs { args, settings: None }),
                with_ordinality,
                ..
            } => (self.set_function("", name, args, *with_ordinality)?, alias),
            TableFactor::Function { lateral, name, args, with_ordinality, alias } => {
                let lateral = if *lateral { "LATERAL " } else { "" };
                (self.set_function(lateral, name, args, *with_ordinality)?, alias)
            }
            TableFactor::UNNEST {
                alias,
                array_exprs,
                with_offset: false,
                with_offset_alias: None,
                with_ordinality,
            } => {
                refuse(!self.dialect.parses(Syntax::Arrays), "`UNNEST` on this database")?;
                let call = expr!["UNNEST(", self.exprs(array_exprs)?, ")"];
                let name = ObjectName::from(ast::Ident::new("unnest"));
                (function(self.callee(&name)?, call, array_exprs.len(), *with_ordinality), alias)
            }
            TableFactor::Derived { lateral, subquery, alias, sample: None } => {
                let query = Box::new(self.inner_query(subquery)?);
                (Source::Derived { lateral: *lateral, query }, alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                (Source::Nested(Box::new(deeper(|| self.joined(table_with_joins))?)), alias)
            }
            TableFactor::JsonTable { .. } => return Err(Error::unsupported("`JSON_TABLE`")),
            TableFactor::XmlTable { .. } => return Err(Error::unsupported("`XMLTABLE`")),
            _ => return Err(Error::unsupported("this kind of item in `FROM`")),
        };
        let alias = alias.as_ref().map(|alias| self.alias(alias)).transpose()?;
        Ok(Factor { id: self.relation_id(), source, alias })
    }

    fn table(&mut self, factor: &TableFactor) -> Result<Source> {
        let TableFactor::Table {
            name,
            alias: _,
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
        let parts = ident::parts(name)?;
        if self.dialect.parses(Syntax::Dual) && matches!(*parts, [only] if is_word(only, "dual")) {
            return Ok(Source::Dual);
        }
        let mut hints = Expr::default();
        for directive in index_directives {
            hints.push(self.index_directive(directive)?);
        }
        hints.push(sample.as_ref().map(|sample| self.sample(sample)).transpose()?);
        let only = match inheritance {
            Some(TableInheritance::Only { parenthesized: _ }) => "ONLY ",
            Some(TableInheritance::IncludeDescendants) | None => "",
        };
        Ok(Source::Named(Named { only, hints, ..self.bare_name(&parts)? }))
    }

    pub(super) fn bare_name(&self, parts: &[&ast::Ident]) -> Result<Named> {
        let parts = ident::path(parts.iter().copied(), self.dialect)?;
        Ok(Named { parts, only: "", hints: Expr::default() })
    }

    fn set_function(
        &mut self,
        lateral: &str,
        name: &ObjectName,
        args: &[FunctionArg],
        ordinality: bool,
    ) -> Result<Source> {
        let callee = self.callee(name)?;
        let gives_rows =
            self.server.routines.complete || self.dialect.words.set_columns(&callee.name).is_some();
        refuse(callee.pure && !gives_rows, "a function that gives no rows, in `FROM`")?;
        let call =
            expr![lateral, callee.text.as_str(), "(", self.arguments(&callee.name, args)?, ")"];
        Ok(function(callee, call, args.len(), ordinality))
    }

    pub(super) fn alias(&self, alias: &TableAlias) -> Result<Alias> {
        let TableAlias { explicit: _, name, columns, at } = alias;
        let types = columns
            .iter()
            .filter_map(|TableAliasColumnDef { name: _, data_type }| data_type.as_ref());
        let types: Vec<_> = types.map(|ty| data_type(ty, self.dialect)).collect::<Result<_>>()?;
        let typed = !types.is_empty();
        let whole = types.len() == columns.len() && self.dialect.parses(Syntax::TypedLiterals);
        refuse(typed && !whole || at.is_some(), "this form of alias")?;
        Ok(Alias {
            types,
            name: Ident::alias(name, self.dialect)?,
            columns: ident::each(columns.iter().map(|column| &column.name), self.dialect)?,
        })
    }

    fn index_directive(&self, directive: &TableIndexDirective) -> Result<String> {
        Ok(match directive {
            TableIndexDirective::NotIndexed => " NOT INDEXED".to_owned(),
            TableIndexDirective::IndexedBy(index) => {
                format!(" INDEXED BY {}", Ident::new(index, self.dialect)?.text)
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
                    ident::listed(index_names, self.dialect)?
                )
            }
        })
    }

    fn sample(&mut self, sample: &TableSampleKind) -> Result<Expr> {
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
        let share = self.expr(value)?;
        let seed = match seed {
            None => Expr::default(),
            Some(TableSampleSeed { modifier: TableSampleSeedModifier::Repeatable, value }) => {
                expr![" REPEATABLE (", literal(&value.value, self.dialect)?, ")"]
            }
            Some(_) => return Err(Error::unsupported("this form of `TABLESAMPLE`")),
        };
        Ok(expr![format!(" TABLESAMPLE {method} ("), share, ")", seed])
    }
}

fn function(
    Callee { namespace, name, pure, .. }: Callee,
    call: Expr,
    arguments: usize,
    ordinality: bool,
) -> Source {
    let call = expr![call, ordinality.then_some(" WITH ORDINALITY")];
    Source::Function(Function { namespace, name, pure, call, arguments, ordinality })
}
