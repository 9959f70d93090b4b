//! A lock manager over any hashable key, with deadlock detection.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::key_table::KeyTable;
use super::lock::{Grant, Lock, Mode, Runnable};
use super::waiter::{OwnerId, Waiter};
use crate::engine::{Attempt, Stop};
use crate::engines::stepwise::Waiting;

pub(super) struct LockManager<K> {
    locks: KeyTable<K, Lock>,
    /// Touched only by owners that must wait. Taken before any latch of `locks`.
    detector: CachePadded<Mutex<Detector<K>>>,
    next_owner: AtomicU32,
    /// The number of owners that are parked.
    sleepers: CachePadded<AtomicU32>,
}

impl<K: Hash + Eq + Clone> LockManager<K> {
    pub(super) fn new() -> Self {
        let detector = Detector {
            waits: HashMap::default(),
            reached_from: HashMap::default(),
            frontier: Vec::new(),
        };
        Self {
            locks: KeyTable::new(),
            detector: CachePadded::new(Mutex::new(detector)),
            next_owner: AtomicU32::new(0),
            sleepers: CachePadded::default(),
        }
    }

    /// An owner for the current thread, good for one transaction after another.
    pub(super) fn owner(&self, waiting: Waiting) -> Owner<'_, K> {
        let id = OwnerId(self.next_owner.fetch_add(1, Relaxed));
        Owner {
            manager: self,
            waiter: Arc::new(Waiter::new(id)),
            waiting,
            held: Vec::new(),
            awaited: None,
        }
    }
}

struct Wait<K> {
    waiter: Arc<Waiter>,
    key: K,
    locks_held: usize,
}

/// The waits-for graph. Its edges are read from the locks, so they are never stale.
///
/// Every owner searches for a cycle when it starts to wait. A cycle needs all of its members to
/// wait, so the last of them finds it.
struct Detector<K> {
    waits: HashMap<OwnerId, Wait<K>>,
    // The search's buffers, kept for reuse.
    reached_from: HashMap<OwnerId, OwnerId>,
    frontier: Vec<OwnerId>,
}

impl<K: Hash + Eq + Clone> Detector<K> {
    /// Records a wait, and picks a victim in each cycle that it closes.
    fn add(&mut self, wait: Wait<K>, locks: &KeyTable<K, Lock>) {
        let owner = wait.waiter.id;
        self.waits.insert(owner, wait);
        while let Some(last) = self.find_cycle(owner, locks) {
            // Aborting the member with the fewest locks loses the least work. It also ensures
            // progress, because the owner with the most locks is never the victim.
            let back = |member: &OwnerId| self.reached_from.get(member).copied();
            let victim = std::iter::successors(Some(last), back)
                .min_by_key(|member| (self.waits[member].locks_held, *member != owner));
            if let Some(wait) = victim.and_then(|victim| self.waits.remove(&victim)) {
                wait.waiter.mark_victim();
            }
        }
    }

    /// The last member of a cycle through `owner`. `reached_from` leads back to `owner`.
    fn find_cycle(&mut self, owner: OwnerId, locks: &KeyTable<K, Lock>) -> Option<OwnerId> {
        self.reached_from.clear();
        self.frontier.clear();
        self.frontier.push(owner);
        let mut visited = 0;
        while let Some(&member) = self.frontier.get(visited) {
            visited += 1;
            let Some(wait) = self.waits.get(&member) else {
                continue;
            };
            let closes = locks.with(&wait.key, |lock| {
                lock.blockers(member).any(|blocker| {
                    if blocker != owner && !self.reached_from.contains_key(&blocker) {
                        self.reached_from.insert(blocker, member);
                        self.frontier.push(blocker);
                    }
                    blocker == owner
                })
            });
            if closes {
                return Some(member);
            }
        }
        None
    }
}

/// The locks of one transaction.
pub(super) struct Owner<'a, K> {
    manager: &'a LockManager<K>,
    waiter: Arc<Waiter>,
    waiting: Waiting,
    held: Vec<K>,
    /// The key that the owner is queued for.
    awaited: Option<K>,
}

impl<K: Hash + Eq + Clone> Owner<'_, K> {
    /// Takes or upgrades a lock. `Conflict` makes the owner a deadlock's victim.
    #[inline]
    pub(super) fn lock(&mut self, key: &K, mode: Mode) -> Attempt<()> {
        if self.awaited.is_none() && self.request(key, mode) {
            return Ok(());
        }
        self.lock_after_waiting(key, mode)
    }

    #[inline]
    fn request(&mut self, key: &K, mode: Mode) -> bool {
        let grant = (self.manager.locks).with(key, |lock| lock.request(&self.waiter, mode));
        if grant == Grant::New {
            self.held.push(key.clone());
        }
        grant != Grant::Queued
    }

    #[cold]
    fn lock_after_waiting(&mut self, key: &K, mode: Mode) -> Attempt<()> {
        if self.awaited.is_none() {
            self.awaited = Some(key.clone());
            let wait = Wait {
                waiter: Arc::clone(&self.waiter),
                key: key.clone(),
                locks_held: self.held.len(),
            };
            self.manager.detector.lock().add(wait, &self.manager.locks);
        }
        loop {
            if self.waiter.is_victim() {
                return Err(Stop::Conflict);
            }
            if self.request(key, mode) {
                self.stop_waiting();
                return Ok(());
            }
            match self.waiting {
                Waiting::Park => self.waiter.wait(&self.manager.sleepers),
                Waiting::Return => return Err(Stop::Blocked),
            }
        }
    }

    fn stop_waiting(&mut self) -> Option<K> {
        let key = self.awaited.take()?;
        self.manager.detector.lock().waits.remove(&self.waiter.id);
        // The detector picks victims only among `waits`, so nobody can set the flag again now.
        self.waiter.clear_victim();
        Some(key)
    }

    pub(super) fn release_all(&mut self) {
        if let Some(awaited) = self.stop_waiting() {
            self.held.push(awaited);
        }
        let mut runnable = Runnable::new();
        for key in self.held.drain(..) {
            (self.manager.locks).with(&key, |lock| lock.leave(self.waiter.id, &mut runnable));
        }
        for waiter in &runnable {
            waiter.wake();
        }
        // Parked owners hold locks too. When threads outnumber cores, let them run first: this
        // thread's next transaction would only queue behind those locks.
        if self.manager.sleepers.load(Relaxed) > 0 {
            std::thread::yield_now();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Mode::{Exclusive, Shared};
    use super::*;

    const BLOCKED: Attempt<()> = Err(Stop::Blocked);
    const VICTIM: Attempt<()> = Err(Stop::Conflict);

    fn with_owners(scenario: impl FnOnce(&mut [Owner<'_, char>; 3])) {
        let manager = LockManager::new();
        let mut owners = [(); 3].map(|()| manager.owner(Waiting::Return));
        scenario(&mut owners);
        owners.iter_mut().for_each(Owner::release_all);
        assert!(manager.locks.is_empty(), "unlocked keys leave nothing");
        assert!(manager.detector.lock().waits.is_empty());
    }

    #[test]
    fn readers_share_and_do_not_overtake_a_waiting_writer() {
        with_owners(|[a, b, c]| {
            assert_eq!(a.lock(&'x', Shared), Ok(()));
            assert_eq!(b.lock(&'x', Shared), Ok(()));
            assert_eq!(b.lock(&'x', Exclusive), BLOCKED);
            assert_eq!(c.lock(&'x', Shared), BLOCKED);
            a.release_all();
            assert_eq!(c.lock(&'x', Shared), BLOCKED);
            assert_eq!(b.lock(&'x', Exclusive), Ok(()));
            b.release_all();
            assert_eq!(c.lock(&'x', Shared), Ok(()));
        });
    }

    #[test]
    fn of_two_upgrades_one_is_the_victim() {
        with_owners(|[a, b, _]| {
            assert_eq!(a.lock(&'x', Shared), Ok(()));
            assert_eq!(b.lock(&'x', Shared), Ok(()));
            assert_eq!(a.lock(&'x', Exclusive), BLOCKED);
            assert_eq!(b.lock(&'x', Exclusive), VICTIM);
            b.release_all();
            assert_eq!(a.lock(&'x', Exclusive), Ok(()));
        });
    }

    #[test]
    fn a_cycle_through_a_queue_loses_the_owner_with_fewest_locks() {
        with_owners(|[a, b, c]| {
            assert_eq!(a.lock(&'x', Shared), Ok(()));
            assert_eq!(c.lock(&'y', Exclusive), Ok(()));
            assert_eq!(b.lock(&'x', Exclusive), BLOCKED);
            assert_eq!(c.lock(&'x', Shared), BLOCKED);
            assert_eq!(a.lock(&'y', Shared), BLOCKED);
            assert_eq!(b.lock(&'x', Exclusive), VICTIM);
            b.release_all();
            assert_eq!(c.lock(&'x', Shared), Ok(()));
        });
    }
}
