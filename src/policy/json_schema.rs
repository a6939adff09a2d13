use schemars::Schema;
use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, Transform};
use serde_json::{Value as Json, json};

use super::Kind;
use super::load::{ACCESS_GROUP, DATA_TYPE, copied_key};

/// A JSON Schema (draft 7) for policy files, for completion and checking in editors.
pub fn json_schema() -> Json {
    let mut generator = SchemaSettings::draft07().into_generator();
    let kinds = Kind::ALL.iter().map(|kind| (kind.as_str(), *kind));
    let records: Vec<_> = (kinds.chain([(ACCESS_GROUP, Kind::Group)]))
        .map(|(data_type, kind)| (data_type, record(data_type, kind.schema(&mut generator))))
        .collect();
    let choices: Vec<_> = records.iter().map(|(name, _)| reference(name)).collect();

    let mut definitions = generator.take_definitions(true);
    definitions.extend(records.into_iter().map(|(name, schema)| (name.to_owned(), schema)));
    definitions.insert("Record".to_owned(), json!({ "oneOf": choices }));
    // schemars leaves serde's aliases out.
    let levels = definitions.get_mut("Level").and_then(|level| level.get_mut("oneOf"));
    if let Some(Json::Array(levels)) = levels {
        levels
            .push(json!({ "const": "authenticated", "description": "The same as `simpleuser`." }));
    }

    let mut schema = schemars::json_schema!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "rowguard policy file",
        "anyOf": [
            { "type": "array", "items": reference("Record") },
            reference("Record"),
            { "type": "null" },
        ],
        "definitions": definitions,
    });
    RecursiveTransform(refuse_null_keys).transform(&mut schema);
    schema.to_value()
}

fn reference(name: &str) -> Json {
    json!({ "$ref": format!("#/definitions/{name}") })
}

/// Adds `data_type` to a struct's schema, and allows the key that the loader fills in to be absent.
fn record(data_type: &str, mut schema: Schema) -> Json {
    if let Some(Json::Object(properties)) = schema.get_mut("properties") {
        properties.insert(DATA_TYPE.to_owned(), json!({ "const": data_type }));
    }
    let copied = copied_key(data_type);
    if let Some(Json::Array(required)) = schema.get_mut("required") {
        required.retain(|key| key.as_str() != copied.map(|(key, _)| key));
        required.insert(0, DATA_TYPE.into());
    }
    if let Some((key, source)) = copied {
        schema.insert("anyOf".to_owned(), json!([{ "required": [key] }, { "required": [source] }]));
    }
    schema.to_value()
}

/// schemars lets every optional key be null. Many may not be, and none needs to be.
fn refuse_null_keys(schema: &mut Schema) {
    let Some(Json::Object(properties)) = schema.get_mut("properties") else { return };
    for property in properties.values_mut() {
        if let Some(Json::Array(types)) = property.get_mut("type") {
            types.retain(|each| each != "null");
        }
        if let Some(Json::Array(choices)) = property.get_mut("anyOf") {
            choices.retain(|each| *each != json!({ "type": "null" }));
        }
    }
}
