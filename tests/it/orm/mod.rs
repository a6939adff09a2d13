//! sea-orm's own API, unchanged, through a guard that knows registered entities.

mod drop_in;
mod entities;
mod parity;
mod reads;
mod writes;

use rowguard::policy::Policy;
use rowguard::{Guard, GuardBuilder, GuardedConnection, Principal};
use sea_orm::prelude::*;
use sea_orm::{DbBackend, Schema, Set};

use crate::support::{Scratch, World};
use entities::{call, contact, label, lead, lead_label};

/// User 1 sees contacts 1 and 2, leads 1, 2 and 4, the calls under an hour on those leads, and the
/// labels that are not private. Lead 4 is won, and so cannot be changed.
const POLICY: &str = r#"
- data_type: Group
  identifier: sales
  name: Sales
  access_rights: {"*": {methods: [GET, POST, PATCH, DELETE]}}
- {data_type: RecordRule, identifier: contacts, name: Own, model: contact, rule: Q(owner_id=uid)}
- {data_type: RecordRule, identifier: leads, name: Own, model: lead, rule: Q(owner_id=uid)}
- data_type: RecordRule
  identifier: open
  name: Open
  model: lead
  rule: Q(stage="new")
  message: a won lead is final
  read_perm: false
  create_perm: false
  check_new_row: false
- {data_type: RecordRule, identifier: calls, name: Short, model: call, rule: 'Q(lead__can="read", minutes__lt=60)'}
- {data_type: RecordRule, identifier: labels, name: Shared, model: label, rule: Q(private=False)}
- {data_type: RecordRule, identifier: links, name: Own, model: lead_label, rule: Q(lead__owner_id=uid)}
"#;

fn new_lead(owner: i32, contact: Option<i32>) -> lead::ActiveModel {
    lead::ActiveModel {
        owner_id: Set(owner),
        contact_id: Set(contact),
        stage: Set(lead::Stage::New),
        details: Set(serde_json::json!({"source": "fair", "tags": [1, "it's"]})),
        value: Set(Decimal::new(1225, 2)),
        token: Set(Uuid::from_u128(0xfeed_0000_0000_0000_0000_0000_0000_0001)),
        due: Set(Date::from_ymd_opt(2031, 2, 3).unwrap()),
        seen: Set("2030-04-05T06:07:08Z".parse().unwrap()),
        ..Default::default()
    }
}

fn new_contact(owner: i32, name: &str) -> contact::ActiveModel {
    contact::ActiveModel { owner_id: Set(owner), name: Set(name.into()), ..Default::default() }
}

fn new_call(id: u128, lead: i32, minutes: i32) -> call::ActiveModel {
    call::ActiveModel { id: Set(Uuid::from_u128(id)), lead_id: Set(lead), minutes: Set(minutes) }
}

async fn sales(scratch: &Scratch) -> (World, GuardedConnection) {
    sales_with(scratch.connect().await, |builder| builder).await
}

async fn sales_with(
    raw: DatabaseConnection,
    adjust: fn(GuardBuilder) -> GuardBuilder,
) -> (World, GuardedConnection) {
    let schema = Schema::new(raw.get_database_backend());
    if raw.get_database_backend() == DbBackend::Postgres {
        raw.execute(&schema.create_enum_from_active_enum::<lead::Stage>().unwrap()).await.unwrap();
    }
    for table in [
        schema.create_table_from_entity(contact::Entity),
        schema.create_table_from_entity(lead::Entity),
        schema.create_table_from_entity(call::Entity),
        schema.create_table_from_entity(label::Entity),
        schema.create_table_from_entity(lead_label::Entity),
    ] {
        raw.execute(&table).await.unwrap();
    }
    raw.execute_unprepared("CREATE TABLE unregistered (id INTEGER)").await.unwrap();

    for (owner, name) in [(1, "a"), (1, "b"), (2, "hidden")] {
        new_contact(owner, name).insert(&raw).await.unwrap();
    }
    let won = lead::ActiveModel { stage: Set(lead::Stage::Won), ..new_lead(1, None) };
    for lead in [new_lead(1, Some(1)), new_lead(1, Some(3)), new_lead(2, Some(1)), won] {
        lead.insert(&raw).await.unwrap();
    }
    for call in [new_call(1, 1, 10), new_call(2, 1, 90), new_call(3, 3, 20), new_call(4, 2, 30)] {
        call.insert(&raw).await.unwrap();
    }
    for (code, private) in [("hot", false), ("cold", false), ("vip", true)] {
        label::ActiveModel { code: Set(code.into()), private: Set(private) }
            .insert(&raw)
            .await
            .unwrap();
    }
    for (lead, code) in [(1, "hot"), (1, "vip"), (3, "cold")] {
        lead_label::ActiveModel { lead_id: Set(lead), label_code: Set(code.into()) }
            .insert(&raw)
            .await
            .unwrap();
    }

    let builder = Guard::builder(raw.clone())
        .entity(contact::Entity)
        .entity(lead::Entity)
        .entity(call::Entity)
        .entity(label::Entity)
        .entity(lead_label::Entity)
        .policy(Policy::from_yaml(POLICY).unwrap());
    let guard = adjust(builder).build().await.unwrap_or_else(|error| panic!("{error}"));
    let db = guard.connect(Principal::builder(1).groups(["sales"]).build());
    (World { raw, guard }, db)
}

fn ids(leads: impl IntoIterator<Item = lead::Model>) -> Vec<i32> {
    leads.into_iter().map(|lead| lead.id).collect()
}

fn minutes(calls: impl IntoIterator<Item = call::Model>) -> Vec<i32> {
    calls.into_iter().map(|call| call.minutes).collect()
}
