//! Where the front ends keep what outlives a contracted commit, until its stamp dies.
//!
//! Each thread adds to a shard of its own. Only a transaction from before the last tick ever looks in the shards, because
//! no stamp is later than any other transaction. A shard holds a few *generations*, and a generation is given up whole
//! once its latest stamp is dead. So nobody has to search for dead stamps.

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
    /// A bit for each shard that may have a generation. It changes under that shard's latch.
    in_use: CachePadded<AtomicU64>,
    shards: Box<[CachePadded<Shard>]>,
}

#[derive(Default)]
struct Shard {
    /// Oldest first. Only the last can be open.
    generations: Latch<VecDeque<Generation>>,
    /// The sum of theirs. It is only a count, so a model checker need not see it.
    bytes: std::sync::atomic::AtomicU64,
}

#[derive(Default)]
struct Generation {
    /// The front end's own type.
    contents: Option<Box<dyn Any + Send>>,
    /// Of commits that had a label or were nested.
    names: Vec<Step>,
    latest: Stamp,
    bytes: u64,
    is_closed: bool,
}

/// What came of adding to a generation.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Added {
    /// Nothing was added, because the stamp has died.
    TooLate,
    Kept,
    /// The same, and the caller is to have the limit enforced.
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

    fn for_each(&self, mut visit: impl FnMut(&mut Generation)) {
        for (_, shard) in self.shards_in(self.in_use.load(Acquire)) {
            shard.generations.lock().iter_mut().for_each(&mut visit);
        }
    }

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

    /// Closes the open generations, if together they have more than `most_bytes`. Whatever came before a transaction
    /// began is then not blamed on that transaction.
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

    /// The step from the commit that left `stamp`.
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

    /// Lets `add` put `stamp` in this thread's open generation, and counts the bytes that it returns. It runs under the
    /// shard's latch, which comes after a key's.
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

    /// Keeps the label and the nesting of the commit that leaves `stamp`, unless the generation has enough of those.
    pub(super) fn add_name(&self, clock: &Clock, stamp: Stamp, named: Step) {
        self.add_to_generation(clock, stamp, |generation| {
            if generation.names.len() < NAMES_PER_GENERATION {
                generation.names.push(named);
            }
            0
        });
    }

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
            // `take_dead` changes this too, so either it sees the bit, or the check below sees the death.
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

    /// Shows `visit` every generation that has a stamp above `floor`, under its shard's latch.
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

    /// Takes out the generations whose stamps have all died, after the first clock vertex has left.
    pub(super) fn take_dead(&self, clock: &Clock, out: &mut impl Extend<Departed>) {
        for (bit, shard) in self.shards_in(self.in_use.fetch_or(0, AcqRel)) {
            let mut generations = shard.generations.lock();
            let (live, dead): (VecDeque<_>, VecDeque<_>) =
                (generations.drain(..)).partition(|generation| clock.is_live(generation.latest));
            *generations = live;
            shard
                .bytes
                .store(generations.iter().map(|live| live.bytes).sum(), Relaxed);
            match generations.front_mut() {
                // Otherwise an unbroken run of slow transactions would keep one generation alive for ever.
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
