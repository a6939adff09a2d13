//! Who is in a project: members and invites.

mod acceptance;
mod flags;
mod invite;
mod invites;
mod members;
mod project;
mod work;

pub use acceptance::InviteError;
pub use flags::FlagChoices;
pub use invite::{Invite, InviteStatus, InviteToken, InvitedProject, IssuedInvite, NewInvite};
pub use members::Member;
