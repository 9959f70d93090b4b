//! Preparing and committing a transaction whose writes are in place already.

use std::time::Instant;

use super::obstacle::{ObstacleKind, Wait};
use super::state::{Caller, InPlace};
use super::wounding::{predecessor_with_priority, set_prepared};
use crate::contention::WaitCause;
use crate::progress::Holds;
use crate::txn::Txn;
use crate::{Error, Key};

impl<K: Key> Txn<InPlace<K>> {
    /// The fast path of a commit. Returns false, having changed nothing, if the transaction has
    /// failed or prepared, or if its record was ever latched, as it is for an edge or a wait.
    #[inline(always)]
    pub(crate) fn commit_uncontended(&mut self) -> bool {
        let (protocol, caller) = self.parts();
        let has_committed =
            caller.is_running() && protocol.core.commit_uncontended(&caller.record).is_some();
        if has_committed {
            self.finish_uncontended();
        }
        has_committed
    }

    /// Commits a transaction that is running or prepared. A failed transaction gets its error, and
    /// one that has committed already gets `Ok`.
    pub(crate) async fn commit_contended(&mut self, wait: Wait) -> Result<(), Error> {
        let (protocol, caller) = self.parts();
        if caller.is_running() {
            let outcome = wait_for_predecessors_with_priority(protocol, caller, wait).await;
            // Nothing can happen between here and the commit point, so there is no need to prepare.
            let outcome = outcome.and_then(|()| protocol.core.commit(&caller.record));
            let point = caller.finish_step(protocol, outcome)?;
            self.finish_commit(point);
        } else if !caller.status.committed {
            self.prepare(wait).await?;
            self.commit_prepared();
        }
        Ok(())
    }

    /// Makes sure that [`Self::commit_prepared`] cannot fail, and closes the transaction to further
    /// accesses. Preparing twice does no harm.
    pub(crate) async fn prepare(&mut self, wait: Wait) -> Result<(), Error> {
        let (protocol, caller) = self.parts();
        if caller.status.committed || caller.status.failure != Some(Error::Closed) {
            caller.start_step()?;
            let outcome = wait_for_predecessors_with_priority(protocol, caller, wait).await;
            if outcome.is_ok() {
                set_prepared(&caller.record);
                // This fails if the transaction has been evicted, which `finish_step` reports.
                caller.record.start_writing();
            }
            caller.finish_step(protocol, outcome)?;
            caller.status.failure = Some(Error::Closed);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn commit_prepared(&mut self) {
        let (protocol, caller) = self.parts();
        if protocol.core.commit_uncontended(&caller.record).is_some() {
            return self.finish_uncontended();
        }
        let point = protocol.core.commit(&caller.record);
        self.finish_commit(point.expect("a prepared transaction is never evicted"));
    }
}

/// Holds an attempt's commit back while it follows a transaction that has priority. That happens if
/// one of its calls added the edge and then gave up waiting. Once the attempt had committed, it
/// could no longer be wounded to break a cycle through that transaction.
async fn wait_for_predecessors_with_priority<K: Key>(
    protocol: &InPlace<K>,
    caller: &mut Caller<K>,
    wait: Wait,
) -> Result<(), Error> {
    let (me, mut holds) = (&caller.record, Holds::default());
    while me.was_latched()
        && me.is_attempt()
        && let Some((earlier, held)) = predecessor_with_priority(me, holds)
    {
        holds.count_one();
        tracing::trace!(target: "sgt", txn = me.id().0, holder = earlier.id().0, "wait");
        let Wait { mode, deadline } = wait.in_call_of(me);
        let obstacle = ObstacleKind::Priority(held).of(&earlier);
        let _awaiting = obstacle.start_awaiting(&[me]);
        let (waiter, began) = (protocol.timer.waiter(mode), Instant::now());
        let has_ended = obstacle.wait(waiter, &[me], deadline, || false).await;
        (caller.status.costs).add_wait(WaitCause::Priority, began.elapsed());
        if !has_ended {
            return Err(earlier.as_obstacle(deadline));
        }
    }
    Ok(())
}
