use rowguard_entity::row_tag;
use rowguard_migration::KEY_BYTES;
use sea_orm::{ConnectionTrait, DbBackend, DbErr, EntityTrait, TransactionTrait};

use super::on_each_database;
use crate::policy::compiled::{Grantee, Name, PROJECT_MODEL};
use crate::policy::{Flag, Flags, ShareAccess};
use crate::schema::Scalar::{self, Integer, Text};
use crate::schema::links::Link;
use crate::store::links;

pub(super) async fn tag(
    db: &impl ConnectionTrait,
    rows: &[Scalar],
    tag: &str,
) -> Result<(), DbErr> {
    links::attach(db, Link::Tag, "doc", rows, &[("tag", Name::new(None, tag).key().into())]).await
}

pub(super) async fn tags(db: &impl ConnectionTrait, row: Scalar) -> Vec<String> {
    let names = links::tags(db, "doc", &row).await.unwrap();
    names.into_iter().map(|name| name.identifier).collect()
}

#[tokio::test]
async fn case_accents_and_trailing_spaces_matter() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        let words = ["a", "A", "a ", "á", "🙂", "🙃"];
        for word in words {
            tag(&db, &[Text(word.into())], word).await.unwrap();
            tag(&db, &[Integer(1)], word).await.unwrap();
        }
        for word in words {
            assert_eq!(tags(&db, Text(word.into())).await, [word]);
            let key = Name::new(None, word).key();
            let only = Some(("tag", key.as_str()));
            assert_eq!(links::detach(&db, Link::Tag, "doc", &[Integer(1)], only).await, Ok(1));
        }
    })
    .await;
}

#[tokio::test]
async fn a_key_that_does_not_fit_is_refused_and_matches_nothing() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        let longest = "é".repeat(KEY_BYTES / 2);
        tag(&db, &[Text(longest.clone())], &"t".repeat(KEY_BYTES - 1)).await.unwrap();
        for key in [format!("{longest}x"), "a\0b".into()] {
            let row = [Text(key.clone())];
            let error = tag(&db, &row, "t").await.unwrap_err().to_string();
            assert!(
                error.contains("the key of a row of `doc`") && !error.contains(&key),
                "{error}"
            );
            assert_eq!(links::detach(&db, Link::Tag, "doc", &row, None).await, Ok(0));
            assert!(tags(&db, Text(key)).await.is_empty());
        }
    })
    .await;
}

#[tokio::test]
async fn long_lists_with_repeats_are_batched() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        let rows: Vec<_> = (0..12_000).map(|n| Integer(n / 2)).collect();
        tag(&db, &rows, "t").await.unwrap();
        assert_eq!(links::sweep(&db, Link::Tag, "doc", &rows[..2_000]).await, Ok(1_000));
        assert_eq!(links::detach(&db, Link::Tag, "doc", &rows, None).await, Ok(5_000));
    })
    .await;
}

#[tokio::test]
async fn links_follow_swapped_keys_and_displace_stale_ones() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        for (row, name) in [(1, "one"), (2, "two"), (4, "stale"), (5, "still")] {
            tag(&db, &[Integer(row)], name).await.unwrap();
        }
        let moves = [(1, 2), (2, 1), (3, 4), (5, 5)].map(|(old, new)| (Integer(old), Integer(new)));
        links::rekey(&db, Link::Tag, "doc", &moves).await.unwrap();
        let all = row_tag::Entity::find().all(&db).await.unwrap();
        let mut all: Vec<_> = all.iter().map(|link| (link.row_int, link.tag.as_str())).collect();
        all.sort();
        assert_eq!(all, [(Some(1), ":two"), (Some(2), ":one"), (Some(5), ":still")]);
    })
    .await;
}

#[tokio::test]
async fn shares_and_memberships_are_overwritten_and_moved_whole() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        let [old, new] = [1, 2].map(|n| Scalar::Uuid(uuid::Uuid::from_u128(n)));
        let (rows, moves) = ([old.clone()], [(old, new.clone())]);
        let grantee = Grantee::User(7.into());
        for access in ["admin", "view"] {
            let values = [("grantee", grantee.key().into()), ("access", access.into())];
            links::attach(&db, Link::Share, "doc", &rows, &values).await.unwrap();
        }
        links::rekey(&db, Link::Share, "doc", &moves).await.unwrap();
        assert_eq!(links::shares(&db, "doc", &new).await.unwrap(), [(grantee, ShareAccess::View)]);

        let flags = Flags::from_iter([Flag::Read, Flag::InviteMembers]);
        for (link, subject) in [(Link::Member, "user_id"), (Link::InviteProject, "invite_id")] {
            let mut values = links::flag_values(&flags);
            values.push((subject, "7".into()));
            links::attach(&db, link, PROJECT_MODEL, &rows, &values).await.unwrap();
            links::rekey(&db, link, PROJECT_MODEL, &moves).await.unwrap();
        }
        assert_eq!(links::members(&db, &new).await.unwrap(), [(7.into(), flags)]);
    })
    .await;
}

#[tokio::test]
async fn a_link_newer_than_the_transaction_still_goes_with_its_row() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        if db.get_database_backend() == DbBackend::Sqlite {
            return;
        }
        let transaction = db.begin().await.unwrap();
        assert!(tags(&transaction, Integer(1)).await.is_empty());
        tag(&scratch.connect().await, &[Integer(1)], "t").await.unwrap();
        assert_eq!(links::detach(&transaction, Link::Tag, "doc", &[Integer(1)], None).await, Ok(1));
        transaction.commit().await.unwrap();
    })
    .await;
}
