//! The clients of a replay: they make their requests in the schedule's order, and wait when told.

use std::collections::{HashMap, VecDeque};

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Edge, Error, Scheduler, TxnId};

use super::event::{Event, Link, Outcome, Replay, Request};
use super::meter::{Exhausted, Meter};
use crate::schedule::{Action, Item, Schedule, Txn};

pub(super) struct Player<'a> {
    schedule: &'a Schedule,
    scheduler: &'a Scheduler<usize>,
    meter: Meter<'a>,
    /// Grows as transactions arrive, so that a replay that stops early pays for no more.
    clients: Vec<Client>,
    by_id: HashMap<TxnId, Txn>,
    holders: Vec<Option<Txn>>,
    waiters: HashMap<Item, Waiters>,
    /// Items whose waiters have yet to try again.
    released: VecDeque<Item>,
    events: Vec<Event>,
}

#[derive(Default)]
struct Client {
    /// From its first request to its end.
    handle: Option<Transaction<usize>>,
    ended: bool,
    has_accessed: bool,
    written: Vec<Item>,
    /// The request that waits, and those queued behind it.
    backlog: VecDeque<Request>,
}

/// Who waits for an item, each with the time at which it began to.
#[derive(Default)]
struct Waiters {
    /// These try again at every release, because an edge from the next holder may close a cycle.
    entangled: VecDeque<(usize, Txn)>,
    /// These have accessed nothing, so they are on no cycle. While the item is held a try would
    /// change nothing, and leaving it out keeps a long queue linear.
    isolated: VecDeque<(usize, Txn)>,
}

impl<'a> Player<'a> {
    pub(super) fn new(
        schedule: &'a Schedule,
        scheduler: &'a Scheduler<usize>,
        meter: Meter<'a>,
    ) -> Self {
        Self {
            schedule,
            scheduler,
            meter,
            clients: Vec::new(),
            by_id: HashMap::new(),
            holders: vec![None; schedule.items.len()],
            waiters: HashMap::new(),
            released: VecDeque::new(),
            events: Vec::new(),
        }
    }

    pub(super) fn play(mut self) -> Replay {
        let schedule = self.schedule;
        let given = schedule.ops().map(|op| Request {
            txn: schedule.txn(op),
            action: schedule.action(op),
            op: Some(op),
        });
        let unfinished = schedule.txns().filter(|&txn| schedule.end(txn).is_none());
        let closing = unfinished.map(|txn| Request {
            txn,
            action: Action::Commit,
            op: None,
        });
        let complete = given
            .chain(closing)
            .try_for_each(|request| self.arrive(request))
            .is_ok();
        Replay {
            events: self.events,
            complete,
        }
    }

    fn arrive(&mut self, request: Request) -> Result<(), Exhausted> {
        if request.txn.index() == self.clients.len() {
            self.clients.push(Client::default());
        }
        let backlog = &mut self.clients[request.txn.index()].backlog;
        if backlog.is_empty() {
            self.submit(request, Outcome::Runs)?;
        } else {
            backlog.push_back(request);
            self.record(request, Outcome::Queued);
        }
        while let Some(item) = self.released.pop_front() {
            self.wake(item)?;
        }
        Ok(())
    }

    /// Makes a request for the first time. Says whether its transaction can go on.
    fn submit(&mut self, request: Request, success: Outcome) -> Result<bool, Exhausted> {
        let outcome = self.call(request)?.unwrap_or(success);
        let waits = matches!(outcome, Outcome::Waits(_));
        if let Some(item) = request.action.item().filter(|_| waits) {
            let client = &mut self.clients[request.txn.index()];
            client.backlog.push_front(request);
            let waiters = self.waiters.entry(item).or_default();
            let queue = if client.has_accessed {
                &mut waiters.entangled
            } else {
                &mut waiters.isolated
            };
            queue.push_back((self.events.len(), request.txn));
        }
        self.record(request, outcome);
        Ok(!waits)
    }

    /// Lets an item's waiters try again, the earliest first.
    fn wake(&mut self, item: Item) -> Result<(), Exhausted> {
        let Some(Waiters {
            mut entangled,
            mut isolated,
        }) = self.waiters.remove(&item)
        else {
            return Ok(());
        };
        let mut still_entangled = VecDeque::new();
        loop {
            let free = self.holders[item.index()].is_none();
            let first =
                |&mut waiter: &mut _| free && entangled.front().is_none_or(|&other| waiter < other);
            let Some((since, txn)) = isolated
                .pop_front_if(first)
                .or_else(|| entangled.pop_front())
            else {
                break;
            };
            if !self.resume(txn)? {
                still_entangled.push_back((since, txn));
            }
        }
        if !(still_entangled.is_empty() && isolated.is_empty()) {
            self.waiters.insert(
                item,
                Waiters {
                    entangled: still_entangled,
                    isolated,
                },
            );
        }
        Ok(())
    }

    /// Repeats the request that `txn` waits with, and says whether that wait is over.
    fn resume(&mut self, txn: Txn) -> Result<bool, Exhausted> {
        let request = self.clients[txn.index()].backlog[0];
        let outcome = self.call(request)?.unwrap_or(Outcome::Resumes);
        if matches!(outcome, Outcome::Waits(_)) {
            return Ok(false);
        }
        self.record(request, outcome);
        self.clients[txn.index()].backlog.pop_front();
        while let Some(next) = self.clients[txn.index()].backlog.pop_front()
            && self.submit(next, Outcome::Resumes)?
        {}
        Ok(true)
    }

    fn record(&mut self, request: Request, outcome: Outcome) {
        // A transaction that the scheduler has aborted is not unfinished.
        if request.op.is_some() || !matches!(outcome, Outcome::Dropped) {
            self.events.push(Event { request, outcome });
        }
    }

    /// Puts a request to the scheduler. `None` if it was granted.
    fn call(&mut self, Request { txn, action, .. }: Request) -> Result<Option<Outcome>, Exhausted> {
        let client = &mut self.clients[txn.index()];
        if client.ended {
            return Ok(Some(Outcome::Dropped));
        }
        let graph = self.scheduler.stats();
        self.meter.check_memory(graph)?;
        if let Some(item) = action.item() {
            let holder = self.holders[item.index()];
            if holder != Some(txn) {
                let follows_readers = action.is_write() && holder.is_none();
                self.meter.pay(txn, item, follows_readers, graph)?;
            }
        }
        let handle = client.handle.get_or_insert_with(|| {
            let handle = self.scheduler.begin();
            self.by_id.insert(handle.id(), txn);
            handle
        });
        let answer = match action {
            Action::Begin | Action::Abort => Ok(()),
            Action::Read(item) => handle.try_read(&item.index(), || ()),
            Action::Write(item) => handle.try_write(&item.index()),
            Action::Commit => handle.prepare().map(|prepared| prepared.commit()),
        };
        Ok(match answer {
            Ok(()) => {
                self.granted(txn, action);
                None
            }
            Err(Error::WouldBlock { holder, .. }) => Some(Outcome::Waits(self.by_id[&holder.id()])),
            Err(error) => {
                let cycle = error
                    .cycle()
                    .expect("with no retention limit, only a cycle aborts");
                self.end(txn, cycle.edges().len());
                Some(Outcome::Aborts(
                    cycle.edges().iter().map(|edge| self.link(edge)).collect(),
                ))
            }
        })
    }

    fn granted(&mut self, txn: Txn, action: Action) {
        let client = &mut self.clients[txn.index()];
        client.has_accessed |= action.item().is_some();
        match action {
            Action::Begin => {}
            Action::Read(item) => self.meter.note_read(item),
            Action::Write(item) => {
                if self.holders[item.index()].replace(txn).is_none() {
                    client.written.push(item);
                }
            }
            Action::Commit => {
                for &item in &client.written {
                    self.meter.note_committed_write(item);
                }
                self.end(txn, 0);
            }
            Action::Abort => self.end(txn, 0),
        }
    }

    /// Dropping the handle aborts a transaction that has not committed.
    fn end(&mut self, txn: Txn, links: usize) {
        self.meter.note_end(txn, links);
        let client = &mut self.clients[txn.index()];
        (client.handle, client.ended) = (None, true);
        for item in std::mem::take(&mut client.written) {
            self.holders[item.index()] = None;
            self.released.push_back(item);
        }
    }

    fn link(&self, edge: &Edge) -> Link {
        Link {
            from: self.by_id[&edge.from().id()],
            to: self.by_id[&edge.to().id()],
            kind: edge.kind(),
            item: edge
                .key()
                .and_then(|index| index.parse().ok())
                .map(Item::new),
        }
    }
}
