//! A numbered series of policies, in which a read tells which one is in force and a mix of two shows.

use rowguard::policy::Policy;
use rowguard::{Guard, GuardBuilder, Principal};
use sea_orm::{DatabaseConnection, DbErr};

use super::{run_script, try_rows};

/// The highest number that a policy can have.
pub const LAST: u32 = 400;

pub async fn create_tables(db: &DatabaseConnection) {
    let rows: Vec<_> = (0..=LAST).map(|n| format!("({n})")).collect();
    for table in ["by_rule", "by_user", "by_tag"] {
        let script = format!(
            "CREATE TABLE {table} (id INTEGER PRIMARY KEY);\nINSERT INTO {table} VALUES {}",
            rows.join(", ")
        );
        run_script(db, &script).await;
    }
}

/// User 1 sees row `n` of two tables: by a rule of a group that only this policy has, and by an
/// attribute of their own record. Without the rule they would see every row. Row `n` of `by_tag`
/// has the only tag.
pub fn policy(n: u32) -> Policy {
    let text = format!(
        r#"
- {{data_type: Group, identifier: g{n}, access_rights: {{"*": {{methods: [GET, POST]}}}}}}
- {{data_type: RecordRule, identifier: r{n}, model: by_rule, groups: [g{n}], rule: Q(id={n})}}
- {{data_type: RecordRule, identifier: u, model: by_user, rule: Q(id=user.n) | Q(id__gt={LAST})}}
- {{data_type: User, identifier: ann, id: 1, groups: [g{n}], attributes: {{n: {n}}}}}
- {{data_type: Model, model: by_tag, taggable: true}}
- {{data_type: Tag, identifier: t{n}}}
- {{data_type: RowTag, model: by_tag, row: {n}, tag: t{n}}}
"#
    );
    Policy::from_yaml(&text).unwrap()
}

pub fn builder(db: DatabaseConnection) -> GuardBuilder {
    Guard::builder(db).discover().stored_policy()
}

/// The number of the policy that one statement ran under. It panics at a mix.
pub async fn in_force(guard: &Guard) -> Result<u32, DbErr> {
    let both =
        format!("SELECT id FROM by_rule UNION ALL SELECT id FROM by_user WHERE id <= {LAST}");
    let rows = try_rows(&guard.connect(Principal::user(1)), &both).await?;
    assert!(rows.len() == 2 && rows[0] == rows[1], "a mix of policies: {rows:?}");
    Ok(rows[0].parse().unwrap())
}
