//! Where a protocol keeps what a contracted commit leaves behind, until the commit's stamp dies.
//!
//! Each thread adds to a shard of its own, unless there are more threads than shards. A shard holds
//! a few *generations*, each a batch of stamps. A generation is freed whole once its latest stamp
//! is dead, so nobody has to search for dead stamps.
//!
//! Looking for a stamp means visiting every shard, but only a transaction that began before the
//! last tick has to. Any other is of the last era, and follows every stamp already.

use std::any::Any;
use std::collections::VecDeque;
use std::iter;

use crossbeam_utils::CachePadded;

use super::clock::Clock;
use super::reason::Step;
use super::released::{Departed, Remains};
use super::ticks::Stamp;
use crate::cores::{parallelism, thread_number};
use crate::cycle::Cause;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::tuning::{LIMIT_CHECK_BYTES, NAMES_PER_GENERATION, SHARDS_PER_CORE};
use crate::wait::Latch;
use crate::{MODELLED, TxnName};

pub(crate) struct Generations {
    /// A bit for each shard that may have a generation. A bit changes only under its shard's latch.
    in_use: CachePadded<AtomicU64>,
    shards: Box<[CachePadded<Shard>]>,
}

#[derive(Default)]
struct Shard {
    /// Oldest first. Only the last can be open, that is, take new stamps.
    generations: Latch<VecDeque<Generation>>,
    /// The sum of the generations' bytes, to read without the latch. This is only a count, so it
    /// uses `std`'s atomic, which a model checker does not explore.
    bytes: std::sync::atomic::AtomicU64,
}

#[derive(Default)]
struct Generation {
    /// The protocol's `Releasing::Stamps`, which the first [`Generations::add`] makes.
    contents: Option<Box<dyn Any + Send>>,
    /// The names of commits that had a label or were nested, for explaining a cycle.
    names: Vec<Step>,
    /// The highest stamp that was added. Stamps die in order, so once this is dead they all are.
    latest: Stamp,
    bytes: u64,
    /// True once the generation takes no more stamps.
    is_closed: bool,
}

/// The result of adding a stamp to a generation.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Added {
    /// Nothing was added, because the stamp has died.
    TooLate,
    /// Nothing more needs doing.
    Kept,
    /// The stamp was added, and the shard has grown enough that the caller must check the retention
    /// limit.
    LimitIsDue,
}

impl Generations {
    pub(super) fn new() -> Self {
        let count = if MODELLED {
            1
        } else {
            (SHARDS_PER_CORE * parallelism()).min(64)
        };
        Self {
            in_use: CachePadded::default(),
            shards: (0..count).map(|_| CachePadded::default()).collect(),
        }
    }

    /// The shards whose bits are in `set`, each with its bit.
    fn shards_in(&self, mut set: u64) -> impl Iterator<Item = (u64, &Shard)> {
        iter::from_fn(move || {
            let index = (set != 0).then(|| set.trailing_zeros())?;
            set &= set - 1;
            Some((1 << index, &*self.shards[index as usize]))
        })
    }

    /// Calls `visit` on every generation, under its shard's latch.
    fn for_each(&self, mut visit: impl FnMut(&mut Generation)) {
        for (_, shard) in self.shards_in(self.in_use.load(Acquire)) {
            shard.generations.lock().iter_mut().for_each(&mut visit);
        }
    }

    /// The memory that all the generations are counted as.
    pub(super) fn bytes(&self) -> u64 {
        let shards = self.shards_in(self.in_use.load(Relaxed));
        shards.map(|(_, shard)| shard.bytes.load(Relaxed)).sum()
    }

    /// Each generation's latest stamp, and its bytes.
    pub(crate) fn sizes(&self) -> Vec<(Stamp, u64)> {
        let mut sizes = Vec::new();
        self.for_each(|generation| sizes.push((generation.latest, generation.bytes)));
        sizes
    }

    /// Closes the open generations, if together they have more than `most_bytes`.
    ///
    /// The retention limit blames all of a generation on whoever keeps its latest stamp alive.
    /// Closing keeps generations small, so that a transaction is not blamed for many stamps from
    /// before it began.
    pub(crate) fn close_beyond(&self, most_bytes: u64) {
        if self.bytes() <= most_bytes {
            return;
        }
        let mut open_bytes = 0;
        self.for_each(|generation| {
            open_bytes += u64::from(!generation.is_closed) * generation.bytes
        });
        if open_bytes > most_bytes {
            self.for_each(|generation| generation.is_closed = true);
        }
    }

    /// The step of a cycle from the commit that left `stamp`, for `cause`. The step has the
    /// commit's label and nesting if a generation has kept them, and otherwise only its id.
    pub(super) fn step_from(&self, stamp: Stamp, cause: Cause) -> Step {
        let mut step = Step {
            name: TxnName {
                id: stamp.id(),
                label: None,
            },
            nested_in: Box::default(),
            cause: Cause::REAL_TIME,
        };
        self.for_each(|generation| {
            if let Some(named) = generation
                .names
                .iter()
                .find(|step| step.name.id == stamp.id())
            {
                step = named.clone();
            }
        });
        step.with_cause(cause)
    }

    /// Calls `add` on the contents of this thread's open generation, to put `stamp` there, unless
    /// the stamp has died. `add` returns the bytes that it has added. It runs under the shard's
    /// latch, which is taken after a key's.
    #[inline]
    pub(crate) fn add<T: Default + Send + 'static>(
        &self,
        clock: &Clock,
        stamp: Stamp,
        add: impl FnOnce(&mut T) -> usize,
    ) -> Added {
        self.add_to_generation(clock, stamp, |generation| {
            let contents = (generation.contents).get_or_insert_with(|| Box::new(T::default()));
            add(contents.downcast_mut().expect("one type a core"))
        })
    }

    /// Keeps the label and the nesting of the commit that leaves `stamp`, unless the generation
    /// already has [`NAMES_PER_GENERATION`] names.
    pub(super) fn add_name(&self, clock: &Clock, stamp: Stamp, named: Step) {
        self.add_to_generation(clock, stamp, |generation| {
            if generation.names.len() < NAMES_PER_GENERATION {
                generation.names.push(named);
            }
            0
        });
    }

    /// Like [`Self::add`], but `add` gets the whole generation. Starts a new generation if this
    /// thread's shard has no open one.
    #[inline]
    fn add_to_generation(
        &self,
        clock: &Clock,
        stamp: Stamp,
        add: impl FnOnce(&mut Generation) -> usize,
    ) -> Added {
        let index = thread_number() & (self.shards.len() - 1);
        let shard = &self.shards[index];
        let mut generations = shard.generations.lock();
        if generations.is_empty() {
            // The stamp may be dying right now. `take_dead` also does a read-modify-write of
            // `in_use`, after the death. If that comes second, it sees this bit and visits the
            // shard. If it comes first, the check below sees that the stamp is dead.
            self.in_use.fetch_or(1 << index, AcqRel);
        }
        if !clock.is_live(stamp) {
            return Added::TooLate;
        }
        let generation = match generations.back_mut() {
            Some(open) if !open.is_closed => open,
            _ => generations.push_back_mut(Generation::default()),
        };
        generation.latest = generation.latest.max(stamp);
        let (bytes, before) = (add(generation) as u64, shard.bytes.load(Relaxed));
        generation.bytes += bytes;
        shard.bytes.store(before + bytes, Relaxed);
        match (before + bytes) / LIMIT_CHECK_BYTES > before / LIMIT_CHECK_BYTES {
            true => Added::LimitIsDue,
            false => Added::Kept,
        }
    }

    /// Calls `visit` on the contents of every generation that has a stamp above `floor`, under its
    /// shard's latch.
    pub(crate) fn visit<T: 'static>(&self, floor: Stamp, mut visit: impl FnMut(&mut T)) {
        self.for_each(|generation| {
            if let Some(contents) = generation
                .contents
                .as_mut()
                .filter(|_| generation.latest > floor)
            {
                visit(contents.downcast_mut().expect("one type a core"));
            }
        });
    }

    /// Moves the generations whose stamps have all died to `out`, for the protocol to free. Call it
    /// after the first clock vertex has left.
    pub(super) fn take_dead(&self, clock: &Clock, out: &mut impl Extend<Departed>) {
        // A read-modify-write and not a load: see `add_to_generation`.
        for (bit, shard) in self.shards_in(self.in_use.fetch_or(0, AcqRel)) {
            let mut generations = shard.generations.lock();
            let (live, dead): (VecDeque<_>, VecDeque<_>) =
                (generations.drain(..)).partition(|generation| clock.is_live(generation.latest));
            *generations = live;
            shard
                .bytes
                .store(generations.iter().map(|live| live.bytes).sum(), Relaxed);
            match generations.front_mut() {
                // An open generation keeps getting later stamps. Unless it is closed, an unbroken
                // run of slow transactions would keep it alive for ever.
                Some(oldest) => oldest.is_closed = true,
                None => _ = self.in_use.fetch_and(!bit, AcqRel),
            }
            drop(generations);
            out.extend(dead.into_iter().filter_map(|generation| {
                let remains = Remains::Stamps(generation.contents?);
                Some(Departed {
                    remains,
                    bytes: generation.bytes,
                })
            }));
        }
    }
}
