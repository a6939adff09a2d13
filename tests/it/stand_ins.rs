//! A hidden cell of any type still decodes into a plain model.

use rowguard::policy::Policy;
use rowguard::{Guard, GuardedConnection, Principal};
use sea_orm::ActiveValue::Set;
use sea_orm::prelude::{Decimal, Uuid};
use sea_orm::{
    ActiveModelTrait, ColumnTrait, DatabaseConnection, DbBackend, EntityTrait, IdenStatic,
    IntoActiveModel, Iterable, ModelTrait, QueryFilter, QuerySelect, Schema,
};
use serde_json::{Value as Json, json};

use crate::support::*;

mod sample {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, Default, PartialEq, EnumIter, DeriveActiveEnum)]
    #[sea_orm(rs_type = "String", db_type = "Enum", enum_name = "mood")]
    pub enum Mood {
        #[default]
        #[sea_orm(string_value = "calm")]
        Calm,
        #[sea_orm(string_value = "glad")]
        Glad,
        #[sea_orm(string_value = "sad")]
        Sad,
    }

    #[derive(Clone, Debug, Default, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "sample")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub shown: i32,
        pub flag: bool,
        pub small: i16,
        pub number: i32,
        pub big: i64,
        pub single: f32,
        pub ratio: f64,
        #[sea_orm(column_type = "Decimal(Some((10, 2)))")]
        pub price: Decimal,
        pub name: String,
        #[sea_orm(column_type = "Text")]
        pub body: String,
        pub mood: Mood,
        pub uuid: Uuid,
        pub day: Date,
        pub clock: Time,
        pub at: DateTime,
        pub zoned: DateTimeUtc,
        pub data: Json,
        #[sea_orm(column_type = "Blob")]
        pub bytes: Vec<u8>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

use sample::{Column, Entity, Model, Mood};

fn numbered(n: u8, mood: Mood) -> Model {
    let at = format!("2030-01-0{n}T0{n}:00:00").parse::<chrono::NaiveDateTime>().unwrap();
    Model {
        id: 1,
        shown: 1,
        flag: true,
        small: n.into(),
        number: n.into(),
        big: n.into(),
        single: f32::from(n) + 0.5,
        ratio: f64::from(n) + 0.5,
        price: Decimal::new(i64::from(n) * 100 + 50, 2),
        name: format!("it's {n}"),
        body: format!("it's {n}"),
        mood,
        uuid: Uuid::from_u128(n.into()),
        day: at.date(),
        clock: at.time(),
        at,
        zoned: at.and_utc(),
        data: json!({"n": n}),
        bytes: vec![n],
    }
}

fn fields() -> impl Iterator<Item = Column> {
    Column::iter().skip(2)
}

/// One stored row, in a table that is as sea-orm creates it or has every column nullable.
async fn table(scratch: &Scratch, nullable: bool) -> DatabaseConnection {
    let raw = scratch.connect().await;
    let backend = raw.get_database_backend();
    if backend == DbBackend::Postgres {
        run_script(&raw, "CREATE TYPE mood AS ENUM ('calm', 'glad', 'sad')").await;
    }
    let create = backend.build(&Schema::new(backend).create_table_from_entity(Entity)).sql;
    run_script(&raw, &if nullable { create.replace(" NOT NULL", "") } else { create }).await;
    numbered(1, Mood::Sad).into_active_model().reset_all().insert(&raw).await.unwrap();
    raw
}

async fn connect(raw: &DatabaseConnection, access: &str, masks: Json) -> GuardedConnection {
    let fields: Json = fields().map(|column| (column.as_str(), access)).collect();
    let rights = json!({"sample": {"methods": ["GET", "PATCH"], "attribute_access": fields}});
    let policy = json!([
        {"data_type": "Group", "identifier": "core_public", "access_rights": rights},
        {"data_type": "Model", "model": "sample", "masks": masks},
    ]);
    let policy = Policy::from_yaml(&policy.to_string()).unwrap();
    let guard = Guard::builder(raw.clone()).entity(Entity).policy(policy).build().await;
    guard.unwrap_or_else(|error| panic!("{error}")).connect(Principal::anonymous())
}

/// The caller reads `expected`, also from an update, and filters match it and not the real row.
async fn assert_sees(db: &GuardedConnection, expected: Model) {
    assert_eq!(Entity::find().one(db).await.unwrap().unwrap(), expected);
    let real = numbered(1, Mood::Sad);
    // PostgreSQL's `json` has no `=`.
    for column in fields().filter(|column| !matches!(column, Column::Data)) {
        for model in [&expected, &real] {
            let found = Entity::find().filter(column.eq(model.get(column))).all(db).await.unwrap();
            let matches = model.get(column) == expected.get(column);
            assert_eq!(found.len(), usize::from(matches), "{column:?} of {model:?}");
        }
    }
    let edit = sample::ActiveModel { shown: Set(2), ..expected.clone().into_active_model() };
    assert_eq!(edit.update(db).await.unwrap(), Model { shown: 2, ..expected });
    let stored = rowguard::elevate(Entity::find().one(db)).await.unwrap();
    assert_eq!(stored, Some(Model { shown: 2, ..real }));
}

#[tokio::test]
async fn a_not_null_column_shows_its_types_zero() {
    on_each_database(async |scratch| {
        let db = connect(&table(scratch, false).await, "none", json!({})).await;
        assert_sees(&db, Model { id: 1, shown: 1, data: json!({}), ..Model::default() }).await;
    })
    .await;
}

#[tokio::test]
async fn a_mask_takes_the_place_of_the_zero() {
    on_each_database(async |scratch| {
        let masks = json!({
            "flag": true, "small": 2, "number": 2, "big": 2, "single": 2.5, "ratio": 2.5, "price": 2.5,
            "name": "it's 2", "body": "it's 2", "mood": "glad", "uuid": Uuid::from_u128(2),
            "day": "2030-01-02", "clock": "02:00:00", "at": "2030-01-02 02:00",
            "zoned": "2030-01-02T03:00:00+01:00", "data": {"n": 2},
        });
        let db = connect(&table(scratch, false).await, "none", masks).await;
        assert_sees(&db, Model { bytes: Vec::new(), ..numbered(2, Mood::Glad) }).await;
    })
    .await;
}

#[tokio::test]
async fn a_nullable_column_shows_null() {
    on_each_database(async |scratch| {
        let raw = table(scratch, true).await;
        let db = connect(&raw, "none", json!({})).await;
        for column in fields() {
            let nulls = Entity::find().select_only().column(Column::Id).filter(column.is_null());
            assert_eq!(nulls.into_tuple::<i32>().all(&db).await.unwrap(), [1], "{column:?}");
        }
        let some =
            Entity::find().select_only().columns([Column::Price, Column::Uuid, Column::Mood]);
        assert_eq!(
            some.into_tuple().one(&db).await.unwrap(),
            Some((None::<Decimal>, None::<Uuid>, None::<Mood>))
        );
    })
    .await;
}

#[tokio::test]
async fn a_read_only_column_of_any_type_takes_its_own_value_and_no_other() {
    on_each_database(async |scratch| {
        let raw = table(scratch, false).await;
        let db = connect(&raw, "read", json!({})).await;
        let (real, other) =
            (numbered(1, Mood::Sad), Model { flag: false, ..numbered(2, Mood::Glad) });
        for column in fields() {
            let mut edit = real.clone().into_active_model();
            edit.set(column, real.get(column));
            let saved = edit.clone().update(&db).await;
            assert_eq!(saved.as_ref(), Ok(&real), "{column:?}");
            edit.set(column, other.get(column));
            let reason = denied(edit.update(&db).await).reason;
            assert_eq!(reason, format!("`{}` is read-only", column.as_str()));
        }
        assert_eq!(Entity::find().one(&raw).await.unwrap(), Some(real));
    })
    .await;
}
