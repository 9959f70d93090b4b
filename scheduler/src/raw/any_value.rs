//! A `Box<dyn Any + Send + Sync>` that keeps a small value in place.

use std::any::{Any, TypeId};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{MaybeUninit, needs_drop};

/// One word of storage. This is an `UnsafeCell` because the stored value may have interior
/// mutability, as an atomic does.
type Room = UnsafeCell<MaybeUninit<usize>>;

/// A value of any type.
#[derive(Debug)]
pub(crate) struct AnyValue {
    kind: &'static Kind,
    /// The `T` that `kind` names if it [`fits`], and otherwise a `Box<T>`.
    room: Room,
    owns: PhantomData<Box<dyn Any + Send + Sync>>,
}

// SAFETY: `new` requires the value to be `Sync`, and `&AnyValue` gives out only a shared reference
// to it.
unsafe impl Sync for AnyValue {}

/// What an [`AnyValue`] needs to know of its value's type, like a hand-made vtable.
#[derive(Debug)]
struct Kind {
    id: TypeId,
    /// Drops what is in the room. `None` if that needs no drop.
    drop: Option<unsafe fn(*mut ())>,
    clone: fn(&AnyValue) -> AnyValue,
    /// The size of the value's box, or 0 if the value is kept in place.
    boxed_bytes: usize,
}

/// True if a `T` can be kept in place, with no box.
const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Room>() && align_of::<T>() <= align_of::<Room>()
}

/// Drops the `H` that `held` points to.
///
/// # Safety
///
/// `held` points to a valid `H` that is not used again.
unsafe fn drop_as<H>(held: *mut ()) {
    // SAFETY: as the caller promises.
    unsafe { held.cast::<H>().drop_in_place() }
}

impl AnyValue {
    /// Allocates only if `value` is larger than a word, or more aligned.
    #[inline(always)]
    pub(crate) fn new<T: Clone + Send + Sync + 'static>(value: T) -> Self {
        if fits::<T>() {
            Self::holding::<T, T>(value)
        } else {
            Self::holding::<T, Box<T>>(Box::new(value))
        }
    }

    /// Stores `held`, which is the form that a `T` takes in the room: the `T` itself if it
    /// [`fits`], and otherwise a `Box<T>`. [`Self::get`] relies on that.
    #[inline(always)]
    fn holding<T: Clone + Send + Sync + 'static, H>(held: H) -> Self {
        assert!(fits::<H>());
        let kind = const {
            &Kind {
                id: TypeId::of::<T>(),
                drop: if needs_drop::<H>() {
                    Some(drop_as::<H>)
                } else {
                    None
                },
                clone: |value| Self::new(value.get::<T>().expect("its own kind").clone()),
                boxed_bytes: if fits::<T>() { 0 } else { size_of::<T>() },
            }
        };
        let room = Room::new(MaybeUninit::uninit());
        // SAFETY: the room is large and aligned enough, and nothing else refers to it.
        unsafe { room.get().cast::<H>().write(held) };
        let owns = PhantomData;
        Self { kind, room, owns }
    }

    /// The size of the value's allocation, or 0 if the value is kept in place.
    pub(crate) fn boxed_bytes(&self) -> usize {
        self.kind.boxed_bytes
    }

    /// False if dropping this value runs no code and frees nothing.
    #[inline]
    pub(crate) fn needs_drop(&self) -> bool {
        self.kind.drop.is_some()
    }

    /// The value, if it is a `T`.
    #[inline(always)]
    pub(crate) fn get<T: 'static>(&self) -> Option<&T> {
        let held = self.room.get();
        // SAFETY: the ids match, so `new` stored a `T`: in place if it fits, and otherwise boxed.
        // The result borrows `self`.
        (self.kind.id == TypeId::of::<T>()).then(|| unsafe {
            if fits::<T>() {
                &*held.cast::<T>()
            } else {
                &**held.cast::<Box<T>>()
            }
        })
    }
}

impl Clone for AnyValue {
    #[inline]
    fn clone(&self) -> Self {
        (self.kind.clone)(self)
    }
}

impl Drop for AnyValue {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(drop) = self.kind.drop {
            // SAFETY: `holding` chose this function for what it put in the room.
            unsafe { drop(self.room.get().cast()) }
        }
    }
}
