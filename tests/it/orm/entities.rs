//! A small sales application, with integer, UUID, text and composite keys.

pub mod contact {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "contact")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub owner_id: i32,
        #[sea_orm(unique)]
        pub name: String,
        #[sea_orm(has_many)]
        pub leads: HasMany<super::lead::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}

    pub struct ToCalls;

    impl Linked for ToCalls {
        type FromEntity = Entity;
        type ToEntity = super::call::Entity;

        fn link(&self) -> Vec<RelationDef> {
            vec![Relation::Lead.def(), super::lead::Relation::Call.def()]
        }
    }
}

pub mod lead {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
    #[sea_orm(rs_type = "String", db_type = "Enum", enum_name = "stage")]
    pub enum Stage {
        #[sea_orm(string_value = "new")]
        New,
        #[sea_orm(string_value = "won")]
        Won,
    }

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "lead")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub owner_id: i32,
        pub contact_id: Option<i32>,
        pub stage: Stage,
        pub details: Json,
        #[sea_orm(column_type = "Decimal(Some((10, 2)))")]
        pub value: Decimal,
        pub token: Uuid,
        pub due: Date,
        pub seen: DateTimeUtc,
        #[sea_orm(belongs_to, from = "contact_id", to = "id")]
        pub contact: HasOne<super::contact::Entity>,
        #[sea_orm(has_many)]
        pub calls: HasMany<super::call::Entity>,
        #[sea_orm(has_many, via = "lead_label")]
        pub labels: HasMany<super::label::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod call {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "call")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: Uuid,
        pub lead_id: i32,
        pub minutes: i32,
        #[sea_orm(belongs_to, from = "lead_id", to = "id")]
        pub lead: HasOne<super::lead::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod label {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "label")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub code: String,
        pub private: bool,
        #[sea_orm(has_many, via = "lead_label")]
        pub leads: HasMany<super::lead::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod lead_label {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "lead_label")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub lead_id: i32,
        #[sea_orm(primary_key, auto_increment = false)]
        pub label_code: String,
        #[sea_orm(belongs_to, from = "lead_id", to = "id")]
        pub lead: HasOne<super::lead::Entity>,
        #[sea_orm(belongs_to, from = "label_code", to = "code")]
        pub label: HasOne<super::label::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}
