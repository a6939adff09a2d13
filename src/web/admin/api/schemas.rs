//! The schemas of the bodies. Those of records come from their types.

use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

use super::records::Routed;
use crate::policy::{AccessGroupTemplate, DataAccess, Flag, Flags, Group, Level, Tag, User};
use crate::{Id, Op};

type Named = Vec<(String, Value)>;

pub(super) fn all() -> Map<String, Value> {
    let mut settings = SchemaSettings::draft2020_12();
    settings.definitions_path = "/components/schemas".into();
    let generator = &mut settings.into_generator();
    generator.subschema_for::<DataAccess>();
    let named = [
        record::<Group>(generator),
        record::<AccessGroupTemplate>(generator),
        record::<Tag>(generator),
        record::<User>(generator),
        projects(generator),
        others(generator),
    ];
    generator.take_definitions(true).into_iter().chain(named.into_iter().flatten()).collect()
}

pub(super) fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

fn record<R: Routed>(generator: &mut SchemaGenerator) -> Named {
    let schema = R::json_schema(generator).to_value();
    let keys = schema["properties"].as_object().cloned().unwrap_or_default();
    let required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let store = json!({ "revision": { "type": "integer" }, "read_only": { "type": "boolean" } });
    let stored = joined(json!(keys), &store);
    let or_null = |(key, schema): (&String, &Value)| {
        (key.clone(), json!({ "anyOf": [schema, { "type": "null" }] }))
    };
    let patch = joined(keys.iter().map(or_null).collect(), &store);
    let name = R::NAME;
    vec![
        (name.into(), object(stored, required.clone().chain(["revision", "read_only"]))),
        (format!("New{name}"), object(json!(keys), required.filter(|it| Some(*it) != R::OPTIONAL))),
        (format!("{name}Patch"), object(patch, [])),
        (format!("{name}Page"), page(name)),
    ]
}

fn projects(generator: &mut SchemaGenerator) -> Named {
    let (id, flags) = (generator.subschema_for::<Id>(), generator.subschema_for::<Flags>());
    let (text, time) =
        (json!({ "type": "string" }), json!({ "type": "string", "format": "date-time" }));
    let choices = Flag::ALL.iter().map(|flag| (flag.as_str(), json!({ "type": "boolean" })));
    let choices: Value = choices.collect();
    let with_choices = |key: &str| object(joined(json!({ key: id }), &choices), [key]);
    let invite = json!({
        "id": text, "email": text, "role": text, "created_at": time, "expires_at": time,
        "inviter": { "anyOf": [id, { "type": "null" }] },
        "permissions": list(whole(json!({ "project_id": id, "flags": flags }))),
        "status": { "enum": ["pending", "accepted", "revoked", "expired"] },
    });
    let new_invite = json!({
        "email": text, "role": text, "expires_at": time,
        "permissions": list(with_choices("project_id")),
    });
    named([
        ("Member", whole(json!({ "project_id": id, "user_id": id, "flags": flags }))),
        ("MemberPage", page("Member")),
        ("NewMember", with_choices("user_id")),
        ("FlagChoices", object(choices.clone(), [])),
        ("Memberships", whole(json!({ "memberships": list(reference("Member")) }))),
        ("IssuedInvite", whole(joined(json!({ "token": text }), &invite))),
        ("Invite", whole(invite)),
        ("InvitePage", page("Invite")),
        ("NewInvite", object(new_invite, ["email", "role", "permissions"])),
        ("Acceptance", whole(json!({ "token": text }))),
    ])
}

fn others(generator: &mut SchemaGenerator) -> Named {
    let text = json!({ "type": "string" });
    let map = |values: Value| json!({ "type": "object", "additionalProperties": values });
    let ops = list(json!({ "enum": Op::ALL }));
    let rights = whole(json!({
        "operations": ops,
        "attribute_access": map(json!(generator.subschema_for::<crate::policy::FieldAccess>())),
        "filters": list(map(json!({ "type": "array" }))),
        "features": list(text.clone()),
    }));
    let permissions = whole(json!({
        "user": { "anyOf": [generator.subschema_for::<Id>(), { "type": "null" }] },
        "level": generator.subschema_for::<Level>(),
        "groups": map(text.clone()),
        "features": list(text.clone()),
        "model_access": map(ops),
        "access_rights": map(rights),
    }));
    let optional = json!({ "type": ["string", "null"] });
    let diagnostic = json!({
        "type": "object",
        "properties": { "message": text, "key": optional, "text": optional, "hint": optional },
        "required": ["message"],
    });
    let problem = json!({ "status": { "type": "integer" }, "message": text, "diagnostics": list(diagnostic) });
    named([
        ("Permissions", permissions),
        ("Problem", object(problem, ["status", "message"])),
        ("OpenApi", json!({ "type": "object" })),
    ])
}

fn named<const N: usize>(schemas: [(&str, Value); N]) -> Named {
    schemas.into_iter().map(|(name, schema)| (name.to_owned(), schema)).collect()
}

fn page(item: &str) -> Value {
    let number = json!({ "type": "integer", "minimum": 0 });
    let items = list(reference(item));
    whole(json!({ "items": items, "total": number, "offset": number, "limit": number }))
}

fn list(items: Value) -> Value {
    json!({ "type": "array", "items": items })
}

fn object<'a>(keys: Value, required: impl IntoIterator<Item = &'a str>) -> Value {
    let required = Vec::from_iter(required);
    json!({ "type": "object", "properties": keys, "required": required, "additionalProperties": false })
}

/// An object that always has all its keys.
fn whole(keys: Value) -> Value {
    object(keys.clone(), keys.as_object().into_iter().flat_map(Map::keys).map(String::as_str))
}

fn joined(keys: Value, more: &Value) -> Value {
    [&keys, more]
        .into_iter()
        .filter_map(Value::as_object)
        .flatten()
        .map(|(k, v)| (k, v.clone()))
        .collect()
}
