//! What PostgreSQL's triggers and rules can do to a write.

use sea_orm::DatabaseConnection;

use super::postgres::about_tables;
use super::{Catalog, Draft, rows};
use crate::{Error, Op, Ops};

/// Pairs each table with those that a write to it may reach: itself, its partitions and heirs, and
/// what a view is made from. `routes` marks a way through a table with heirs, and `moves` one
/// through a partitioned table, where an update can be a delete and an insert.
const REACHED: &str = ",
    below AS (
        SELECT inhparent AS oid, inhrelid AS under FROM pg_catalog.pg_inherits
        UNION
        SELECT r.ev_class, d.refobjid
        FROM pg_catalog.pg_rewrite r JOIN pg_catalog.pg_class v ON v.oid = r.ev_class
        JOIN pg_catalog.pg_depend d ON d.objid = r.oid AND d.refobjid <> r.ev_class
            AND d.classid = r.tableoid AND d.refclassid = v.tableoid
        WHERE v.relkind = 'v' AND r.ev_type = '1'),
    reached AS (
        SELECT oid, oid AS under, relkind = 'r' AND relhassubclass AS routes, relkind = 'p' AS moves
        FROM t
        UNION
        SELECT r.oid, c.oid, r.routes OR c.relkind = 'r' AND c.relhassubclass,
            r.moves OR c.relkind = 'p'
        FROM reached r JOIN below b ON b.oid = r.under JOIN pg_catalog.pg_class c ON c.oid = b.under)";

/// Before version 15, a partition's copy of its parent's trigger counts as internal.
const TRIGGERS: &str = "
    SELECT t.namespace, t.name, g.tgname::text, g.tgtype::text, r.routes::text, r.moves::text,
        (t.relkind <> 'v' OR r.under = t.oid)::text,
        CASE WHEN g.tginitdeferred THEN (
            SELECT pg_catalog.format('%I.%I', n.nspname, c.conname)
            FROM pg_catalog.pg_constraint c
            JOIN pg_catalog.pg_namespace n ON n.oid = c.connamespace
            WHERE c.oid = g.tgconstraint AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')) END
    FROM t JOIN reached r USING (oid)
    JOIN pg_catalog.pg_trigger g ON g.tgrelid = r.under AND (NOT g.tgisinternal OR g.tgconstraint = 0)
    ORDER BY g.tgname";

/// A table's rules apply to writes through a view of it, but not to those through its parent.
const RULES: &str = "
    SELECT t.namespace, t.name, w.ev_type::text, w.is_instead::text,
        (w.is_instead AND (t.relkind <> 'v' OR w.ev_action::text !~ ':returningList [(]'))::text
    FROM t JOIN reached r ON r.oid = t.oid AND (t.relkind = 'v' OR r.under = t.oid)
    JOIN pg_catalog.pg_rewrite w ON w.ev_class = r.under AND w.ev_enabled <> 'D'";

/// Any trigger or rule may lead to one of these, on whichever table.
const ANY_DEFERRED: &str = "SELECT tgname::text FROM pg_catalog.pg_trigger WHERE tginitdeferred AND NOT tgisinternal LIMIT 1";

/// The bits of `tgtype`.
const EACH_ROW: u16 = 1;
const BEFORE: u16 = 2;
const EVENTS: [(u16, Op); 3] = [(4, Op::Create), (8, Op::Delete), (16, Op::Update)];
const INSTEAD: u16 = 64;

pub(super) async fn read(db: &DatabaseConnection, catalog: &mut Catalog) -> Result<(), Error> {
    for [namespace, table, name, bits, routes, moves, own, deferred] in
        about_tables(db, &format!("{REACHED} {TRIGGERS}")).await?
    {
        let Some(Draft { traits, .. }) = catalog.table(&namespace, &table) else { continue };
        let bits: u16 = bits.parse().unwrap_or(u16::MAX);
        let events: Ops = EVENTS.iter().filter(|it| bits & it.0 != 0).map(|it| it.1).collect();
        (traits.triggered, traits.triggers_write) = (true, true);
        if bits & INSTEAD != 0 {
            traits.replaced = traits.replaced | events;
        } else if bits & BEFORE == 0 {
            let moved = (moves == "true").then_some(Op::Update).into_iter().collect();
            traits.changed_later = traits.changed_later | events | moved;
        } else if bits & EACH_ROW != 0 {
            traits.intercepted = traits.intercepted | events;
        }
        // It can put the row in an heir, before or after the statement has stored it.
        if routes == "true" && (bits & EACH_ROW != 0 || bits & BEFORE == 0) {
            traits.replaced = traits.replaced | events;
        }
        if own == "true" && traits.triggers.last() != Some(&name) {
            traits.triggers.push(name);
        }
        if !deferred.is_empty() {
            traits.deferred_triggers.get_or_insert_default().push(deferred);
        }
    }
    for [namespace, table, event, instead, mute] in
        about_tables(db, &format!("{REACHED} {RULES}")).await?
    {
        let Some(Draft { traits, .. }) = catalog.table(&namespace, &table) else { continue };
        let events = [("2", Op::Update), ("3", Op::Create), ("4", Op::Delete)];
        let Some((_, op)) = events.into_iter().find(|it| it.0 == event) else { continue };
        (traits.triggered, traits.triggers_write) = (true, true);
        // The actions of an update or a delete run first, and can leave it no row to check.
        let ops = match instead == "true" || op != Op::Create {
            true => &mut traits.replaced,
            false => &mut traits.changed_later,
        };
        *ops = *ops | [op].into_iter().collect();
        traits.mute = traits.mute | (mute == "true").then_some(op).into_iter().collect();
    }
    if !rows::<1>(db, ANY_DEFERRED, &[]).await?.is_empty() {
        for Draft { traits, .. } in catalog.tables.values_mut().filter(|it| it.traits.triggered) {
            traits.deferred_triggers.get_or_insert_default().dedup();
        }
    }
    Ok(())
}
