//! A key and value type that panics at a chosen call.

use std::cell::Cell;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    Clone,
    Hash,
    Compare,
    Debug,
    Drop,
}

/// The panic's payload.
struct Blown;

thread_local! {
    /// The method that is to panic, and how many calls of it succeed first.
    static FUSE: Cell<Option<(Method, usize)>> = const { Cell::new(None) };
    static LIT: Cell<bool> = const { Cell::new(false) };
}

fn burn(called: Method) {
    match FUSE
        .get()
        .filter(|&(method, _)| LIT.get() && method == called)
    {
        Some((_, 0)) => {
            FUSE.set(None);
            resume_unwind(Box::new(Blown));
        }
        Some((method, left)) => FUSE.set(Some((method, left - 1))),
        None => {}
    }
}

/// Runs `scenario` with the first call of each method panicking, then the second, and so on until
/// it has no such call.
pub(super) fn at_every_call(methods: &[Method], scenario: impl Fn()) {
    let mut blown = 0;
    for &method in methods {
        for call in 0.. {
            println!("call {call} of {method:?} panics");
            FUSE.set(Some((method, call)));
            scenario();
            if FUSE.take().is_some() {
                break;
            }
            blown += 1;
        }
    }
    assert!(
        blown >= methods.len(),
        "the scenario barely calls the user's code"
    );
}

/// Runs `work` with this thread's fuse burning. `None` if the fuse's panic came out of it.
pub(super) fn lit<T>(work: impl FnOnce() -> T) -> Option<T> {
    LIT.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    LIT.set(false);
    match outcome {
        Err(panic) if !panic.is::<Blown>() => resume_unwind(panic),
        outcome => outcome.ok(),
    }
}

pub(super) struct Touchy(pub(super) u32);

impl Clone for Touchy {
    fn clone(&self) -> Self {
        burn(Method::Clone);
        Self(self.0)
    }
}

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        burn(Method::Hash);
        // Neighbours collide, so that tables have to compare keys.
        (self.0 / 2).hash(hasher);
    }
}

impl Ord for Touchy {
    fn cmp(&self, other: &Self) -> Ordering {
        burn(Method::Compare);
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Touchy {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Touchy {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Touchy {}

impl fmt::Debug for Touchy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        burn(Method::Debug);
        self.0.fmt(f)
    }
}

impl Drop for Touchy {
    fn drop(&mut self) {
        burn(Method::Drop);
    }
}
