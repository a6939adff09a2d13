//! Making, accepting and revoking invites.

use futures_util::future::join_all;
use rowguard::admin::{FlagChoices, InviteError, InviteStatus, NewInvite, Page};
use rowguard::policy::{Flag, Level, User};
use rowguard::{Error, GuardedConnection, Principal, elevate};

use super::members::{BEYOND_STAFF, POLICY, SCHEMA, TASKS};
use super::{Hands, day, denies, edit, invalid, not_found, remove, stored};
use crate::support::{World, denied, on_each_database, rows};

fn invite(role: &str) -> NewInvite {
    NewInvite::new("zoë@example.com", role).project(1, FlagChoices::new())
}

async fn token(inviter: &GuardedConnection, invite: NewInvite) -> String {
    inviter.admin().invite(invite).await.unwrap().token.as_str().to_owned()
}

async fn refusal(db: &GuardedConnection, token: &str) -> InviteError {
    db.admin().accept_invite(token).await.unwrap_err()
}

#[tokio::test]
async fn an_invite_gives_no_more_than_its_inviter_holds_and_works_once() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let [owner, staff, guest, con, bea, gone, root] =
            ["owner", "staff", "guest", "con", "bea", "gone", "root"].map(|user| world.user(user));
        let (admin, none) = (staff.admin(), FlagChoices::new);
        let to = |email: &str, role| NewInvite::new(email, role);
        for flag in BEYOND_STAFF {
            let more = to("a@example.com", "guest").project(1, none().with(flag));
            denies(&world, admin.invite(more), flag.as_str()).await;
        }
        denies(&world, admin.invite(invite("admin")), "can_delete").await;
        denies(&world, admin.invite(invite("guest").project(2, none())), "can_invite_members")
            .await;
        denies(&world, guest.admin().invite(invite("guest")), "can_invite_members").await;
        denies(&world, guest.admin().invites(1, Page::default()), "can_invite_members").await;
        not_found(admin.invite(invite("guest").project(3, none())).await);
        for (bad, words) in [
            (to("nobody", "guest").project(1, none()), "not an e-mail address"),
            (to("a@example.com\r\nBcc: b@example.com", "guest"), "not an e-mail address"),
            (to("a@example.com", "guest"), "needs a project"),
            (invite("king"), "unknown role `king`"),
            (invite("guest").project(1, none()), "twice"),
            (invite("guest").project(3, none()), "one tenant"),
            (invite("guest").expires_at(day(-36_500)), "expires between"),
            (
                invite("guest").expires_at(chrono::DateTime::<chrono::Utc>::MAX_UTC),
                "expires between",
            ),
        ] {
            let message = invalid(root.admin().invite(bad).await);
            assert!(message.contains(words), "{message}");
        }
        // The role only supplies defaults, so a grand one with modest flags is allowed.
        let modest = to("a@example.com", "admin").project(1, [Flag::Read]);
        let joined = con.admin().accept_invite(&token(&staff, modest).await).await.unwrap();
        assert_eq!(joined[0].flags.iter().collect::<Vec<_>>(), [Flag::Read]);

        let both = to("a@example.com", "guest").project(2, none()).project(1, [Flag::Update]);
        let issued = owner.admin().invite(both).await.unwrap();
        let secret = issued.token.as_str();
        assert_eq!(serde_json::json!(issued)["token"], secret);
        assert!(matches!(refusal(&bea, secret).await, InviteError::Unknown));
        assert!(matches!(refusal(&con, &issued.invite.id).await, InviteError::Unknown));
        denied(Err::<(), _>(refusal(&gone, secret).await));
        denied(Err::<(), _>(refusal(&world.guard.connect(Principal::anonymous()), secret).await));
        let joined = con.admin().accept_invite(secret).await.unwrap();
        assert_eq!(joined[0].flags.iter().collect::<Vec<_>>(), [Flag::Read, Flag::Update]);
        assert_eq!(rows(&con, TASKS).await, ["10", "20"]);
        assert!(matches!(refusal(&guest, secret).await, InviteError::Accepted));
        assert!(invalid(owner.admin().revoke_invite(&issued.invite.id).await).contains("accepted"));

        let listed = admin.invites(1, Page::default()).await.unwrap();
        assert_eq!(listed.total, 2);
        assert!(
            listed
                .items
                .iter()
                .all(|it| it.permissions.len() == 1 && it.status == InviteStatus::Accepted)
        );
        let log = root.admin().audit_log(Page::default()).await.unwrap();
        let of_invite =
            |entry: &&rowguard::admin::AuditEntry| entry.event["after"]["id"] == issued.invite.id;
        assert_eq!(log.items.iter().filter(of_invite).count(), 2);
        assert!(!format!("{issued:?}{listed:?}{log:?}").contains(secret));
        let kept = format!("SELECT COUNT(*) FROM rowguard_invite WHERE token_hash = '{secret}'");
        assert_eq!(rows(&world.raw, &kept).await, ["0"]);
    })
    .await;
}

#[tokio::test]
async fn an_expired_or_revoked_invite_fails_clearly() {
    on_each_database(async |scratch| {
        let clock = Hands::new();
        let raw = scratch.connect().await;
        let world = World::with(raw, SCHEMA, POLICY, |guard| guard.clock(clock.clone())).await;
        let [owner, staff, guest, ann, bea] =
            ["owner", "staff", "guest", "ann", "bea"].map(|user| world.user(user));
        let week = token(&owner, invite("guest")).await;
        let short = token(&owner, invite("guest").expires_at(day(1))).await;
        clock.set(day(1));
        let expired = refusal(&ann, &short).await;
        assert!(matches!(expired, InviteError::Expired));
        assert_eq!(denied(Err::<(), _>(expired)).reason, "the invite has expired");
        assert!(matches!(refusal(&bea, &short).await, InviteError::Unknown));

        let one = owner.admin().invite(invite("guest")).await.unwrap();
        let two = owner.admin().invite(invite("guest").project(2, [Flag::Read])).await.unwrap();
        for db in [&guest, &bea] {
            not_found(db.admin().revoke_invite(&one.invite.id).await);
        }
        not_found(owner.admin().revoke_invite("no\0such").await);
        denies(&world, staff.admin().revoke_invite(&two.invite.id), "all of the invite's projects")
            .await;
        staff.admin().revoke_invite(&one.invite.id).await.unwrap();
        owner.admin().revoke_invite(&two.invite.id).await.unwrap();
        for revoked in [one, two] {
            assert!(matches!(refusal(&ann, revoked.token.as_str()).await, InviteError::Revoked));
        }
        assert!(rows(&ann, TASKS).await.is_empty());

        clock.set(day(7));
        assert!(matches!(refusal(&ann, &week).await, InviteError::Expired));
        clock.set(day(7) - chrono::TimeDelta::microseconds(1));
        ann.admin().accept_invite(&week).await.unwrap();
        assert_eq!(rows(&ann, TASKS).await, ["10"]);
    })
    .await;
}

#[tokio::test]
async fn an_invite_is_worth_what_its_inviter_holds_at_acceptance() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let [owner, staff, ann, asu, root] =
            ["owner", "staff", "ann", "asu", "root"].map(|user| world.user(user));
        let (admin, none) = (root.admin(), FlagChoices::new);
        let unbacked = async |token: &str| {
            let error = refusal(&ann, token).await;
            assert!(matches!(error, InviteError::Unbacked), "{error:?}");
        };
        let by_staff = token(&staff, invite("staff")).await;
        for flag in [Flag::Update, Flag::InviteMembers] {
            admin.change_member(1, 2, none().without(flag)).await.unwrap();
            unbacked(&by_staff).await;
            admin.change_member(1, 2, none().with(flag)).await.unwrap();
        }
        let losses: [fn(User) -> User; 3] =
            [|it| it.active(false), |it| it.level(Level::Blocked), |it| it.tenant("bolt")];
        for lose in losses {
            let was = admin.get::<User>("staff").await.unwrap().record;
            edit(&admin, "staff", lose).await.unwrap();
            unbacked(&by_staff).await;
            edit(&admin, "staff", |_| was).await.unwrap();
        }
        let by_superuser = token(&asu, invite("admin")).await;
        edit(&admin, "asu", |user: User| user.level(Level::Admin)).await.unwrap();
        unbacked(&by_superuser).await;

        let project = |id| NewInvite::new("a@example.com", "guest").project(id, none());
        let (by_leaver, by_deleted) =
            (token(&owner, project(1)).await, token(&owner, project(2)).await);
        owner.admin().remove_member(1, 1).await.unwrap();
        unbacked(&by_leaver).await;
        remove::<User>(&admin, "owner").await.unwrap();
        assert!(matches!(refusal(&ann, &by_deleted).await, InviteError::Revoked));
        let for_nothing = token(&root, project(4)).await;
        crate::support::write(&root, "DELETE FROM project WHERE id = 4").await.unwrap();
        unbacked(&for_nothing).await;

        assert!(rows(&ann, TASKS).await.is_empty());
        ann.admin().accept_invite(&by_staff).await.unwrap();
        let by_job = elevate(token(&world.guard.ambient(), project(2))).await;
        ann.admin().accept_invite(&by_job).await.unwrap();
        assert_eq!(rows(&ann, TASKS).await, ["10", "20"]);
    })
    .await;
}

#[tokio::test]
async fn users_whom_the_application_keeps_invite_by_their_memberships() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let user = |id: i32, tenant: i32| Principal::builder(id).tenant(tenant);
        let [host, ann, stranger] =
            [user(50, 1), user(51, 1), user(52, 2)].map(|it| world.guard.connect(it.build()));
        let superuser = world.guard.connect(user(53, 1).level(Level::Superuser).build());
        assert!(matches!(superuser.admin().invite(invite("guest")).await, Err(Error::NotFound(_))));
        superuser.admin().add_member(1, 50, [Flag::Read, Flag::InviteMembers]).await.unwrap();

        let (first, second) =
            (token(&host, invite("guest")).await, token(&host, invite("guest")).await);
        assert!(matches!(refusal(&stranger, &first).await, InviteError::Unknown));
        ann.admin().accept_invite(&first).await.unwrap();
        assert_eq!(rows(&ann, TASKS).await, ["10"]);
        superuser.admin().remove_member(1, 50).await.unwrap();
        assert!(matches!(refusal(&ann, &second).await, InviteError::Unbacked));
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn of_twenty_who_accept_at_once_exactly_one_succeeds() {
    on_each_database(async |scratch| {
        let world = World::with(scratch.pool(10).await, SCHEMA, POLICY, |guard| guard).await;
        let token = token(&world.user("owner"), invite("guest")).await;
        let attempt = |id: i32| {
            let (db, token) =
                (world.guard.connect(Principal::builder(id).tenant(1).build()), token.clone());
            tokio::spawn(async move { db.admin().accept_invite(&token).await })
        };
        let outcomes = join_all((100..120).map(attempt)).await.into_iter().map(Result::unwrap);
        let (won, lost): (Vec<_>, Vec<_>) = outcomes.partition(Result::is_ok);
        assert_eq!(won.len(), 1);
        assert!(
            lost.iter().all(|outcome| matches!(outcome, Err(InviteError::Accepted))),
            "{lost:?}"
        );
        let joined = "SELECT COUNT(*) FROM rowguard_project_member WHERE user_id LIKE '1__'";
        assert_eq!(rows(&world.raw, joined).await, ["1"]);
    })
    .await;
}

/// A web handler's future must be `Send`. This only has to compile.
#[allow(dead_code)]
fn calls_can_be_spawned(db: GuardedConnection) -> impl Send {
    async move {
        let (admin, page) = (db.admin(), Page::default());
        drop(admin.list::<User>(page).await);
        drop(admin.get::<User>("a").await);
        drop(admin.create(User::new("a")).await);
        drop(admin.delete::<User>("a", 1).await);
        drop(admin.assign("a", rowguard::policy::DataAccess::new("g")).await);
        drop(admin.unassign("a", "g").await);
        drop(admin.audit_log(page).await);
        drop(admin.members(1, page).await);
        drop(admin.add_member(1, 1, [Flag::Read]).await);
        drop(admin.change_member(1, 1, [Flag::Read]).await);
        drop(admin.remove_member(1, 1).await);
        drop(admin.invite(invite("guest")).await);
        drop(admin.invites(1, page).await);
        drop(admin.revoke_invite("a").await);
    }
}
