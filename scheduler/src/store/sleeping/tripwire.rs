//! A transaction that only reads and then sleeps.

use super::read_set::ReadSet;
use crate::Error;
use crate::mvcc::Mvcc;
use crate::precedence::{Kind, Phase};
use crate::retry::Engine;
use crate::txn::Txn;
use crate::wait::Sleep;

/// A write to anything that it has read asks for an edge from it, which *trips* it: it is aborted,
/// and its waiters are woken. So it never precedes a commit, and holds back no commit or version.
pub(crate) struct Tripwire(Txn<Mvcc>);

impl Tripwire {
    fn begin(engine: &Engine<Mvcc>) -> Self {
        let mut txn = engine.begin(Kind::Bare);
        txn.parts().1.status.is_internal = true;
        Self(txn)
    }

    /// Sets a tripwire over all of `reads`, and also returns how many rows they have now. Returns
    /// `None` if one of them changed meanwhile.
    pub(super) fn over(engine: &Engine<Mvcc>, reads: &ReadSet) -> Option<(Self, usize)> {
        let mut wire = Self::begin(engine);
        let rows = reads.read_again(&mut wire.0, None).ok()?;
        Some((wire.set()?, rows))
    }

    /// Like [`Self::over`], but only a write to one of the rows trips it, and not an insert.
    pub(super) fn over_rows(engine: &Engine<Mvcc>, reads: &ReadSet) -> Option<(Self, usize)> {
        let [mut all, mut wire] = [(); 2].map(|()| Self::begin(engine));
        let rows = reads.read_again(&mut all.0, Some(&mut wire.0)).ok()?;
        Some((wire.set()?, rows))
    }

    fn set(self) -> Option<Self> {
        self.0.workspace().record.start_sleeping().then_some(self)
    }

    pub(super) fn is_tripped(&self) -> bool {
        self.0.workspace().record.phase() != Phase::Sleeping
    }

    /// Waits until it is tripped. Returns false at the deadline.
    pub(crate) async fn wait(&self, sleep: Sleep<'_>) -> Result<bool, Error> {
        let event = self.0.workspace().record.watch();
        sleep.until(event, || self.is_tripped()).await
    }
}
