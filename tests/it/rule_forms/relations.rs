//! `Relation` records, and the calls that write them.

use rowguard::inspect;
use rowguard::policy::RecordRule;

use super::*;

const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, owner_id INTEGER, shelf INTEGER, slot INTEGER, above INTEGER);
CREATE TABLE remark (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, doc_id INTEGER, shelf INTEGER, slot INTEGER);
CREATE TABLE follower (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, kind VARCHAR(9), target VARCHAR(30), user_id INTEGER);
CREATE VIEW owned AS SELECT id AS doc, owner_id FROM doc;
INSERT INTO doc (id, owner_id, shelf, slot, above) VALUES (1, 10, 1, 1, NULL), (2, 11, 1, 2, 1), (3, NULL, 2, 1, 2), (4, 11, NULL, NULL, NULL);
INSERT INTO remark (id, doc_id, shelf, slot) VALUES (1, 1, 1, 2), (2, 2, 1, 1), (3, 9, 2, 2), (4, NULL, NULL, 1), (5, 3, 2, 1);
INSERT INTO follower (id, kind, target, user_id) VALUES (1, 'doc', '2', 10), (2, 'task', '1', 10), (3, 'doc', '1', 11), (4, 'doc', '03', 10), (5, 'Doc', '4', 10), (6, NULL, '1', 10), (7, 'doc', '9999999999999999999', 10), (8, 'doc', '1x', 10);
";

const RELATIONS: &str = "
- {data_type: Relation, model: remark, name: doc, fields: [doc_id], to: doc}
- {data_type: Relation, model: Remark, name: place, fields: [shelf, slot], to: Doc, to_fields: [shelf, slot], reverse: neighbours}
- {data_type: Relation, model: remark, name: owned, fields: [doc_id], to: owned, to_fields: [doc]}
- {data_type: Relation, model: follower, name: doc, fields: [target], to: doc, when: {kind: doc}, reverse: followers}
- {data_type: Relation, model: doc, name: above, fields: [above], to: doc, reverse: below}";

#[tokio::test]
async fn a_relation_is_a_step_whose_parent_may_be_missing() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        run_script(raw, SCHEMA).await;
        let columns = &["doc_id", "shelf", "slot"];
        let remarks = Tried { raw, table: "remark", columns, relations: RELATIONS };
        remarks
            .split(&[
                ("Q(doc__owner_id=uid)", &[1]),
                ("Q(doc__owner_id__neq=uid)", &[2, 3, 4, 5]),
                ("Q(doc__owner_id=None)", &[3, 4, 5]),
                ("Q(doc__isnull=True)", &[3, 4]),
                ("Q(doc__id=9)", &[]),
                ("Q(doc_id=9)", &[3]),
                ("Q(doc_id__isnull=True)", &[4]),
                ("Q(place__owner_id=uid)", &[2]),
                ("Q(owned__owner_id=uid)", &[1]),
                ("Q(doc__followers__user_id=uid)", &[2]),
                ("Q(doc__self_or_ancestor__owner_id=11)", &[2, 5]),
                ("Q(shelf=F('doc__shelf'))", &[1, 2, 5]),
            ])
            .await;
        remarks.unknown(&["Q(doc__owner_id=user.absent)"]).await;

        let columns = &["kind", "target", "user_id"];
        let followers = Tried { table: "follower", columns, ..remarks };
        followers
            .split(&[
                ("Q(doc__owner_id=uid)", &[3]),
                ("Q(doc__owner_id=None)", &[2, 4, 5, 6, 7, 8]),
                ("Q(doc=1)", &[3]),
                ("Q(doc__isnull=False)", &[1, 3]),
                ("Q(target='1')", &[2, 3, 6]),
            ])
            .await;
        followers.unknown(&["Q(doc__owner_id=user.absent)"]).await;

        let docs = Tried { table: "doc", columns: &[], ..remarks };
        docs.split(&[
            ("Q(followers__user_id=uid)", &[2]),
            ("Q(followers__isnull=True)", &[3, 4]),
            ("Q(remark__slot=1)", &[2, 3]),
            ("Q(neighbours__doc_id=1)", &[2]),
            ("Q(id__child_of=2)", &[2, 3]),
            ("Q(below__owner_id=11)", &[1]),
        ])
        .await;
        docs.unknown(&["Q(followers__user_id=user.absent)"]).await;
    })
    .await;
}

#[tokio::test]
async fn one_of_several_parents_is_enough() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        run_script(raw, SCHEMA).await;
        let relations = "- {data_type: Relation, model: remark, name: near, fields: [shelf], to: doc, to_fields: [shelf]}";
        let remarks = Tried { raw, table: "remark", columns: &["shelf"], relations };
        remarks
            .split(&[
                ("Q(near__above=None)", &[1, 2, 4]),
                ("Q(near__above__neq=1)", &[1, 2, 3, 4, 5]),
                ("Q(near__above=None, near__owner_id__neq=uid)", &[4]),
            ])
            .await;
        remarks.unknown(&["Q(near__above__neq=user.absent)"]).await;
    })
    .await;
}

#[tokio::test]
async fn each_row_is_judged_by_its_own_text_where_a_collation_takes_two_for_one() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        let [loose, narrow] = per_database(
            raw.get_database_backend(),
            [["COLLATE NOCASE", ""], ["", ""], ["", "CHARACTER SET latin1"]],
        );
        let schema = format!("
CREATE TABLE tag (id INTEGER PRIMARY KEY, name VARCHAR(9) {loose} UNIQUE, code VARCHAR(9) {narrow} UNIQUE);
CREATE TABLE item (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, word VARCHAR(9) {loose});
INSERT INTO tag VALUES (3, 'abc', '??');
INSERT INTO item (id, word) VALUES (1, 'ABC'), (2, 'abc'), (3, 'abc '), (4, '3 '), (5, '3'), (6, '日本'), (7, '??');
");
        run_script(raw, &schema).await;
        let relations = "
- {data_type: Relation, model: item, name: numbered, fields: [word], to: tag}
- {data_type: Relation, model: item, name: named, fields: [word], to: tag, to_fields: [name]}
- {data_type: Relation, model: item, name: coded, fields: [word], to: tag, to_fields: [code]}";
        let spellings = per_database(raw.get_database_backend(), [&[1, 2][..], &[2], &[1, 2, 3]]);
        Tried { raw, table: "item", columns: &["word"], relations }
            .split(&[
                ("Exists('tag', Q(name=F('word'))) | Q(n=9)", &[2]),
                ("Q(word=F('named__name')) | Q(n=9)", &[2]),
                ("Q(numbered__name='abc') | Q(n=9)", &[5]),
                ("Q(coded__id=3)", &[7]),
                ("Q(named='abc')", spellings),
            ])
            .await;
    })
    .await;
}

#[tokio::test]
async fn rows_are_not_shared_by_losing_their_tenant() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        let child = |name, action| format!(
            "CREATE TABLE {name} (org_id INTEGER, FOREIGN KEY (org_id) REFERENCES org (id) ON DELETE {action});\n"
        );
        let (kept, lost) = (child("kept", "CASCADE"), child("lost", "SET NULL"));
        run_script(raw, &format!("CREATE TABLE org (id INTEGER PRIMARY KEY);\n{kept}{lost}")).await;
        let sharing = |name| format!("- {{data_type: Model, model: {name}, tenant_field: org_id, shared_rows: true}}");
        assert!(load_error(raw, &sharing("lost")).await.contains("resets the tenant's column"));
        World::with(raw.clone(), "", &sharing("kept"), |builder| builder).await;
        if raw.get_database_backend() == sea_orm::DbBackend::Postgres {
            run_script(raw, "ALTER TABLE lost INHERIT kept").await;
            assert!(load_error(raw, &sharing("kept")).await.contains("resets the tenant's column"));
        }
    })
    .await;
}

#[tokio::test]
async fn a_view_follows_the_rows_that_it_is_related_to() {
    on_each_database(async |scratch| {
        let policy = r#"
- {data_type: Group, identifier: staff, access_rights: {"*": {methods: [GET]}}}
- {data_type: User, identifier: ann, id: 10, groups: [staff]}
- {data_type: Relation, model: owned, name: source, fields: [doc], to: doc}
- {data_type: RecordRule, identifier: own, model: doc, rule: Q(owner_id=uid)}
- {data_type: RecordRule, identifier: same, model: owned, rule: Q(source__can="read")}
"#;
        let world = World::new(scratch, SCHEMA, policy).await;
        assert_eq!(rows(&world.user("ann"), "SELECT doc FROM owned").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn a_faulty_relation_is_an_error_that_names_its_cause() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        run_script(raw, &format!("{SCHEMA}CREATE TABLE day (at DATE PRIMARY KEY)")).await;
        for (keys, error) in [
            ("name: x, fields: [doc_id], to: docs", "unknown table `docs`"),
            ("name: x, fields: [docid], to: doc", "unknown column `docid`"),
            ("name: x, fields: [], to: doc", "`fields` cannot be empty"),
            ("name: x, fields: [shelf, slot], to: doc", "one column for each of `id`"),
            ("name: x, fields: [doc_id], to: owned", "`owned` has no primary key"),
            ("name: x, fields: [doc_id], to: day", "cannot refer to the date column `at`"),
            ("name: x, fields: [doc_id], to: doc, when: {slot: top}", "does not fit"),
            ("name: x, fields: [doc_id], to: doc, when: {slot: []}", "no row holds"),
            ("name: slot, fields: [doc_id], to: doc", "already has a column or a step `slot`"),
            ("name: x, fields: [n], to: doc, reverse: followers", "a step `followers`"),
            ("name: doc, fields: [n], to: doc", "duplicate Relation `remark/doc`"),
        ] {
            let policy = format!("{RELATIONS}\n- {{data_type: Relation, model: remark, {keys}}}");
            let found = load_error(raw, &policy).await;
            assert!(found.contains(error), "{keys}: {found}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_relation_that_stops_fitting_closes_what_relies_on_it() {
    on_each_database(async |scratch| {
        let policy = r#"
- {data_type: Group, identifier: staff, access_rights: {"*": {methods: [GET]}}}
- {data_type: User, identifier: ann, id: 10, groups: [staff]}
- {data_type: Relation, model: follower, name: doc, fields: [target], to: doc, when: {kind: doc}}
- {data_type: RecordRule, identifier: quiet, model: doc, rule: ~Q(follower__user_id=uid)}
"#;
        let world = World::new(scratch, SCHEMA, policy).await;
        let ann = world.user("ann");
        assert_eq!(ids(&ann, "doc").await, [1, 3, 4]);
        run_script(&world.raw, "ALTER TABLE follower RENAME COLUMN kind TO sort").await;
        world.guard.reload_schema().await.unwrap();
        denied(try_rows(&ann, "SELECT id FROM doc").await);
        denied(try_rows(&ann, "SELECT id FROM follower").await);
        assert_eq!(ids(&ann, "remark").await.len(), 5);
    })
    .await;
}

#[tokio::test]
async fn the_starter_policy_proposes_a_relation_for_each_key_that_has_none() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        let schema = "
CREATE TABLE users (id INTEGER PRIMARY KEY);
CREATE TABLE category (category_id INTEGER PRIMARY KEY, parent_id INTEGER);
CREATE TABLE shop_item (id INTEGER PRIMARY KEY, user_id INTEGER, FOREIGN KEY (user_id) REFERENCES users (id));
CREATE TABLE menu_item (id INTEGER PRIMARY KEY);
CREATE TABLE shop_order (id INTEGER PRIMARY KEY, item_id INTEGER, last_user_id INTEGER, category VARCHAR(9), category_id INTEGER, stripe_user_id VARCHAR(9), user_id INTEGER, user_type VARCHAR(9));
";
        run_script(&raw, schema).await;
        let builder = Guard::builder(raw).discover();
        let text = inspect::starter_policy(&builder).await.unwrap();
        let proposed = text.lines().filter(|line| line.contains("data_type: Relation"));
        let proposed: Vec<_> = proposed.map(|it| it.replace("data_type: Relation, model: ", "")).collect();
        assert_eq!(
            proposed,
            [
                "- {category, name: parent, fields: [parent_id], to: category}",
                "- {shop_order, name: item, fields: [item_id], to: shop_item}",
                "- {shop_order, name: last_user, fields: [last_user_id], to: users}",
                "- {shop_order, name: category_id, fields: [category_id], to: category}",
                "# - {shop_order, name: stripe_user, fields: [stripe_user_id], to: TABLE}",
                "# - {shop_order, name: user, fields: [user_id], to: TABLE, when: {user_type: VALUE}}",
            ]
        );
        assert_eq!(text.matches("check_references: true").count(), 5);
        let rule = RecordRule::new("r", "shop_order", "Q(item__user_id=uid, category__parent_id=1)");
        builder.policy(Policy::from_yaml(&text).unwrap().with(rule)).build().await.unwrap();
    })
    .await;
}

mod doc {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "doc")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub shelf: Option<i32>,
        pub slot: Option<i32>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

mod remark {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "remark")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub doc_id: Option<i32>,
        pub shelf: Option<i32>,
        pub slot: Option<i32>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(
            belongs_to = "super::doc::Entity",
            from = "Column::DocId",
            to = "super::doc::Column::Id"
        )]
        Doc,
        #[sea_orm(
            belongs_to = "super::doc::Entity",
            from = "(Column::Shelf, Column::Slot)",
            to = "(super::doc::Column::Shelf, super::doc::Column::Slot)"
        )]
        Place,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

#[tokio::test]
async fn the_relations_of_entities_are_written_for_a_guard_that_has_none() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        let bare = || Guard::builder(raw.clone()).discover();
        let application = || bare().entity(doc::Entity).entity(remark::Entity);
        let written = inspect::entity_relations(&application()).await.unwrap();
        assert_eq!(written.lines().count(), 2, "{written}");
        assert_eq!(inspect::entity_relations(&bare()).await.unwrap(), "[]\n");

        let rules = r#"
- {data_type: Group, identifier: staff, access_rights: {"*": {methods: [GET]}}}
- {data_type: User, identifier: ann, id: 10, groups: [staff]}
- {data_type: RecordRule, identifier: a, model: remark, rule: Q(doc_via_shelf_slot__owner_id=uid) | Q(doc_id__owner_id=uid) | Q(doc_id__id=9)}
- {data_type: RecordRule, identifier: b, model: doc, rule: Q(remark_by_doc__slot=1)}
"#;
        assert!(load_error(&raw, rules).await.contains("has no column or relation"));
        for builder in [bare(), application()] {
            let policy = Policy::from_yaml(&format!("{written}{rules}")).unwrap();
            let guard = builder.policy(policy).build().await.unwrap();
            let ann = guard.connect(guard.principal_named("ann").unwrap());
            assert_eq!((ids(&ann, "remark").await, ids(&ann, "doc").await), (vec![1, 2], vec![2, 3]));
        }
    })
    .await;
}
