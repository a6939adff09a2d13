use futures_util::TryStreamExt;
use sea_orm::prelude::*;
use sea_orm::sea_query::{ExprTrait, LockBehavior, LockType};
use sea_orm::{
    DbBackend, DerivePartialModel, QueryOrder, QuerySelect, SelectExt, Statement, TransactionTrait,
};

use super::entities::{call, contact, label, lead, lead_label};
use super::{ids, minutes, sales, sales_with};
use crate::support::{denied, on_each_database, try_rows};

fn leads() -> Select<lead::Entity> {
    lead::Entity::find().order_by_id_asc()
}

#[tokio::test]
async fn finding_and_counting_see_only_visible_rows() {
    on_each_database(async |scratch| {
        let (world, db) = sales(scratch).await;
        assert_eq!(ids(leads().all(&world.raw).await.unwrap()), [1, 2, 3, 4]);
        assert_eq!(ids(leads().all(&db).await.unwrap()), [1, 2, 4]);

        // The enum, JSON, decimal, UUID and date columns come through as they are.
        let own = lead::Entity::find_by_id(1);
        assert_eq!(
            own.clone().one(&db).await.unwrap().unwrap(),
            own.clone().one(&world.raw).await.unwrap().unwrap()
        );
        assert_eq!(lead::Entity::find_by_id(3).one(&db).await.unwrap(), None);
        assert_eq!(
            ids(leads().filter(lead::Column::Stage.eq(lead::Stage::New)).all(&db).await.unwrap()),
            [1, 2]
        );

        assert_eq!(leads().count(&db).await.unwrap(), 3);
        assert!(own.exists(&db).await.unwrap());
        assert!(!lead::Entity::find_by_id(3).exists(&db).await.unwrap());

        assert!(call::Entity::find_by_id(Uuid::from_u128(1)).one(&db).await.unwrap().is_some());
        assert!(call::Entity::find_by_id(Uuid::from_u128(3)).one(&db).await.unwrap().is_none());
        assert!(label::Entity::find_by_id("hot").one(&db).await.unwrap().is_some());
        assert!(label::Entity::find_by_id("vip").one(&db).await.unwrap().is_none());
        assert!(
            lead_label::Entity::find_by_id((1, "hot".into())).one(&db).await.unwrap().is_some()
        );
        assert!(
            lead_label::Entity::find_by_id((3, "cold".into())).one(&db).await.unwrap().is_none()
        );

        // `"*"` grants every known table, and only those.
        assert_eq!(
            denied(try_rows(&db, "SELECT id FROM unregistered").await).reason,
            "rowguard does not know it"
        );
    })
    .await;
}

#[tokio::test]
async fn pages_cursors_and_streams_have_no_gaps() {
    on_each_database(async |scratch| {
        let (_world, db) = sales(scratch).await;
        let pages = leads().paginate(&db, 2);
        let totals = pages.num_items_and_pages().await.unwrap();
        assert_eq!((totals.number_of_items, totals.number_of_pages), (3, 2));
        assert_eq!(ids(pages.fetch_page(1).await.unwrap()), [4]);

        let mut cursor = lead::Entity::find().cursor_by(lead::Column::Id);
        assert_eq!(ids(cursor.after(1).first(2).all(&db).await.unwrap()), [2, 4]);
        assert_eq!(ids(cursor.before(4).last(1).all(&db).await.unwrap()), [2]);

        let streamed: Vec<_> = leads().stream(&db).await.unwrap().try_collect().await.unwrap();
        assert_eq!(ids(streamed), [1, 2, 4]);
        let transaction = db.begin().await.unwrap();
        let streamed: Vec<_> =
            leads().stream(&transaction).await.unwrap().try_collect().await.unwrap();
        assert_eq!(ids(streamed), [1, 2, 4]);
    })
    .await;
}

#[tokio::test]
async fn every_joined_table_is_filtered() {
    on_each_database(async |scratch| {
        let (_world, db) = sales(scratch).await;
        let pairs = leads().find_also_related(contact::Entity).all(&db).await.unwrap();
        let pairs: Vec<_> = pairs
            .into_iter()
            .map(|(lead, contact)| (lead.id, contact.map(|found| found.id)))
            .collect();
        assert_eq!(pairs, [(1, Some(1)), (2, None), (4, None)]);

        let groups =
            contact::Entity::find().find_with_related(lead::Entity).all(&db).await.unwrap();
        let groups: Vec<_> =
            groups.into_iter().map(|(contact, leads)| (contact.id, ids(leads))).collect();
        assert_eq!(groups, [(1, vec![1]), (2, vec![])]);

        let labelled = leads().find_with_related(label::Entity).all(&db).await.unwrap();
        let codes: Vec<_> =
            labelled.into_iter().flat_map(|(_, labels)| labels).map(|label| label.code).collect();
        assert_eq!(codes, ["hot"]);

        let first = contact::Entity::find_by_id(1).one(&db).await.unwrap().unwrap();
        assert_eq!(ids(first.find_related(lead::Entity).all(&db).await.unwrap()), [1]);
        assert_eq!(minutes(first.find_linked(contact::ToCalls).all(&db).await.unwrap()), [10]);
        let linked = contact::Entity::find()
            .order_by_id_asc()
            .find_also_linked(contact::ToCalls)
            .all(&db)
            .await
            .unwrap();
        let linked: Vec<_> =
            linked.into_iter().map(|(contact, call)| (contact.id, minutes(call))).collect();
        assert_eq!(linked, [(1, vec![10]), (2, vec![])]);
    })
    .await;
}

#[tokio::test]
async fn loaders_load_only_visible_rows() {
    on_each_database(async |scratch| {
        let (_world, db) = sales(scratch).await;
        let own = leads().all(&db).await.unwrap();
        let contacts = own.load_one(contact::Entity, &db).await.unwrap();
        assert_eq!(contacts.iter().map(Option::is_some).collect::<Vec<_>>(), [true, false, false]);
        let calls = own.load_many(call::Entity, &db).await.unwrap();
        assert_eq!(
            calls.into_iter().map(minutes).collect::<Vec<_>>(),
            [vec![10], vec![30], vec![]]
        );
        let labels = own.load_many_to_many(label::Entity, lead_label::Entity, &db).await.unwrap();
        assert_eq!(labels.iter().map(Vec::len).collect::<Vec<_>>(), [1, 0, 0]);

        let loader =
            lead::Entity::load().with(contact::Entity).with(call::Entity).with(label::Entity);
        let loaded = loader.order_by_asc(lead::Column::Id).all(&db).await.unwrap();
        let shape = |lead: &lead::ModelEx| {
            (lead.id, lead.contact.as_ref().is_some(), lead.calls.len(), lead.labels.len())
        };
        assert_eq!(
            loaded.iter().map(shape).collect::<Vec<_>>(),
            [(1, true, 1, 1), (2, false, 1, 0), (4, false, 0, 0)]
        );
    })
    .await;
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "lead::Entity")]
struct Summary {
    id: i32,
    stage: lead::Stage,
    #[sea_orm(nested)]
    contact: Option<Named>,
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "contact::Entity")]
struct Named {
    name: String,
}

#[tokio::test]
async fn partial_models_and_raw_sql_are_filtered() {
    on_each_database(async |scratch| {
        let (world, db) = sales(scratch).await;
        let found: Vec<Summary> = leads()
            .left_join(contact::Entity)
            .limit(2)
            .into_partial_model()
            .all(&db)
            .await
            .unwrap();
        let stage = lead::Stage::New;
        let first = Summary { id: 1, stage, contact: Some(Named { name: "a".into() }) };
        assert_eq!(found, [first, Summary { id: 2, stage, contact: None }]);

        let mark = if world.backend() == DbBackend::Postgres { "$1" } else { "?" };
        let raw = format!("SELECT * FROM contact WHERE id > {mark}");
        let raw = Statement::from_sql_and_values(world.backend(), raw, [1.into()]);
        let found = contact::Entity::find().from_raw_sql(raw).all(&db).await.unwrap();
        assert_eq!(found.iter().map(|contact| contact.id).collect::<Vec<_>>(), [2]);

        let busiest = Expr::cust("(SELECT MAX(id) FROM contact)");
        assert_eq!(
            ids(leads().filter(Expr::col(lead::Column::Id).eq(busiest)).all(&db).await.unwrap()),
            [2]
        );
        let json = contact::Entity::find().order_by_id_desc().into_json().one(&db).await.unwrap();
        assert_eq!(json, Some(serde_json::json!({"id": 2, "owner_id": 1, "name": "b"})));
    })
    .await;
}

#[tokio::test]
async fn row_locks_hold_visible_rows() {
    on_each_database(async |scratch| {
        let (world, db) = sales_with(scratch.pool(2).await, |builder| builder).await;
        let transaction = db.begin().await.unwrap();
        assert_eq!(ids(leads().lock_shared().all(&transaction).await.unwrap()), [1, 2, 4]);
        transaction.rollback().await.unwrap();

        let transaction = db.begin().await.unwrap();
        assert_eq!(
            ids(lead::Entity::find_by_id(2).lock_exclusive().all(&transaction).await.unwrap()),
            [2]
        );
        if world.backend() != DbBackend::Sqlite {
            let free = leads().lock_with_behavior(LockType::Update, LockBehavior::SkipLocked);
            assert_eq!(ids(free.all(&db).await.unwrap()), [1, 4]);
        }
    })
    .await;
}
