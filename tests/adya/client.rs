//! Clients that run adya's transactions on a front end, each time in another way, and some of them slowly.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use adya::r#gen::{Rng, TxnOp};
use adya::run::{Client, Outcome};
use sgt::Error;

use crate::fronts::{Append, Driver, Front, List, ListId, Reading, Writing};
use crate::pace::Pace;

pub(crate) const CLIENTS: usize = 8;

/// For each client, the most commits by others that it waits for after an operation.
const LONGEST_PAUSES: [u64; CLIENTS] = [0, 0, 0, 0, 1, 2, 20, 60];

/// The chance that a client with no pauses waits for one commit anyway. That frees its core, so the others get
/// to run even if the whole round would fit in one time slice.
const HESITATION: f64 = 0.03;

/// What the clients of one front end share.
pub(crate) struct Clients {
    front: Arc<dyn Front>,
    seed: u64,
    connected: AtomicU64,
    pace: Pace,
    past_the_limit: AtomicU64,
}

impl Clients {
    pub(crate) fn new(front: Arc<dyn Front>, seed: u64) -> Arc<Self> {
        Arc::new(Self {
            front,
            seed,
            connected: AtomicU64::new(0),
            pace: Pace::default(),
            past_the_limit: AtomicU64::new(0),
        })
    }

    /// Any [`CLIENTS`] clients in a row have each of the [`LONGEST_PAUSES`].
    pub(crate) fn connect(self: &Arc<Self>) -> ListClient {
        let number = self.connected.fetch_add(1, Relaxed);
        ListClient {
            clients: Arc::clone(self),
            longest_pause: LONGEST_PAUSES[number as usize % CLIENTS],
            rng: Rng::new(self.seed << 8 | number),
        }
    }

    /// How many transactions the retention limit has expired or refused.
    pub(crate) fn past_the_limit(&self) -> u64 {
        self.past_the_limit.load(Relaxed)
    }
}

pub(crate) struct ListClient {
    clients: Arc<Clients>,
    longest_pause: u64,
    rng: Rng,
}

/// The result of each operation, if it is a read.
type Reads = Vec<Option<List>>;

impl ListClient {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.below(choices.len() as u64) as usize]
    }

    fn pause(&mut self) {
        if self.longest_pause > 0 {
            let count = 1 + self.rng.below(self.longest_pause);
            self.clients.pace.pause(count);
        } else if self.rng.chance(HESITATION) {
            self.clients.pace.pause(1);
        }
    }

    fn only_read(&mut self, txn: &mut dyn Reading, ops: &[TxnOp]) -> Result<Reads, Error> {
        let step = |op: &TxnOp| {
            let TxnOp::Read(list) = *op else {
                unreachable!("a declared reader got {op:?}")
            };
            let found = txn.read(ListId(list))?;
            self.pause();
            Ok(Some(found))
        };
        ops.iter().map(step).collect()
    }

    fn read_and_append(&mut self, txn: &mut dyn Writing, ops: &[TxnOp]) -> Result<Reads, Error> {
        let step = |op: &TxnOp| {
            let found = match *op {
                TxnOp::Read(list) => Some(txn.read(ListId(list))?),
                TxnOp::Append(list, element) => {
                    let how = self.pick(&[Append::ReadThenWrite, Append::Claim, Append::Merge]);
                    txn.append(ListId(list), element, how)?;
                    None
                }
                TxnOp::Write(..) => unreachable!("the workload has no registers"),
            };
            self.pause();
            Ok(found)
        };
        ops.iter().map(step).collect()
    }
}

impl Client for ListClient {
    fn txn(&mut self, ops: &[TxnOp]) -> Outcome {
        let clients = Arc::clone(&self.clients);
        let driver = self.pick(&[Driver::Bare, Driver::Helper]);
        let only_reads = ops.iter().all(|op| matches!(op, TxnOp::Read(_)));
        let is_declared = only_reads && self.rng.chance(0.5);
        // A helper may run its body again, and only the last attempt's reads count.
        let mut reads = Reads::new();
        let outcome = if is_declared {
            clients.front.run_read_only(driver, &mut |txn| {
                self.only_read(txn, ops).map(|found| reads = found)
            })
        } else {
            clients.front.run(driver, &mut |txn| {
                self.read_and_append(txn, ops).map(|found| reads = found)
            })
        };
        let Err(error) = outcome else {
            clients.pace.note_commit();
            return Outcome::Ok(reads);
        };
        let may_fail = driver == Driver::Bare && !is_declared;
        assert!(
            matches!(error, Error::Overloaded { .. }) || (may_fail && error.is_retryable()),
            "{driver:?}, declared read-only: {is_declared}: {error}"
        );
        if error.cycle().is_none() {
            clients.past_the_limit.fetch_add(1, Relaxed);
        }
        Outcome::Fail(error.to_string())
    }
}
