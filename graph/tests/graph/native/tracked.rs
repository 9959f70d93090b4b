//! A key that counts its copies, and can run a hook inside any of its methods.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Clone,
    Hash,
    Compare,
    Drop,
}

/// Takes the method and the key's number, and returns whether to stay installed.
type Hook = Box<dyn FnMut(Method, u32) -> bool>;

thread_local! {
    static HOOK: RefCell<Option<Hook>> = const { RefCell::new(None) };
}

/// Runs `body` with a hook on this thread's keys. A hook that panics is uninstalled.
pub(crate) fn with_hook<R>(
    hook: impl FnMut(Method, u32) -> bool + 'static,
    body: impl FnOnce() -> R,
) -> R {
    HOOK.set(Some(Box::new(hook)));
    let result = body();
    HOOK.set(None);
    result
}

/// Counts the keys made from it that are not yet dropped.
#[derive(Clone, Debug, Default)]
pub(crate) struct Census(Arc<AtomicIsize>);

impl Census {
    pub(crate) fn key(&self, number: u32) -> Tracked {
        self.0.fetch_add(1, SeqCst);
        Tracked {
            number,
            census: self.clone(),
        }
    }

    /// Lets deferred drops run until at most `most` keys are left, and returns how many are.
    pub(crate) fn settle(&self, most: isize) -> isize {
        // Another test's pin holds the collector back, so patience is measured in time.
        let deadline = Instant::now() + Duration::from_secs(30);
        while self.0.load(SeqCst) > most && Instant::now() < deadline {
            crossbeam_epoch::pin().flush();
            std::thread::yield_now();
        }
        self.0.load(SeqCst)
    }
}

#[derive(Debug)]
pub(crate) struct Tracked {
    pub(crate) number: u32,
    census: Census,
}

impl Tracked {
    fn enter(&self, method: Method) {
        if let Ok(Some(mut hook)) = HOOK.try_with(RefCell::take)
            && hook(method, self.number)
        {
            HOOK.set(Some(hook));
        }
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        self.enter(Method::Clone);
        self.census.key(self.number)
    }
}

impl Hash for Tracked {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.enter(Method::Hash);
        self.number.hash(state);
    }
}

impl Ord for Tracked {
    fn cmp(&self, other: &Self) -> Ordering {
        self.enter(Method::Compare);
        self.number.cmp(&other.number)
    }
}

impl PartialOrd for Tracked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Tracked {}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.census.0.fetch_sub(1, SeqCst);
        self.enter(Method::Drop);
    }
}
