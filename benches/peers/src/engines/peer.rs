//! What the adapters of other libraries have in common.

use sgt_workloads::Error;
use sgt_workloads::engine::{Engine, Request, Session, Table, Txn, Value};

/// An engine that keeps no state for each thread.
pub trait Peer: Sync + Sized + 'static {
    fn new(table: Table) -> Result<Self, Error>;

    fn execute(&self, request: &Request<'_>) -> Result<(), Error>;

    /// Collects garbage that the library leaves to its caller. This is not timed.
    fn tidy(&self) {}
}

struct Shared<P>(P);

pub(super) fn open<P: Peer>(table: Table) -> Result<Box<dyn Engine>, Error> {
    Ok(Box::new(Shared(P::new(table)?)))
}

impl<P: Peer> Engine for Shared<P> {
    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(self)
    }

    fn tidy(&self) {
        self.0.tidy();
    }
}

impl<P: Peer> Session for &Shared<P> {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        self.0.execute(request)
    }
}

/// Repeats `attempt` until it returns true. The stores have no retry loop of their own, and
/// without the yield they collapse when threads outnumber cores.
pub(super) fn until_committed(
    mut attempt: impl FnMut() -> Result<bool, Error>,
) -> Result<(), Error> {
    while !attempt()? {
        std::thread::yield_now();
    }
    Ok(())
}

/// Runs a request in a transaction whose operations cannot conflict.
pub(super) fn run_to_end(request: &Request<'_>, txn: &mut dyn Txn) {
    request.run(txn).expect("no operation was refused");
}

/// The value in a byte store's row.
pub(super) fn decode(bytes: &[u8]) -> Value {
    Value::from_le_bytes(bytes.try_into().expect("a row has eight bytes"))
}
