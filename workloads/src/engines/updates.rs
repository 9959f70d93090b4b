//! The ways to read a key and then write it.

/// How an engine performs a read-modify-write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Updates {
    /// It claims the key before it reads, so a second writer waits and need not abort.
    Claiming,
    /// It reads and then writes, as code written for another library does.
    Plain,
    /// It claims the key, except to add to a total, which it merges if it can.
    Merging,
}

#[cfg(test)]
pub(crate) mod tests {
    use std::thread;

    use sgt_scheduler::Error;

    use super::Updates;
    use crate::engine::{Access, Change, Effect, Engine, Request, Table, Txn};

    /// Whether `try_claim`, on another thread, finds its key claimed.
    pub(crate) fn is_claimed(try_claim: impl FnOnce() -> Result<(), Error> + Send) -> bool {
        match thread::scope(|scope| scope.spawn(try_claim).join().unwrap()) {
            Ok(()) => false,
            Err(Error::WouldBlock { .. }) => true,
            Err(error) => panic!("{error}"),
        }
    }

    /// Updates key 0 in each way, and has a rival try to claim it before the commit.
    pub(in crate::engines) fn assert_claims_unless_plain<E: Engine>(
        open: impl Fn(Table, Updates) -> E,
        try_claim: impl Fn(&E) -> Result<(), Error> + Sync,
    ) {
        let (rows, initial) = (1, 7);
        for updates in [Updates::Claiming, Updates::Plain] {
            let engine = open(Table { rows, initial }, updates);
            let body = |txn: &mut dyn Txn| {
                assert_eq!(txn.update(0, Change::Add(1))?, 7);
                assert_eq!(
                    is_claimed(|| try_claim(&engine)),
                    updates == Updates::Claiming
                );
                assert_eq!(txn.read(0)?, 8);
                Ok(Effect::default())
            };
            let request = Request::new(&body, Access::ReadWrite, None);
            engine.session().execute(&request).unwrap();
        }
    }
}
