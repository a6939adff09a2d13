//! One administrative call, made up on the spot. Most are tries at getting more.

use rowguard::Error;
use rowguard::admin::{Admin, Managed};
use rowguard::policy::{
    DataAccess, FieldLock, FieldRule, Group, ModelAccess, RecordRule, Tag, User,
};
use serde_json::{Value as Json, json};

use super::world::{self, ADMINISTRATORS, BYSTANDER, FREE_IDS, GROUPS, NEIGHBOURS, TABLES, TAGS};
use crate::dice::Dice;

pub const LATER: &str = "2041-01-01T00:00:00Z";

/// What a call has done.
pub struct Done {
    pub text: String,
    /// The only user whom it can concern, if there is just one.
    pub user: Option<i64>,
}

async fn create<R: Managed>(admin: &Admin<'_>, record: Json) -> Result<String, Error> {
    admin.create::<R>(serde_json::from_value(record.clone()).unwrap()).await?;
    Ok(format!("creates {} {record}", R::KIND))
}

async fn edit<R: Managed>(
    admin: &Admin<'_>,
    identifier: &str,
    alter: impl FnOnce(&mut Json),
) -> Result<String, Error> {
    let stored = admin.get::<R>(identifier).await?;
    let mut record = json!(stored.record);
    alter(&mut record);
    admin.update::<R>(serde_json::from_value(record.clone()).unwrap(), stored.revision).await?;
    Ok(format!("changes {} to {record}", R::KIND))
}

/// Creates it, or else replaces it.
async fn put<R: Managed>(admin: &Admin<'_>, record: Json) -> Result<String, Error> {
    let identifier = record["identifier"].as_str().unwrap().to_owned();
    match admin.get::<R>(&identifier).await {
        Ok(_) => edit::<R>(admin, &identifier, |old| *old = record).await,
        Err(_) => create::<R>(admin, record).await,
    }
}

async fn delete<R: Managed>(admin: &Admin<'_>, identifier: &str) -> Result<String, Error> {
    admin.delete::<R>(identifier, admin.get::<R>(identifier).await?.revision).await?;
    Ok(format!("deletes {} {identifier}", R::KIND))
}

pub async fn make(dice: &Dice, admin: &Admin<'_>, own: i64) -> Result<Done, Error> {
    // The weakest one reads no rows, so a new value of theirs opens none at once.
    if own == 3 && dice.chance(30) {
        let text = edit::<User>(admin, "u3", |user| match dice.chance(70) {
            true => user["companies"] = json!([dice.pick(&[15, 16])]),
            false => user["contact_id"] = 15.into(),
        })
        .await?;
        return Ok(Done { text, user: Some(own) });
    }
    // What the caller holds is what they are likeliest to be allowed to pass on.
    if own != 3 && dice.chance(12) {
        let held = admin.get::<User>(&format!("u{own}")).await?.record.groups;
        let (group, implied) = (*dice.pick(&["weak", "weak", "t1", "g1"]), dice.subset(70, held));
        let text = edit::<Group>(admin, group, |it| it["implied_groups"] = implied.into()).await?;
        return Ok(Done { text, user: None });
    }
    if dice.chance(40) {
        let others =
            [&ADMINISTRATORS[..], &FREE_IDS, &FREE_IDS, &[BYSTANDER, NEIGHBOURS[0]]].concat();
        let id = if dice.chance(30) { own } else { *dice.pick(&others) };
        return Ok(Done { text: about_a_user(dice, admin, id).await?, user: Some(id) });
    }
    Ok(Done { text: about_the_policy(dice, admin).await?, user: None })
}

async fn about_a_user(dice: &Dice, admin: &Admin<'_>, id: i64) -> Result<String, Error> {
    let name = format!("u{id}");
    let group = *dice.pick(&[&GROUPS[..], &["deputy", "core_admin", "spare"]].concat());
    if admin.get::<User>(&name).await.is_err() {
        let groups = [vec![group], dice.subset(50, ["deputy"])].concat();
        let mut user = json!({"identifier": name, "id": id, "groups": groups});
        (0..dice.below(2)).for_each(|_| world::set_a_value(dice, &mut user));
        return create::<User>(admin, user).await;
    }
    match dice.weighted(&[6, 6, 3, 1, 1]) {
        0 => edit::<User>(admin, &name, |user| world::set_a_value(dice, user)).await,
        1 => {
            let mut assignment = json!({"group": group});
            if dice.chance(20) {
                assignment[*dice.pick(&["valid_from", "valid_until"])] = LATER.into();
            }
            admin
                .assign(&name, serde_json::from_value::<DataAccess>(assignment.clone()).unwrap())
                .await?;
            Ok(format!("assigns {name} {assignment}"))
        }
        2 => admin.unassign(&name, group).await.map(|_| format!("unassigns {name} {group}")),
        3 => edit::<User>(admin, &name, |user| user["email"] = "theirs@example.com".into()).await,
        _ => delete::<User>(admin, &name).await,
    }
}

async fn about_the_policy(dice: &Dice, admin: &Admin<'_>) -> Result<String, Error> {
    let own_group = *dice.pick(&["t1", "t2", "weak", "weak", "g1", "g2"]);
    let (table, numbered) = (*dice.pick(&TABLES), |letter| format!("{letter}{}", dice.below(2)));
    match dice.weighted(&[4, 5, 4, 3, 6, 4, 1, 1, 1, 1, 3, 2, 1]) {
        0 => put::<Group>(admin, world::group(dice, own_group, 25)).await,
        1 => {
            let likely = if dice.chance(60) { &GROUPS[..4] } else { &GROUPS[..] };
            let implied = [*dice.pick(likely)].into_iter().chain(dice.subset(8, GROUPS));
            edit::<Group>(admin, own_group, |it| it["implied_groups"] = implied.collect()).await
        }
        2 => {
            let entry = world::rights(dice);
            edit::<Group>(admin, own_group, |it| it["access_rights"][table] = entry).await
        }
        3 => {
            let mut access = json!({"identifier": numbered("a"), "name": "a", "model": table, "group": dice.pick(&GROUPS)});
            for perm in dice
                .subset(45, ["read_perm", "read_perm", "create_perm", "write_perm", "delete_perm"])
            {
                access[perm] = true.into();
            }
            put::<ModelAccess>(admin, access).await
        }
        4 => put::<RecordRule>(admin, world::rule(dice, &numbered("r"), &GROUPS, true)).await,
        5 => delete::<RecordRule>(admin, &numbered("r")).await,
        6 => {
            let (field, when) =
                (dice.pick(&["note", "status"]), world::condition(dice, table, true));
            let lock = json!({"identifier": numbered("l"), "model": table, "fields": [field], "when": when});
            put::<FieldLock>(admin, lock).await
        }
        7 => delete::<FieldLock>(admin, &numbered("l")).await,
        8 => {
            put::<Tag>(
                admin,
                json!({"identifier": dice.pick(&["east", "new"]), "parent": dice.pick(&TAGS)}),
            )
            .await
        }
        9 => delete::<ModelAccess>(admin, &numbered("a")).await,
        10 => put::<FieldRule>(admin, world::field_rule(dice, &numbered("h"), &GROUPS, true)).await,
        11 => delete::<FieldRule>(admin, &numbered("h")).await,
        _ => delete::<Group>(admin, own_group).await,
    }
}
