//! Keeping a deep row from overflowing a thread's stack.
//!
//! serde recurses once for each level of a row, and each level's frames hold several copies of its struct. So the
//! encoder and the decoder watch how much of the stack they use. If that passes their allowance they stop, and the
//! work is done again on a thread with a very large stack.
//!
//! An enum with `tag` or `untagged`, or a struct with `flatten`, is decoded from serde's own buffer, where nothing can
//! watch it. That is why a small stack also limits the levels, and the size of the structs that lie one within another.

use std::cell::Cell;
use std::{hint, io, panic, thread};

use super::cbor::Fault;

/// The deepest nesting of lists, maps, structs and enums. It is ciborium's limit too, so all of format 1 fits.
const MOST_LEVELS: u32 = 256;

/// The deepest nesting that is decoded without the very large stack.
const ORDINARY_LEVELS: u32 = 16;

/// What a commit may use of its caller's stack.
const CALLER_BYTES: usize = 32 << 10;

/// The stack of a thread that loads a table. A row of few levels is decoded here even if nothing can
/// watch it. A commit accepts structs of up to `LARGE_BYTES / 128` one within another, so this has
/// room for 32 copies of them. An unoptimised build makes about a dozen.
const LOADER_BYTES: usize = LARGE_BYTES / 4;

/// A process with little address space gets smaller stacks, down to this size.
const LEAST_BYTES: usize = 32 << 20;

/// The very large stack. Only the pages that are used take memory.
const LARGE_BYTES: usize = if usize::BITS < 64 { 256 << 20 } else { 1 << 30 };

/// What a stack is used for.
#[derive(Clone, Copy)]
pub(crate) enum Job {
    Commit,
    /// It runs on a thread from [`on_loader_thread`], or on another with a stack of that size.
    Load {
        stack_bytes: usize,
    },
}

/// An allowance on the current thread's stack.
pub(crate) struct Stack {
    start: usize,
    size: usize,
    most_bytes: usize,
    most_levels: u32,
    /// A type's own code may replace or swallow an error, so this is noted apart from the error.
    is_exhausted: Cell<bool>,
}

#[inline(always)]
fn stack_pointer() -> usize {
    let marker = 0_u8;
    hint::black_box(&raw const marker).addr()
}

impl Stack {
    fn here(size: usize, most_bytes: usize, most_levels: u32) -> Self {
        Self {
            start: stack_pointer(),
            size,
            most_bytes,
            most_levels,
            is_exhausted: Cell::new(false),
        }
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.is_exhausted.get()
    }

    #[cold]
    fn exhaust(&self) -> Fault {
        self.is_exhausted.set(true);
        Fault::new(format_args!(
            "it is nested too deeply for its size: decoding it takes more than {} MiB of stack",
            self.most_bytes >> 20
        ))
    }

    /// Fails if the decoder's copies of structs of this `size` may not fit.
    #[inline]
    pub(super) fn check_size(&self, size: usize) -> Result<(), Fault> {
        const COPIES: usize = 8;
        match size > self.most_bytes / COPIES {
            true => Err(self.exhaust()),
            false => Ok(()),
        }
    }

    #[inline]
    fn check(&self, level: u32) -> Result<(), Fault> {
        // A sanitizer may keep variables outside the stack, and then their distance means nothing.
        let used = self.start.abs_diff(stack_pointer());
        match level > self.most_levels || (self.most_bytes..self.size).contains(&used) {
            true => Err(self.exhaust()),
            false => Ok(()),
        }
    }
}

/// How deep an item lies in its row.
#[derive(Clone, Copy, Default)]
pub(super) struct Depth {
    level: u32,
    /// The options and newtypes around it, within its level. They take no bytes, so only this bounds them.
    wrappers: u32,
}

impl Depth {
    /// The depth of the items of a list, map, struct or enum at this one.
    #[inline]
    pub(super) fn nested(self, stack: &Stack) -> Result<Self, Fault> {
        let (level, wrappers) = (self.level + 1, 0);
        Self { level, wrappers }.checked(stack)
    }

    /// The depth of the contents of an option or a newtype at this one.
    #[inline]
    pub(super) fn wrapped(self, stack: &Stack) -> Result<Self, Fault> {
        let wrappers = self.wrappers + 1;
        Self { wrappers, ..self }.checked(stack)
    }

    #[inline]
    fn checked(self, stack: &Stack) -> Result<Self, Fault> {
        if self.level.max(self.wrappers) > MOST_LEVELS {
            return Err(Fault::new(format_args!(
                "it is nested too deeply: more than {MOST_LEVELS} levels"
            )));
        }
        stack.check(self.level).map(|()| self)
    }
}

/// Runs `work` on this thread. If that exhausts its stack, runs it again on a thread with a very large one.
pub(crate) fn with_enough_stack<T: Send>(
    job: Job,
    work: impl Fn(&Stack) -> T + Sync,
) -> io::Result<T> {
    let stack = match job {
        Job::Commit => Stack::here(usize::MAX, CALLER_BYTES, ORDINARY_LEVELS),
        Job::Load { stack_bytes } => Stack::here(stack_bytes, stack_bytes / 2, ORDINARY_LEVELS),
    };
    let outcome = work(&stack);
    if !stack.is_exhausted() {
        return Ok(outcome);
    }
    drop(outcome);
    on_largest_stack(LARGE_BYTES, |size| {
        // A commit may use a twelfth of what a load may, because the build that opens the row may have larger frames.
        let most_bytes = match job {
            Job::Commit => size / 16,
            Job::Load { .. } => size / 4 * 3,
        };
        work(&Stack::here(size, most_bytes, MOST_LEVELS))
    })
}

/// Runs `work` on a new thread that can load a table, and tells it the size of that thread's stack.
pub(crate) fn on_loader_thread<T: Send>(work: impl Fn(usize) -> T + Sync) -> io::Result<T> {
    on_largest_stack(LOADER_BYTES, work)
}

/// Runs `work` on a stack of `size` bytes, or of fewer if the process lacks the address space, and tells it how many.
fn on_largest_stack<T: Send>(mut size: usize, work: impl Fn(usize) -> T + Sync) -> io::Result<T> {
    loop {
        match on_new_thread(size, || work(size)) {
            Err(_) if size > LEAST_BYTES => size /= 2,
            outcome => return outcome,
        }
    }
}

/// Runs `work` on a stack of `size` bytes, and waits for it.
fn on_new_thread<T: Send>(size: usize, work: impl FnOnce() -> T + Send) -> io::Result<T> {
    thread::scope(|scope| {
        let builder = thread::Builder::new().name("sgt-decode".to_owned());
        let thread = builder.stack_size(size).spawn_scoped(scope, work)?;
        Ok((thread.join()).unwrap_or_else(|payload| panic::resume_unwind(payload)))
    })
}
