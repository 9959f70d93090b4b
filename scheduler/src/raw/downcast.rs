//! `Any::downcast_ref` for an error type with no `'static` bound, which released signatures cannot
//! gain.

use std::any::TypeId;

use crate::Error;

/// `error`, if its type is this crate's own.
#[inline(always)]
pub(crate) fn as_own_error<E>(error: &E) -> Option<&Error> {
    // SAFETY: the ids match only if `E` is `Error` apart from lifetimes, and `Error` has none.
    (typeid::of::<E>() == TypeId::of::<Error>())
        .then(|| unsafe { &*std::ptr::from_ref(error).cast() })
}
