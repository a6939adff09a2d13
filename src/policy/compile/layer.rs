//! Compiles what all tenants share, and one tenant's own records on top of that.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::can::CanGraph;
use super::catalog::Catalog;
use super::misfits::Mentions;
use super::resources::Resources;
use super::rights::Interner;
use super::rules::Rules;
use super::tables::Tables;
use super::tags::Tags;
use super::templates::Templates;
use super::tenancy::Names;
use super::{builtin, groups, misfits, models, relations, walls};
use crate::base::digest::{Digest, Digester};
use crate::policy::compiled::{Compiled, Layer, Model, Shared};
use crate::policy::report::Report;
use crate::policy::snapshot::next_number;
use crate::rule::{Need, Relations, Variable, World};
use crate::schema::{ColumnType, Schema};

/// What is kept from compiling the shared records, to compile a tenant's with.
pub(in crate::policy) struct Context {
    pub(super) tables: Arc<Tables>,
    resources: Resources,
    interner: Interner,
    known: Known,
}

/// What the records of a layer can be referred to by.
pub(super) struct Known {
    groups: Arc<Names>,
    tags: Arc<Tags>,
    templates: Arc<Templates>,
    can: CanGraph,
    mentions: Mentions,
}

pub(super) fn shared(all: &mut Catalog<'_>, schema: &Arc<Schema>, report: &mut Report) -> Shared {
    let mut tables = Tables::new(schema);
    tables.relations = relations::compile(&mut all.relations, &tables, report);
    let tables = Arc::new(tables);
    let (mut models, projects) = models::compile(&mut all.models, &tables, report);
    let resources = Resources::new(&models, &tables, all, report);
    let interner = Interner::new();
    let (layer, known) = compile(all, None, &resources, &interner, report);
    misfits::close(&mut models, &tables, report);
    misfits::close_twins(&mut models, &layer.twins);
    walls::raise(&mut models, &layer, &tables.relations);

    let mut roles = builtin::roles();
    roles.extend(all.roles.iter().map(|(_, role)| (role.identifier.clone(), role.flags())));
    let needs = with_needs_of(&layer, models.values().flat_map(needs_of));
    let context = Context { tables, resources, interner, known };
    let (number, schema) = (next_number(), schema.clone());
    let misfits = report.misfits.iter().map(|(_, conflict)| conflict.clone()).collect();
    let doubt = report.doubt;
    Shared { number, schema, models, roles, projects, misfits, doubt, layer, needs, context }
}

pub(super) fn tenant(shared: &Arc<Shared>, all: &mut Catalog<'_>, report: &mut Report) -> Compiled {
    let Context { resources, interner, known, .. } = &shared.context;
    let (own, _) = compile(all, Some((&shared.layer, known)), resources, interner, report);
    let needs = match own.conditions().next() {
        None => shared.needs.clone(),
        Some(_) => with_needs_of(&own, shared.needs.iter().cloned()),
    };
    Compiled {
        own,
        needs,
        doubt: report.doubt.or(shared.doubt),
        ..Compiled::without_tenant(shared.clone())
    }
}

fn compile(
    all: &mut Catalog<'_>,
    shared: Option<(&Layer, &Known)>,
    resources: &Resources,
    interner: &Interner,
    report: &mut Report,
) -> (Layer, Known) {
    let (below, known) = shared.unzip();
    let tags = Tags::new(&all.tags, known.map(|it| &it.tags), report);
    let templates = known.map(|it| &it.templates);
    let templates = Templates::new(&all.templates, templates, resources, interner, report);
    templates.apply(&mut all.groups, report);
    let names = groups::names(&all.groups, known.map(|it| &it.groups));
    let context = groups::Context { names: &names, tags: &tags, resources, interner, below };
    let groups = groups::compile(&all.groups, &context, report);

    let mut digest = Digester::default();
    // Limits on a table bear on its heirs, also for those who do not hold the group.
    let schema = &resources.tables.schema;
    let limited = groups.iter().flat_map(|group| &group.grants);
    let limited = limited.filter(|(id, it)| it.states_limits() && !schema.heirs(*id).is_empty());
    let limited: BTreeSet<_> = limited.map(|(table, _)| *table).collect();
    digest.add(&limited);

    let mut rules = Rules { tables: &resources.tables, groups: &names, digest, report };
    let access = rules.access(&mut all.access);
    let (record_rules, can) = rules.rules(&mut all.rules, known.map(|it| &it.can));
    let fields = rules.field_limits(&mut all.field_rules, &mut all.locks);
    let mentions = Mentions::of(all, &groups, resources);
    let twins = mentions.twins(known.map(|it| &it.mentions), &resources.tables);
    rules.digest.add(&twins);
    // One that has none of these gives the same plans as no layer at all.
    let has_any = !limited.is_empty()
        || !twins.is_empty()
        || access.len() + record_rules.len() > 0
        || fields.is_some();
    let digest = if has_any { rules.digest.digest() } else { Digest::default() };
    let mut tag_names: Box<[_]> = tags.names.own().cloned().collect();
    tag_names.sort();
    let layer =
        Layer { groups, tags: tag_names, access, rules: record_rules, fields, twins, digest };
    (
        layer,
        Known {
            groups: names.into(),
            tags: tags.into(),
            templates: templates.into(),
            can,
            mentions,
        },
    )
}

fn needs_of(model: &Model) -> Vec<Need> {
    let mut needs = Vec::new();
    for (column, variable, list) in [
        (&model.tenant_field, Variable::Tenants, true),
        (&model.tenant_field, Variable::TenantId, false),
        (&model.owner_field, Variable::UserId, false),
        (&model.scope_field, Variable::Scopes, true),
        (&model.scope_field, Variable::RequestScope, false),
    ] {
        needs.extend(column.as_ref().map(|it| Need::typed(variable, it.ty.clone(), list)));
    }
    let text = |variable, list| Need::typed(variable, ColumnType::Text, list);
    needs.extend(model.shareable.then(|| text(Variable::Grantees, true)));
    needs.extend(model.project.is_some().then(|| text(Variable::UserId, false)));
    needs
}

fn with_needs_of(layer: &Layer, others: impl Iterator<Item = Need>) -> Arc<[Need]> {
    let mut needs: BTreeSet<_> = others.collect();
    for condition in layer.conditions() {
        condition.walk(&mut |node| needs.extend(Need::of(node)));
    }
    needs.into_iter().collect()
}

impl Shared {
    pub fn relations(&self) -> &Relations {
        &self.context.tables.relations
    }

    pub fn world(&self) -> &dyn World {
        &*self.context.tables
    }
}

impl std::fmt::Debug for Context {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context").finish_non_exhaustive()
    }
}
