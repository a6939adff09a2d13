use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend};

use super::{load, names, on};
use crate::schema::{ColumnType, EntityInfo, Known, Schema};

const BACKENDS: [DbBackend; 3] = [DbBackend::Sqlite, DbBackend::Postgres, DbBackend::MySql];

mod team {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "team")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(has_many = "super::task::Entity")]
        Task,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod task {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "task")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub team_id: i32,
        pub token: Uuid,
        pub done: bool,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(
            belongs_to = "super::team::Entity",
            from = "Column::TeamId",
            to = "super::team::Column::Id"
        )]
        Team,
        #[sea_orm(
            belongs_to = "super::team::Entity",
            from = "Column::Id",
            to = "super::team::Column::Id",
            on_condition = "Column::Done.eq(true)"
        )]
        Conditional,
    }

    impl Related<super::team::Entity> for Entity {
        fn to() -> RelationDef {
            Relation::Team.def()
        }
    }

    impl ActiveModelBehavior for ActiveModel {}
}

async fn create(db: &DatabaseConnection) {
    let (token, done) = match db.get_database_backend() {
        DbBackend::Postgres => ("uuid", "boolean"),
        _ => ("blob", "smallint"),
    };
    let statements = format!(
        "CREATE TABLE team (id integer PRIMARY KEY);
        CREATE TABLE work (id integer, team_id integer, token {token}, done {done}, extra text);
        CREATE VIEW task AS SELECT * FROM work;"
    );
    db.execute_unprepared(&statements).await.unwrap();
}

fn labels(schema: &Schema) -> Vec<String> {
    schema.tables().iter().map(|table| table.label()).collect()
}

#[tokio::test]
async fn entities_add_keys_and_types() {
    let entities = [EntityInfo::of(task::Entity), EntityInfo::of(team::Entity)];
    for backend in BACKENDS {
        on(backend, async |db| {
            create(db).await;
            let schema = load(db, &entities, Known::Entities).await.unwrap();
            assert_eq!(labels(&schema), ["task", "team"]);
            let task = schema.find(None, "task").unwrap();
            assert_eq!(names(&task.columns), "id, team_id, token, done, extra");
            assert_eq!(names(&task.key), "id");
            assert!(task.indexes.is_empty() && !task.key[0].nullable);
            assert_eq!(task.column("token").unwrap().ty, ColumnType::Uuid);
            assert_eq!(task.column("done").unwrap().ty, ColumnType::Boolean);
            assert_eq!(task.foreign_keys.len(), 1);
            assert_eq!(task.foreign_keys[0].columns[0].0.name, "team_id");
        })
        .await;
    }
}

#[tokio::test]
async fn a_relation_needs_both_tables_known() {
    let team = [EntityInfo::of(team::Entity)];
    let task = [EntityInfo::of(task::Entity)];
    for backend in BACKENDS {
        on(backend, async |db| {
            create(db).await;
            let keys = |schema: Schema| schema.find(None, "task").unwrap().foreign_keys.len();
            assert_eq!(keys(load(db, &task, Known::Entities).await.unwrap()), 0);
            assert_eq!(keys(load(db, &team, Known::Everything).await.unwrap()), 1);
        })
        .await;
    }
}

#[tokio::test]
async fn an_entity_must_match_the_database() {
    for backend in BACKENDS {
        on(backend, async |db| {
            let mut team = EntityInfo::of(team::Entity);
            let error = async |team: &EntityInfo| {
                load(db, std::slice::from_ref(team), Known::Entities).await.unwrap_err().to_string()
            };
            assert_eq!(
                error(&team).await,
                "the database has no table `team`, which an entity names"
            );
            db.execute_unprepared("CREATE TABLE team (code integer)").await.unwrap();
            assert_eq!(
                error(&team).await,
                "table `team` has no column `id`, which its entity names"
            );
            team.table.name = "rowguard_user".to_owned();
            assert!(error(&team).await.contains("is reserved"));
        })
        .await;
    }
}

#[tokio::test]
async fn an_entity_can_name_its_namespace() {
    for backend in [DbBackend::Postgres, DbBackend::MySql] {
        on(backend, async |db| {
            create(db).await;
            let home = load(db, &[], Known::Entities).await.unwrap().namespace;
            let other = format!("{home}_other");
            let statements = format!(
                "CREATE SCHEMA {other}; CREATE TABLE {other}.team (id integer);
                CREATE TABLE {other}.spare (id integer);"
            );
            db.execute_unprepared(&statements).await.unwrap();
            let entities = [&home, &other].map(|namespace| {
                let mut team = EntityInfo::of(team::Entity);
                team.table.namespace = Some(namespace.clone());
                team
            });
            let schema = load(db, &entities, Known::Entities).await;
            if backend == DbBackend::MySql {
                db.execute_unprepared(&format!("DROP SCHEMA {other}")).await.unwrap();
            }
            assert_eq!(labels(&schema.unwrap()), ["team".to_owned(), format!("{other}.team")]);
        })
        .await;
    }
}
