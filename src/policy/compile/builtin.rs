//! The groups and roles that every policy has.

use std::collections::BTreeMap;

use crate::policy::compiled::{ADMIN_GROUP, PUBLIC_GROUP, USER_TYPE};
use crate::policy::{Flag, Flags, Group};

pub(crate) fn groups() -> [Group; 5] {
    [
        Group::new("core_internal").name("Internal User").category(USER_TYPE),
        Group::new("core_portal").name("Portal").category(USER_TYPE),
        Group::new(PUBLIC_GROUP).name("Public").category(USER_TYPE),
        Group::new(ADMIN_GROUP).name("Administrator").category("Administration"),
        Group::new("core_multi_company").name("Multi-Company").category("Others").exclusive(false),
    ]
}

pub(super) fn roles() -> BTreeMap<String, Flags> {
    let staff = [Flag::Create, Flag::Read, Flag::Update, Flag::InviteMembers];
    [("admin", Flag::ALL), ("consultant", Flag::ALL), ("staff", &staff), ("guest", &[Flag::Read])]
        .into_iter()
        .map(|(role, flags)| (role.to_owned(), flags.iter().copied().collect()))
        .collect()
}
