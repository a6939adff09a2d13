//! `Repository`, on connections and transactions and with each kind of key.

use rowguard::policy::{Policy, ShareAccess};
use rowguard::{Error, Guard, Op, Ops, Principal, Repository, ShareWith};
use sea_orm::ActiveValue::Set;
use sea_orm::prelude::Uuid;
use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, Schema, TransactionTrait};

use crate::support::*;

macro_rules! entity {
    ($module:ident, $table:literal, $($key:ident: $ty:ident),+) => {
        mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
            #[sea_orm(table_name = $table)]
            pub struct Model {
                $(#[sea_orm(primary_key, auto_increment = false)] pub $key: $ty,)+
                pub owner_id: Option<i32>,
            }

            #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}
// The entity lists the key's columns in another order than the table.
entity!(seat, "seat", place: i32, hall: String);
entity!(card, "card", id: Uuid);
entity!(page, "page", id: String);

const SEATS: &str = "
CREATE TABLE seat (hall VARCHAR(9), place INTEGER, owner_id INTEGER, PRIMARY KEY (hall, place));
INSERT INTO seat VALUES ('a', 1, 1), ('a', 2, 2), ('b', 1, 1), ('b', 2, NULL);
";

const SEAT_POLICY: &str = r#"
- {data_type: Group, identifier: usher, access_rights: {seat: {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: Group, identifier: clerk, access_rights: {seat: {methods: [POST]}}}
- {data_type: RecordRule, identifier: taken, model: seat, rule: "Q(owner_id__isnull=False)"}
- {data_type: RecordRule, identifier: own, model: seat, read_perm: false, rule: "Q(owner_id=uid)"}
- {data_type: RecordRule, identifier: hall, model: seat, read_perm: false, create_perm: false, write_perm: false, rule: "Q(hall='a')"}
- {data_type: User, identifier: ann, id: 1, groups: [usher]}
- {data_type: User, identifier: bob, id: 2, groups: [clerk]}
"#;

type Seats<'a> = Repository<'a, seat::Entity>;

fn key(hall: &str, place: i32) -> (i32, String) {
    (place, hall.into())
}

fn seat(hall: &str, place: i32, owner: i32) -> seat::ActiveModel {
    seat::ActiveModel { hall: Set(hall.into()), place: Set(place), owner_id: Set(Some(owner)) }
}

async fn exercise(seats: Seats<'_>) {
    assert_eq!(seats.all().await.unwrap().len(), 3);
    let second = seat::Entity::find().filter(seat::Column::Place.eq(2));
    assert_eq!(seats.find(second).await.unwrap(), [seats.get(key("a", 2)).await.unwrap()]);

    // A hidden row and a missing one.
    for hall in ["b", "z"] {
        let errors = [
            seats.get(key(hall, 2)).await.unwrap_err(),
            seats.update(seat(hall, 2, 1)).await.unwrap_err(),
            seats.delete(key(hall, 2)).await.unwrap_err(),
        ];
        for error in errors {
            assert!(matches!(&error, Error::NotFound(what) if what == "row of `seat`"), "{error}");
        }
    }

    let page = [key("b", 1), key("b", 2), key("a", 2), key("z", 9), key("a", 1), key("b", 1)];
    let (all, kept) = (&Op::ALL[..], &[Op::Read, Op::Create, Op::Update][..]);
    let expected = [kept, &[], &[Op::Read], &[], all, kept].map(|ops| Ops::from(ops.to_vec()));
    assert_eq!(seats.permitted(page).await.unwrap(), expected);
    assert_eq!(seats.operations().unwrap(), Ops::from_iter(Op::ALL));

    denied(seats.create(seat("c", 1, 2)).await);
    denied(seats.update(seat("a", 2, 1)).await);
    denied(seats.delete(key("b", 1)).await);
    assert!(!seats.can(Op::Update, key("c", 1)).await.unwrap());
    assert_eq!(seats.create(seat("c", 1, 1)).await.unwrap().owner_id, Some(1));
    assert!(seats.can(Op::Update, key("c", 1)).await.unwrap());
    assert_eq!(seats.update(seat("c", 1, 1)).await.unwrap().hall, "c");
    seats.delete(key("a", 1)).await.unwrap();
}

#[tokio::test]
async fn it_works_alike_on_a_transaction_and_a_connection() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SEATS, SEAT_POLICY).await;
        let db = world.user("ann");
        let transaction = db.begin().await.unwrap();
        exercise(Seats::new(&transaction)).await;
        transaction.rollback().await.unwrap();
        exercise(Seats::new(&db)).await;
        assert_eq!(
            rows(&world.raw, "SELECT * FROM seat").await,
            ["a|2|2", "b|1|1", "b|2|NULL", "c|1|1"]
        );
    })
    .await;
}

#[tokio::test]
async fn permitted_answers_any_number_of_keys_and_tells_nothing_of_hidden_rows() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SEATS, SEAT_POLICY).await;
        let (ann, bob, nobody) = (world.user("ann"), world.user("bob"), world.guard.ambient());
        assert_eq!(Seats::new(&ann).permitted(Vec::<(i32, String)>::new()).await.unwrap(), []);
        let many =
            Seats::new(&ann).permitted((-2500..=3).map(|place| key("a", place))).await.unwrap();
        let found: Vec<_> =
            (-2500..).zip(many).filter(|(_, ops)| !ops.is_empty()).map(|(at, _)| at).collect();
        assert_eq!(found, [1, 2]);

        assert_eq!(Seats::new(&bob).operations().unwrap(), Ops::from_iter([Op::Create]));
        assert!(!Seats::new(&bob).can(Op::Create, key("a", 2)).await.unwrap());
        denied(Seats::new(&bob).get(key("a", 2)).await);
        assert!(Seats::new(&nobody).operations().unwrap().is_empty());
        assert!(!Seats::new(&nobody).can(Op::Read, key("a", 1)).await.unwrap());
        assert!(
            Principal::user(1).scope(Seats::new(&nobody).can(Op::Read, key("a", 1))).await.unwrap()
        );

        let refusal = Seats::new(&ann).tag(key("a", 1), "x").await.unwrap_err();
        assert_eq!(refusal.to_string(), "`seat` is not `taggable`");
        let refusal = Seats::new(&ann).shares(key("a", 1)).await.unwrap_err();
        assert_eq!(refusal.to_string(), "`seat` is not `shareable`");
        denied(Repository::<page::Entity>::new(&ann).can(Op::Read, "x").await);
    })
    .await;
}

#[tokio::test]
async fn tags_and_shares_hang_on_uuid_and_text_keys() {
    let policy = r#"
- {data_type: Model, model: card, access: [groups, levels], owner_field: owner_id, taggable: true, shareable: true, minimum_level: {delete: authenticated}}
- {data_type: Model, model: page, access: [groups, levels], owner_field: owner_id, taggable: true, shareable: true, minimum_level: {delete: authenticated}}
- {data_type: Tag, identifier: west}
- {data_type: Group, identifier: west, tag_scopes: [west], access_rights: {"*": {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: User, identifier: ann, id: 1, groups: [west]}
- {data_type: User, identifier: bob, id: 2, groups: [west]}"#;
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let schema = Schema::new(raw.get_database_backend());
        raw.execute(&schema.create_table_from_entity(card::Entity)).await.unwrap();
        raw.execute(&schema.create_table_from_entity(page::Entity)).await.unwrap();
        let builder = Guard::builder(raw).entity(card::Entity).entity(page::Entity).migrate();
        let guard = builder.policy(Policy::from_yaml(policy).unwrap()).build().await.unwrap();
        let (ann, bob) = (guard.connect(Principal::user(1)), guard.connect(Principal::user(2)));

        macro_rules! check {
            ($module:ident, $shared:expr, $kept:expr) => {
                let anns = Repository::<$module::Entity>::new(&ann);
                let bobs = Repository::<$module::Entity>::new(&bob);
                let new = |id| $module::ActiveModel { id: Set(id), ..Default::default() };
                anns.create(new($kept)).await.unwrap();
                let shared = anns.create(new($shared)).await.unwrap();
                assert_eq!(anns.tags($shared).await.unwrap(), ["west"]);
                anns.share($shared, ShareWith::user(2), ShareAccess::View).await.unwrap();
                assert_eq!(bobs.all().await.unwrap(), [shared]);
                let readable = [Ops::from_iter([Op::Read]), Ops::default()];
                assert_eq!(bobs.permitted([$shared, $kept]).await.unwrap(), readable);
                anns.delete($shared).await.unwrap();
                anns.create(new($shared)).await.unwrap();
                assert_eq!(bobs.all().await.unwrap(), []);
            };
        }
        check!(card, Uuid::from_u128(0xab), Uuid::from_u128(0xcd));
        check!(page, String::from("07"), String::from("7"));
        Repository::<page::Entity>::new(&ann).delete("07").await.unwrap();
        check!(page, String::from("é'%😀"), String::from(""));
    })
    .await;
}
