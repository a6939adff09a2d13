//! Reads the request's scope.

use axum::http::{HeaderMap, HeaderName};

use crate::base::limits::IDENTIFIER_BYTES;
use crate::schema::Scalar;
use crate::{Error, Guard, Id, Principal};

/// `X-ENTITY-UID`, which holds the id for [`Principal::with_request_scope`].
///
/// A header that is repeated, empty or not an id is a 400. Ignoring it would widen the request.
pub const SCOPE_HEADER: HeaderName = HeaderName::from_static("x-entity-uid");

/// `caller`, narrowed to the scope that the headers name.
pub(super) fn narrow(
    guard: &Guard,
    caller: Principal,
    headers: &HeaderMap,
) -> Result<Principal, Error> {
    let invalid = |why: &str| Error::Invalid(format!("the header `X-ENTITY-UID` {why}"));
    let mut values = headers.get_all(SCOPE_HEADER).iter();
    let Some(value) = values.next() else { return Ok(caller) };
    // A proxy may fold repeated headers into one, with commas between them.
    if values.next().is_some() || value.as_bytes().contains(&b',') {
        return Err(invalid("is given more than once"));
    }
    let text = value.to_str().ok().filter(|text| {
        (1..=IDENTIFIER_BYTES).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_graphic())
    });
    let scope = Id::from(text.ok_or_else(|| {
        invalid(&format!("must be 1 to {IDENTIFIER_BYTES} visible ASCII characters"))
    })?);
    if caller.request_scope().is_some_and(|fixed| *fixed != scope) {
        return Err(invalid(&format!("cannot move this caller to the scope `{scope}`")));
    }
    if fits_no_scope_field(guard, &scope) {
        return Err(invalid(&format!("holds `{scope}`, which is not a scope's id")));
    }
    Ok(caller.with_request_scope(scope))
}

fn fits_no_scope_field(guard: &Guard, scope: &Id) -> bool {
    // With no policy in force, every statement is denied anyway.
    guard.0.store.snapshot().is_ok_and(|snapshot| {
        let models = snapshot.policy.models.values();
        let mut fields = models.filter_map(|model| model.scope_field.as_ref()).peekable();
        fields.peek().is_some() && fields.all(|field| Scalar::from_id(scope, &field.ty).is_none())
    })
}
