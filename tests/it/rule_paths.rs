//! Rules that read other rows: paths, trees and `can`.

use rowguard::rule::{Rule, Var};
use rowguard::{Elevation, Principal};
use serde_json::json;

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE dept (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, parent_id INTEGER);
CREATE TABLE team (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, name VARCHAR(9), dept_id INTEGER, FOREIGN KEY (dept_id) REFERENCES dept (id));
CREATE TABLE member (id INTEGER PRIMARY KEY, team_id INTEGER, user_id INTEGER, role VARCHAR(9), FOREIGN KEY (team_id) REFERENCES team (id));
CREATE TABLE deal (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, team_id INTEGER, owner_id INTEGER, FOREIGN KEY (team_id) REFERENCES team (id));
INSERT INTO dept (id, parent_id) VALUES (1, NULL), (2, 1), (3, 2), (4, NULL), (5, 6), (6, 5), (7, 6), (8, 8);
INSERT INTO team (id, name, dept_id) VALUES (1, 'red', 1), (2, 'blue', 3), (3, NULL, 7), (4, 'empty', NULL);
INSERT INTO member VALUES (1, 1, 7, 'lead'), (2, 1, 7, 'hand'), (3, 2, 7, 'hand'), (4, 2, 8, 'lead'), (5, 3, 8, NULL), (6, NULL, 7, 'lead');
INSERT INTO deal (id, team_id, owner_id) VALUES (1, 1, 8), (2, 2, 8), (3, 3, 7), (4, 4, 8), (5, NULL, NULL);
";

mod deal {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "deal")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub team_id: Option<i32>,
        pub owner_id: Option<i32>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(
            belongs_to = "super::team::Entity",
            from = "Column::TeamId",
            to = "super::team::Column::Id"
        )]
        Team,
    }

    impl Related<super::team::Entity> for Entity {
        fn to() -> RelationDef {
            Relation::Team.def()
        }
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod team {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "team")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub name: Option<String>,
        pub dept_id: Option<i32>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(has_many = "super::deal::Entity")]
        Deal,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

#[tokio::test]
async fn paths_see_the_real_rows_and_repeat_none() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        let deals = Rules { raw: &raw, table: "deal", caller: Principal::builder(7) };
        let cases: &[(_, &[_])] = &[
            ("Q(team=1)", &[1]),
            ("Q(owner__id__eq=uid)", &[3]),
            ("Q(team__name='red')", &[1]),
            ("Q(team__name__neq='red')", &[2, 3, 4, 5]),
            ("Q(team__name=None)", &[3, 5]),
            ("Q(team__dept__parent_id=2)", &[2]),
            ("Q(team__dept__parent_id__isnull=True)", &[1, 4, 5]),
            ("Q(team__member__user_id=uid)", &[1, 2]),
            ("Q(team__member__user_id=uid, team__member__role='lead')", &[1]),
            ("Q(team__member__user_id=uid) & Q(team__member__role='lead')", &[1, 2]),
            ("Q(team__member__role__neq='lead')", &[1, 2, 3]),
            ("Q(team__member__isnull=True)", &[4, 5]),
            ("Q(team__deal__owner_id=uid)", &[3]),
        ];
        deals.split(cases).await;
        let unknown: &[(_, &[_])] = &[
            ("Q(team__member__user_id=contact_id)", &[]),
            ("~Q(team__member__user_id=contact_id)", &[]),
            ("Q(team__member__user_id__neq=contact_id)", &[]),
            ("~Q(team__member__user_id__neq=contact_id)", &[]),
            ("Q(team__dept_id__neq=contact_id)", &[]),
            ("~Q(team__dept_id__neq=contact_id)", &[]),
            ("~Q(team__dept__child_of=cids)", &[]),
            ("~Q(team__name='red', team__dept_id=contact_id)", &[2, 3, 4, 5]),
            ("~Q(team__name=None, team__dept_id=contact_id)", &[1, 2, 4]),
            ("Q(team__dept_id__in=[contact_id, None])", &[4, 5]),
            ("~Q(team__member__role='none', team__member__user_id=contact_id)", &[]),
        ];
        deals.give(unknown).await;
    })
    .await;
}

#[tokio::test]
async fn child_of_takes_in_descendants_and_ends_on_a_cycle() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        let many: Vec<_> = (100..200).chain([2]).collect();
        let caller = Principal::builder(7).companies([2, 4]).attribute("many", json!(many));
        let cases: &[(_, &[_])] = &[
            ("Q(id__child_of=1)", &[1, 2, 3]),
            ("Q(id__child_of=[3, 4])", &[3, 4]),
            ("Q(id__child_of=[])", &[]),
            ("Q(id__child_of=99)", &[]),
            ("Q(id__child_of=5)", &[5, 6, 7]),
            ("Q(id__child_of=8)", &[8]),
            ("Q(id__child_of=cids)", &[2, 3, 4]),
            ("Q(id__child_of=user.many)", &[2, 3]),
            ("Q(parent_id__child_of=1)", &[2, 3]),
        ];
        Rules { raw: &raw, table: "dept", caller: caller.clone() }.split(cases).await;
        let cases: &[(_, &[_])] = &[
            ("Q(team__dept__child_of=1)", &[1, 2]),
            ("Q(team__dept__child_of=[6, cid])", &[2, 3]),
        ];
        Rules { raw: &raw, table: "deal", caller }.split(cases).await;
    })
    .await;
}

#[tokio::test]
async fn a_tree_is_written_only_within_the_callers_branch() {
    let policy = r#"
- {data_type: Group, identifier: head, access_rights: {dept: {methods: [GET, POST, PATCH]}}}
- {data_type: RecordRule, identifier: branch, model: dept, rule: "Q(id__child_of=2)"}
- {data_type: User, identifier: ann, groups: [head]}"#;
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, policy).await;
        let db = world.user("ann");
        denied(write(&db, "INSERT INTO dept (id, parent_id) VALUES (9, 1)").await);
        assert_eq!(write(&db, "INSERT INTO dept (id, parent_id) VALUES (9, 3)").await, Ok(1));
        denied(write(&db, "UPDATE dept SET parent_id = 4 WHERE id = 3").await);
        // Hung under its own child, it would be cut off from the branch.
        denied(write(&db, "UPDATE dept SET parent_id = 9 WHERE id = 3").await);
        assert_eq!(write(&db, "UPDATE dept SET parent_id = 2 WHERE id = 9").await, Ok(1));
        let stored = rows(&world.raw, "SELECT id, parent_id FROM dept WHERE id IN (3, 9)").await;
        assert_eq!(stored, ["3|2", "9|2"]);
    })
    .await;
}

#[tokio::test]
async fn can_asks_for_the_callers_right_on_the_related_row() {
    let policy = r#"
- {data_type: Group, identifier: deals, access_rights: {deal: {methods: [GET, POST, PATCH]}}}
- {data_type: Group, identifier: teams, access_rights: {team: {methods: [GET, PATCH]}}}
- {data_type: RecordRule, identifier: joined, model: team, rule: "Q(member__user_id=uid)"}
- {data_type: RecordRule, identifier: led, model: team, read_perm: false, rule: "Q(member__user_id=uid, member__role='lead')"}
- {data_type: RecordRule, identifier: see, model: deal, rule: "Q(team__can='read')"}
- {data_type: RecordRule, identifier: change, model: deal, read_perm: false, rule: "Q(team__can='update')"}
- {data_type: User, identifier: ann, id: 7, groups: [deals, teams]}
- {data_type: User, identifier: bob, id: 8, groups: [deals]}"#;
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, policy).await;
        let ann = world.user("ann");
        assert_eq!(ids(&ann, "deal").await, [1, 2]);
        assert_eq!(writable(&ann, "UPDATE deal SET n = 1", 5).await, [1]);
        assert!(succeeds(&ann, "INSERT INTO deal (id, team_id) VALUES (6, 1)").await);
        denied(write(&ann, "INSERT INTO deal (id, team_id) VALUES (6, 2)").await);
        denied(write(&ann, "INSERT INTO deal (id) VALUES (6)").await);
        denied(write(&ann, "UPDATE deal SET team_id = 2 WHERE id = 1").await);
        assert_eq!(ids(&world.user("bob"), "deal").await, NONE);

        let lifted = Elevation::new("teams only").tables(["team"]);
        let (teams, deals) =
            lifted.run(async { (ids(&ann, "team").await, ids(&ann, "deal").await) }).await;
        assert_eq!((teams, deals), (vec![1, 2, 3, 4], vec![1, 2]));
    })
    .await;
}

#[tokio::test]
async fn rules_built_in_rust_match_their_rows() {
    let own = || Rule::column(deal::Column::OwnerId).eq(Var::UserId);
    let team = || Rule::<deal::Entity>::via(deal::Relation::Team);
    let rules: [(_, &[_]); 6] = [
        (own(), &[3]),
        (own() | team().column(team::Column::Name).icontains("RE"), &[1, 3]),
        (!own() & Rule::column(deal::Column::TeamId).is_not_in([1, 2]), &[4, 5]),
        (team().column(team::Column::Name).eq("\") | Q(id=1"), &[]),
        (team().column(team::Column::DeptId).child_of([2]), &[2]),
        (team().via(team::Relation::Deal).column(deal::Column::Id).gte(4), &[4]),
    ];
    let texts = rules.map(|(rule, rows)| (rule.to_string(), rows));
    let cases: Vec<_> = texts.iter().map(|(rule, rows)| (&**rule, *rows)).collect();
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        Rules { raw: &raw, table: "deal", caller: Principal::builder(7) }.split(&cases).await;
    })
    .await;
}

#[tokio::test]
async fn child_of_reaches_the_bottom_of_a_deep_tree() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        let chain: Vec<_> = (10..1200).map(|id| format!("({id}, {})", id - 1)).collect();
        let script = format!(
            "INSERT INTO dept (id, parent_id) VALUES (9, NULL), {};
            UPDATE team SET dept_id = 1199 WHERE id = 4",
            chain.join(", ")
        );
        run_script(&raw, &script).await;
        let teams = Rules { raw: &raw, table: "team", caller: Principal::builder(7) };
        teams.split(&[("Q(dept__child_of=9)", &[4])]).await;
    })
    .await;
}
