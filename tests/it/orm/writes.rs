use rowguard::{GuardBuilder, GuardedConnection};
use sea_orm::prelude::*;
use sea_orm::sea_query::OnConflict;
use sea_orm::{IntoActiveModel, QueryOrder, Set, TryInsertResult, Unchanged};

use super::entities::{call, contact, label, lead, lead_label};
use super::{ids, minutes, new_call, new_contact, new_lead, sales, sales_with};
use crate::support::{World, denied, on_each_database, on_server, rows};

async fn contacts(world: &World) -> Vec<String> {
    rows(&world.raw, "SELECT name, owner_id FROM contact").await
}

async fn check_inserts(world: World, db: GuardedConnection) {
    let made = new_lead(1, Some(2)).insert(&db).await.unwrap();
    assert_eq!(
        lead::Entity::find_by_id(made.id).one(&world.raw).await.unwrap(),
        Some(made.clone())
    );
    assert_eq!(
        made,
        lead::Model {
            id: made.id,
            contact_id: Some(2),
            ..lead::Entity::find_by_id(1).one(&db).await.unwrap().unwrap()
        }
    );
    assert_eq!(
        denied(new_lead(2, None).insert(&db).await).reason,
        "the new row is outside rule `leads` (Own)"
    );
    assert_eq!(lead::Entity::find().count(&world.raw).await.unwrap(), 5);

    let key = contact::Entity::insert(new_contact(1, "c")).exec(&db).await.unwrap().last_insert_id;
    assert_eq!(contact::Entity::find_by_id(key).one(&db).await.unwrap().unwrap().name, "c");
    let pair = [new_contact(1, "d"), new_contact(1, "e")];
    assert_eq!(contact::Entity::insert_many(pair).exec_without_returning(&db).await.unwrap(), 2);
    let one_bad = [new_contact(1, "f"), new_contact(2, "g"), new_contact(1, "h")];
    denied(contact::Entity::insert_many(one_bad).exec(&db).await);
    assert_eq!(contacts(&world).await, ["a|1", "b|1", "c|1", "d|1", "e|1", "hidden|2"]);

    // Each row of a batch is checked against its own related row.
    call::Entity::insert_many([new_call(5, 1, 1), new_call(6, 2, 2)]).exec(&db).await.unwrap();
    denied(call::Entity::insert_many([new_call(7, 1, 3), new_call(8, 3, 4)]).exec(&db).await);
    let stored =
        call::Entity::find().order_by_asc(call::Column::Minutes).all(&world.raw).await.unwrap();
    assert_eq!(minutes(stored), [1, 2, 10, 20, 30, 90]);
}

#[tokio::test]
async fn inserts_are_checked_row_by_row() {
    on_each_database(async |scratch| {
        let (world, db) = sales(scratch).await;
        check_inserts(world, db).await;
    })
    .await;
}

#[tokio::test]
async fn inserts_are_checked_with_only_what_mysql_has() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        let (world, db) = sales_with(scratch.connect().await, GuardBuilder::assume_mysql).await;
        check_inserts(world, db).await;
    })
    .await;
}

#[tokio::test]
async fn conflicts_reach_only_rows_that_the_caller_may_update() {
    on_each_database(async |scratch| {
        let (world, db) = sales(scratch).await;
        let upsert = |row: contact::ActiveModel, column| {
            let action = OnConflict::column(contact::Column::Id).update_column(column).to_owned();
            contact::Entity::insert(row).on_conflict(action)
        };
        let with_id = |id, owner, name| contact::ActiveModel { id: Set(id), ..new_contact(owner, name) };

        let renamed = upsert(with_id(1, 1, "z"), contact::Column::Name).exec_with_returning(&db).await.unwrap();
        assert_eq!((renamed.id, renamed.name.as_str()), (1, "z"));
        assert_eq!(upsert(with_id(9, 1, "new"), contact::Column::Name).exec(&db).await.unwrap().last_insert_id, 9);
        denied(upsert(with_id(3, 1, "taken over"), contact::Column::OwnerId).exec(&db).await);
        denied(upsert(with_id(2, 2, "given away"), contact::Column::OwnerId).exec(&db).await);
        denied(upsert(with_id(10, 2, "not own"), contact::Column::Name).exec(&db).await);

        let skip = |row| contact::Entity::insert(row).on_conflict_do_nothing().exec(&db);
        assert!(matches!(skip(with_id(3, 1, "x")).await, Ok(TryInsertResult::Conflicted)));
        assert!(matches!(skip(with_id(11, 1, "y")).await, Ok(TryInsertResult::Inserted(made)) if made.last_insert_id == 11));
        denied(skip(with_id(12, 2, "w")).await);
        assert_eq!(contacts(&world).await, ["b|1", "hidden|2", "new|1", "y|1", "z|1"]);
    })
    .await;
}

#[tokio::test]
async fn saving_a_model_is_checked_before_and_after() {
    on_each_database(async |scratch| {
        let (world, db) = sales(scratch).await;
        let mut saved = new_contact(1, "c").save(&db).await.unwrap();
        saved.name = Set("renamed".into());
        let mut saved = saved.save(&db).await.unwrap();
        assert_eq!(saved.name, Unchanged("renamed".into()));
        saved.owner_id = Set(2);
        denied(saved.save(&db).await);
        let hidden = contact::ActiveModel {
            id: Unchanged(3),
            name: Set("found".into()),
            ..Default::default()
        };
        assert_eq!(hidden.update(&db).await, Err(DbErr::RecordNotUpdated));
        assert_eq!(contacts(&world).await, ["a|1", "b|1", "hidden|2", "renamed|1"]);

        // Every column is written, of every type. Winning a lead is the last change to it.
        let mut whole = lead::Entity::find_by_id(1)
            .one(&db)
            .await
            .unwrap()
            .unwrap()
            .into_active_model()
            .reset_all();
        whole.stage = Set(lead::Stage::Won);
        let won = whole.clone().update(&db).await.unwrap();
        assert_eq!(Some(&won), lead::Entity::find_by_id(1).one(&world.raw).await.unwrap().as_ref());
        assert_eq!(won.stage, lead::Stage::Won);
        assert_eq!(denied(whole.update(&db).await).reason, "a won lead is final");
    })
    .await;
}

#[tokio::test]
async fn nested_saves_stand_or_fall_whole() {
    on_each_database(async |scratch| {
        let (world, db) = sales(scratch).await;
        let tree = |name: &str, minutes| {
            let call = call::ActiveModel {
                lead_id: sea_orm::NotSet,
                ..new_call(minutes as u128 + 100, 0, minutes)
            };
            let label = label::ActiveModel { code: Set(name.into()), private: Set(false) };
            let lead = lead::ActiveModel { contact_id: sea_orm::NotSet, ..new_lead(1, None) };
            new_contact(1, name).into_ex().add_lead(lead.into_ex().add_call(call).add_label(label))
        };
        let counts = async || {
            let (contacts, leads) =
                (contact::Entity::find().count(&world.raw), lead::Entity::find().count(&world.raw));
            let (calls, links) = (
                call::Entity::find().count(&world.raw),
                lead_label::Entity::find().count(&world.raw),
            );
            [contacts.await, leads.await, calls.await, links.await].map(Result::unwrap)
        };
        denied(tree("too long", 75).insert(&db).await);
        assert_eq!(counts().await, [3, 4, 4, 3]);
        tree("short", 5).insert(&db).await.unwrap();
        assert_eq!(counts().await, [4, 5, 5, 4]);
    })
    .await;
}

#[tokio::test]
async fn bulk_writes_skip_hidden_rows_and_fail_on_locked_ones() {
    on_each_database(async |scratch| {
        let (world, db) = sales(scratch).await;
        let unlink = || {
            lead::Entity::update_many().col_expr(lead::Column::ContactId, Expr::value(None::<i32>))
        };
        denied(unlink().exec(&db).await);
        assert_eq!(
            lead::Entity::find().filter(lead::Column::ContactId.is_null()).count(&world.raw).await,
            Ok(1)
        );
        assert_eq!(
            unlink().filter(lead::Column::Id.lt(4)).exec(&db).await.unwrap().rows_affected,
            2
        );
        let linked = lead::Entity::find().filter(lead::Column::ContactId.is_not_null());
        assert_eq!(ids(linked.all(&world.raw).await.unwrap()), [3]);

        assert_eq!(call::Entity::delete_many().exec(&db).await.unwrap().rows_affected, 2);
        let left =
            call::Entity::find().order_by_asc(call::Column::Minutes).all(&world.raw).await.unwrap();
        assert_eq!(minutes(left), [20, 90]);
        denied(lead::Entity::delete_many().filter(lead::Column::Id.is_in([2, 4])).exec(&db).await);
        assert_eq!(lead::Entity::delete_by_id(3).exec(&db).await.unwrap().rows_affected, 0);
        assert_eq!(lead::Entity::delete_by_id(2).exec(&db).await.unwrap().rows_affected, 1);
        assert_eq!(
            ids(lead::Entity::find().order_by_id_asc().all(&world.raw).await.unwrap()),
            [1, 3, 4]
        );
    })
    .await;
}

#[tokio::test]
async fn returning_variants_work_on_every_database() {
    on_each_database(async |scratch| {
        let (world, db) = sales(scratch).await;
        let batch = [new_call(9, 1, 1), new_call(7, 2, 2), new_call(8, 1, 3)];
        assert_eq!(
            minutes(call::Entity::insert_many(batch).exec_with_returning(&db).await.unwrap()),
            [1, 2, 3]
        );
        let keys = call::Entity::insert_many([new_call(6, 1, 4), new_call(5, 1, 5)])
            .exec_with_returning_keys(&db);
        assert_eq!(keys.await.unwrap(), [6, 5].map(Uuid::from_u128));
        denied(
            call::Entity::insert_many([new_call(10, 1, 1), new_call(11, 1, 61)])
                .exec_with_returning(&db)
                .await,
        );

        let set = |minutes| {
            call::Entity::update_many().col_expr(call::Column::Minutes, Expr::value(minutes))
        };
        let longer = || call::Column::Minutes.gte(10);
        denied(set(60).filter(longer()).exec_with_returning(&db).await);
        assert_eq!(
            minutes(set(59).filter(longer()).exec_with_returning(&db).await.unwrap()),
            [59, 59]
        );
        let deleted =
            call::Entity::delete_many().filter(longer()).exec_with_returning(&db).await.unwrap();
        assert_eq!(minutes(deleted), [59, 59]);
        assert_eq!(call::Entity::find().count(&world.raw).await, Ok(7));

        let delete = |id| lead::Entity::delete_by_id(id).exec_with_returning(&db);
        call::Entity::delete_many().exec(&world.raw).await.unwrap();
        let second = lead::Entity::find_by_id(2).one(&db).await.unwrap();
        assert_eq!(delete(2).await, Ok(second));
        assert_eq!(delete(3).await, Ok(None));
        denied(delete(4).await);
    })
    .await;
}
