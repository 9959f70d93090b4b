//! Stands in for crossbeam-epoch, whose own steps would swamp a model.
//!
//! A checker runs all its threads on one real thread, so a real thread-local sees every pin. What
//! was retired is freed as soon as no thread is pinned.

use std::cell::{Cell, RefCell};

use super::atomic::Ordering::SeqCst;
use super::atomic::fence;

std::thread_local! {
    static PINS: Cell<usize> = const { Cell::new(0) };
    static RETIRED: RefCell<Vec<Box<dyn FnOnce()>>> = const { RefCell::new(Vec::new()) };
}

pub struct Guard {
    has_retired: Cell<bool>,
}

/// Every pin is taken to be inside another. Such a pin has no fence, so none can be relied on.
pub fn is_pinned() -> bool {
    true
}

pub fn pin() -> Guard {
    PINS.set(PINS.get() + 1);
    Guard {
        has_retired: Cell::new(false),
    }
}

impl Guard {
    pub fn defer(&self, free: impl FnOnce() + Send + 'static) {
        self.has_retired.set(true);
        RETIRED.with_borrow_mut(|retired| retired.push(Box::new(free)));
    }

    pub fn flush(&self) {}
}

impl Drop for Guard {
    fn drop(&mut self) {
        if std::thread::panicking() {
            // The execution has failed, and what it retired must not be freed in another.
            std::mem::forget(RETIRED.take());
            PINS.set(PINS.get().saturating_sub(1));
            return;
        }
        // The real collector fences between the unlinking and the freeing too.
        if self.has_retired.get() {
            fence(SeqCst);
        }
        PINS.set(PINS.get() - 1);
        if PINS.get() == 0 {
            for free in RETIRED.take() {
                fence(SeqCst);
                free();
            }
        }
    }
}
