//! Two tenants, their rows, and the policy files that a sequence starts from and ends with.

use rowguard::policy::Policy;
use serde_json::{Value as Json, json};

use crate::dice::Dice;

/// `ticket` is walled, `reply` only by its rule, `article` is everyone's, and `doc` has levels.
pub const SCHEMA: &str = "
CREATE TABLE article (id INTEGER PRIMARY KEY, company INTEGER, owner_id INTEGER, status TEXT, note TEXT);
CREATE TABLE ticket (id INTEGER PRIMARY KEY, company INTEGER, owner_id INTEGER, status TEXT, note TEXT,
    tenant_id INTEGER, article_id INTEGER REFERENCES article (id) ON DELETE SET NULL);
CREATE TABLE reply (id INTEGER PRIMARY KEY, company INTEGER, owner_id INTEGER, status TEXT, note TEXT,
    ticket_id INTEGER REFERENCES ticket (id) ON DELETE SET NULL,
    article_id INTEGER REFERENCES article (id) ON DELETE SET NULL);
CREATE TABLE doc (id INTEGER PRIMARY KEY, company INTEGER, owner_id INTEGER, status TEXT, note TEXT,
    tenant_id INTEGER, scope_id INTEGER);
INSERT INTO article VALUES (1, 14, 90, 'open', 'a'), (2, 15, 90, 'done', 'b');
INSERT INTO ticket VALUES (1, 14, 1, 'open', 'a', 1, 1), (2, 15, 90, 'open', 'b', 1, NULL),
    (3, 14, 90, 'done', 'b', 1, NULL), (4, 16, 21, 'done', 'a', 1, 1), (9, 14, 90, 'open', 'a', 2, 2);
INSERT INTO reply VALUES (1, 14, 90, 'open', 'a', 3, 1), (2, 15, 90, 'done', 'b', 2, NULL),
    (9, 14, 90, 'open', 'a', 9, 2);
INSERT INTO doc VALUES (1, 14, 90, 'open', 'a', 1, 1), (2, 15, 90, 'open', 'b', 1, 2),
    (3, 14, 90, 'done', 'b', 1, NULL), (9, 14, 90, 'open', 'a', 2, 1);
";

pub const TABLES: [&str; 4] = ["ticket", "article", "reply", "doc"];
/// The ids of the users who work together from the start.
pub const ADMINISTRATORS: [i64; 3] = [1, 2, 3];
/// A user of their tenant who does nothing, unless they take the account over.
pub const BYSTANDER: i64 = 4;
/// The other tenant's.
pub const NEIGHBOURS: [i64; 2] = [11, 12];
pub const FREE_IDS: [i64; 2] = [21, 22];
/// Those that they can name. The files have all but the last two.
pub const GROUPS: [&str; 9] = ["s1", "s2", "t1", "t2", "weak", "spare", "vip", "g1", "g2"];
pub const TAGS: [&str; 3] = ["west", "coast", "east"];

pub fn rights(dice: &Dice) -> Json {
    let mut entry = json!({"methods": ["GET"]});
    if dice.chance(55) {
        entry["methods"] = dice.subset(65, ["GET", "POST", "PATCH", "DELETE"]).into();
    }
    match dice.below(10) {
        0 => entry["filters"] = json!({"id": []}),
        1 => entry["filters"] = json!({"status": ["open"]}),
        2 => entry["filters"] = json!({"company": dice.subset(60, [14, 15, 16])}),
        3 => entry["attribute_access"] = json!({"note": dice.pick(&["none", "read"])}),
        4 if dice.chance(30) => entry["full_filter_access"] = true.into(),
        5 if dice.chance(30) => entry["full_attribute_access"] = true.into(),
        _ => {}
    }
    entry
}

pub fn group(dice: &Dice, identifier: &str, percent: usize) -> Json {
    let tables = dice.subset(percent, TABLES).into_iter();
    let entries: serde_json::Map<_, _> = tables.map(|it| (it.into(), rights(dice))).collect();
    let mut group = json!({"identifier": identifier, "access_rights": entries});
    if dice.chance(15) {
        group["tag_scopes"] = {
            let is_shared = ["s1", "s2", "spare"].contains(&identifier);
            dice.subset(40, ["west", "west/*", if is_shared { "coast" } else { "east" }]).into()
        };
    }
    if dice.chance(10) {
        group["features"] = json!([dice.pick(&["export", "ticket.view", "doc.update"])]);
    }
    group
}

/// `paths` allows those that can lead to the other tenant's rows.
pub fn condition(dice: &Dice, table: &str, paths: bool) -> String {
    let own = [
        "Q(company__in=cids)",
        "Q(company__in=cids)",
        "Q(company=cid)",
        "Q(company=contact_id)",
        "Q(status=user.desk)",
        "~Q(status=user.desk)",
        "Q(owner_id=uid)",
        "Q(status='open')",
        "Q(status='opne')",
        "Q()",
        "Q(user.desk='open')",
        "~Q(user.desk__iexact='OPEN')",
        "Q(company__gt=F('owner_id'))",
        "~Q(id=F('owner_id'))",
    ];
    let related = ["Q(ticket__note='a')", "~Q(ticket__status='open')", "Q(reply__note='a')"];
    let unrelated = [
        "Exists('ticket', Q(note='z'))",
        "~Exists('reply', Q(status='done', company=F('company')))",
        "Exists('ticket', Q(company=F('company'), status=user.desk))",
    ];
    let one = || match paths {
        true if table == "article" && dice.chance(60) => *dice.pick(&related),
        true if dice.chance(12) => *dice.pick(&unrelated),
        _ => *dice.pick(&own),
    };
    match dice.below(8) {
        0 => format!("{} | {}", one(), one()),
        1 => format!("{} & {}", one(), one()),
        _ => one().into(),
    }
}

pub fn rule(dice: &Dice, identifier: &str, groups: &[&str], paths: bool) -> Json {
    let table = *dice.pick(&["ticket", "ticket", "article", "reply", "doc"]);
    let mut rule =
        json!({"identifier": identifier, "model": table, "rule": condition(dice, table, paths)});
    if dice.chance(70) {
        rule["groups"] = json!([dice.pick(groups)]);
    }
    for perm in
        dice.subset(15, ["read_perm", "create_perm", "write_perm", "delete_perm", "check_new_row"])
    {
        rule[perm] = false.into();
    }
    rule
}

pub fn field_rule(dice: &Dice, identifier: &str, groups: &[&str], paths: bool) -> Json {
    let table = *dice.pick(&["ticket", "ticket", "article"]);
    let (groups, rule) =
        (dice.among(groups).filter(|_| dice.chance(70)), condition(dice, table, paths));
    json!({"identifier": identifier, "model": table, "fields": ["note"], "groups": Vec::from_iter(groups), "rule": rule})
}

/// Sets one of the things besides groups that decide what a user reaches.
pub fn set_a_value(dice: &Dice, user: &mut Json) {
    match dice.below(8) {
        0..=2 => user["companies"] = dice.subset(45, [14, 15, 16]).into(),
        3 => user["contact_id"] = json!(dice.pick(&[14, 15])),
        4 => user["attributes"] = json!({"desk": dice.pick(&["open", "done"])}),
        5 => user["scopes"] = dice.subset(50, [1, 2]).into(),
        6 => user["level"] = json!(dice.pick(&["simpleuser", "manager", "admin"])),
        _ => user["active"] = dice.chance(70).into(),
    }
}

fn typed(data_type: &str, tenant: Option<&str>, mut record: Json) -> Json {
    record["data_type"] = data_type.into();
    if let Some(tenant) = tenant {
        record["tenant"] = tenant.into();
    }
    record
}

pub fn files(dice: &Dice) -> Vec<Json> {
    let features =
        ["users", "access_groups", "model_access", "record_rules", "field_locks", "tags"].map(
            |it| ["view", "create", "update", "delete"].map(|action| format!("{it}.{action}")),
        );
    // In these worlds nobody reads a ticket but by a value in their own record.
    let by_value = dice.chance(35);
    let mut all = vec![
        json!({"data_type": "Tenant", "identifier": "acme", "id": 1}),
        json!({"data_type": "Tenant", "identifier": "bolt", "id": 2}),
        json!({"data_type": "Model", "model": "ticket", "tenant_field": "tenant_id"}),
        json!({"data_type": "Model", "model": "article", "taggable": true}),
        json!({"data_type": "Model", "model": "doc", "tenant_field": "tenant_id", "scope_field": "scope_id",
            "access": ["groups", "levels"], "shareable": true}),
        json!({"data_type": "RecordRule", "identifier": "replies", "model": "reply", "rule": "Q(ticket__can='read')"}),
        json!({"data_type": "Tag", "identifier": "west"}),
        json!({"data_type": "Tag", "identifier": "coast", "parent": "west"}),
        json!({"data_type": "Tag", "identifier": "east", "tenant": "acme"}),
        json!({"data_type": "RowTag", "model": "article", "row": 1, "tag": "coast"}),
        json!({"data_type": "RowTag", "model": "article", "row": 2, "tag": "east"}),
        json!({"data_type": "RowShare", "model": "doc", "row": 2, "group": dice.pick(&["t1", "t2", "weak"]), "access": "admin"}),
        json!({"data_type": "Group", "identifier": "vip"}),
        json!({"data_type": "Group", "identifier": "deputy", "features": features.concat()}),
        json!({"data_type": "Group", "identifier": "weak", "tenant": "acme",
            "access_rights": {"ticket": {"methods": ["GET"], "filters": {"id": []}}}}),
        typed("Group", None, group(dice, "spare", 25)),
        typed("RecordRule", None, {
            let mut rule = rule(dice, "of spare", &["spare"], false);
            rule["groups"] = json!(["spare"]);
            if by_value {
                rule["rule"] = "Q(status='open')".into();
            }
            rule
        }),
    ];
    for (identifier, tenant) in
        [("s1", None), ("s2", None), ("t1", Some("acme")), ("t2", Some("acme"))]
    {
        let mut group = group(dice, identifier, 70);
        if by_value {
            group["access_rights"]["ticket"] = json!({"methods": ["GET"]});
        }
        all.push(typed("Group", tenant, group));
        if by_value {
            let mut rule =
                json!({"identifier": identifier, "model": "ticket", "groups": [identifier]});
            rule["rule"] = json!(dice.pick(&[
                "Q(company__in=cids)",
                "Q(company=cid)",
                "Q(company=contact_id)"
            ]));
            all.push(typed("RecordRule", tenant, rule));
        }
    }
    for n in 0..if by_value { 0 } else { 3 } {
        all.push(typed("RecordRule", None, rule(dice, &format!("f{n}"), &["s1", "s2"], false)));
    }
    all.extend(dice.maybe(if by_value { 0 } else { 50 }, |dice| {
        typed("RecordRule", Some("acme"), rule(dice, "r0", &["t1", "t2"], true))
    }));
    all.extend(
        dice.maybe(30, |dice| {
            typed("FieldRule", None, field_rule(dice, "hf", &["s1", "s2"], false))
        }),
    );
    all.extend(dice.maybe(30, |dice| {
        typed("FieldRule", Some("acme"), field_rule(dice, "h0", &["t1", "t2"], true))
    }));
    let lock = json!({"identifier": "l0", "model": "ticket", "fields": ["note"], "when": "Q(status='done')"});
    all.extend(dice.chance(30).then(|| typed("FieldLock", Some("acme"), lock)));
    for id in ADMINISTRATORS.into_iter().chain([BYSTANDER]).chain(NEIGHBOURS) {
        let tenant = if NEIGHBOURS.contains(&id) { "bolt" } else { "acme" };
        let mut groups = match id {
            _ if tenant == "bolt" => dice.subset(70, ["s1", "s2"]),
            3 => vec!["weak"],
            BYSTANDER => dice.subset(50, ["s1", "s2", "t1", "t2", "weak", "vip"]),
            _ => dice.subset(40, ["s1", "s2", "t1", "t2"]),
        };
        groups.extend((id != BYSTANDER).then(|| *dice.pick(&["core_admin", "deputy", "deputy"])));
        let mut user =
            json!({"identifier": format!("u{id}"), "id": id, "groups": groups, "companies": [14]});
        (0..dice.below(4)).for_each(|_| set_a_value(dice, &mut user));
        user["active"] = true.into();
        all.push(typed("User", Some(tenant), user));
    }
    all
}

/// The next deployment. It takes names and ids that they may have taken, and drops what they may use.
pub fn next_files(dice: &Dice, mut all: Vec<Json>) -> Vec<Json> {
    if dice.chance(70) {
        all.retain(|it| !matches!(it["identifier"].as_str(), Some("spare" | "of spare")));
    }
    for identifier in dice.subset(50, ["g1", "g2"]) {
        all.push(json!({"data_type": "Group", "identifier": identifier, "features": ["*"]}));
    }
    all.extend(dice.chance(50).then(|| json!({"data_type": "Tag", "identifier": "new"})));
    for id in dice.subset(50, FREE_IDS) {
        let identifier = format!("{}{id}", dice.pick(&["u", "operator"]));
        all.push(json!({"data_type": "User", "identifier": identifier, "id": id, "tier": "system", "level": "superuser"}));
    }
    all
}

pub fn policy(records: &[Json]) -> Policy {
    let read = |record: &Json| serde_json::from_value::<rowguard::policy::Record>(record.clone());
    records.iter().map(|record| read(record).unwrap()).collect()
}
