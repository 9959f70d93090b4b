//! `Any::downcast_ref` for an error type with no `'static` bound. Adding that bound to the public
//! signatures would break their callers.

use std::any::TypeId;

use crate::Error;

/// `error` as an [`Error`], if that is what `E` is.
#[inline(always)]
pub(crate) fn as_own_error<E>(error: &E) -> Option<&Error> {
    // SAFETY: the ids match only if `E` is `Error` apart from lifetimes, and `Error` has none.
    (typeid::of::<E>() == TypeId::of::<Error>())
        .then(|| unsafe { &*std::ptr::from_ref(error).cast() })
}
