//! A boxed trait object that can be downcast with no call through a pointer.

use std::any::{Any, TypeId};
use std::ops::{Deref, DerefMut};
use std::ptr;

/// A `Box<D>` that keeps the [`TypeId`] of its contents beside the pointer. `D` is a trait object
/// whose trait extends [`Any`].
pub(crate) struct TypedBox<D: ?Sized> {
    id: TypeId,
    boxed: Box<D>,
}

impl<D: Any + ?Sized> TypedBox<D> {
    pub(crate) fn new(boxed: Box<D>) -> Self {
        let id = D::type_id(&boxed);
        Self { id, boxed }
    }

    /// The contents, if they are a `T`.
    #[inline(always)]
    pub(crate) fn downcast_mut<T: Any>(&mut self) -> Option<&mut T> {
        let contents = ptr::from_mut(&mut *self.boxed).cast::<T>();
        // SAFETY: only the standard library implements `Any`, so `id` is that of the contents, and
        // no `&mut D` can change their type. The result borrows `self` exclusively.
        (self.id == TypeId::of::<T>()).then(|| unsafe { &mut *contents })
    }
}

impl<D: ?Sized> Deref for TypedBox<D> {
    type Target = D;

    #[inline(always)]
    fn deref(&self) -> &D {
        &self.boxed
    }
}

impl<D: ?Sized> DerefMut for TypedBox<D> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut D {
        &mut self.boxed
    }
}
