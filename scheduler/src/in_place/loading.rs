//! A read, from its request to the end of its load.
//!
//! The futures here state that they are `Send`, so that a caller's future can prove it for
//! [any key](crate::raw::KnownSend).

use super::obstacle::Wait;
use super::range_read::Stretch;
use super::state::{Caller, InPlace};
use crate::progress::Mode;
use crate::ranges::{Direction, Span};
use crate::txn::Txn;
use crate::{Error, Key};

/// A guard around a read and its load. Dropping it ends the load, so that writers can go on even
/// after a panic or a cancelled future.
pub(crate) struct Loading<'t, K: Key>(pub(crate) &'t mut Txn<InPlace<K>>);

impl<K: Key> Drop for Loading<'_, K> {
    #[inline]
    fn drop(&mut self) {
        self.0.workspace().record.finish_load();
    }
}

impl<K: Key> InPlace<K> {
    /// Cuts the caller's finished range reads down to what they passed, if so many ranges are
    /// registered that this is worth while.
    pub(crate) fn narrow_ranges(&self, caller: &mut Caller<K>) {
        caller.footprint.ranges.narrow_if_crowded(&self.ranges);
    }
}

impl<K: Key> Loading<'_, K> {
    /// Grants a read of `key`, in a task.
    pub(crate) fn key_async(&mut self, key: K) -> impl Future<Output = Result<(), Error>> + Send {
        let (protocol, caller) = self.0.parts();
        protocol.access_async(caller, key, Mode::Read)
    }

    /// Grants a read of all of `span`.
    pub(crate) fn range(
        &mut self,
        span: &Span<K>,
        wait: Wait,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let (protocol, caller) = self.0.parts();
        protocol.read_range(caller, span, wait)
    }

    /// Grants a read of the [first stretch](InPlace::read_stretch) of `rest`.
    pub(crate) fn stretch(
        &mut self,
        rest: &Span<K>,
        direction: Direction,
        wait: Wait,
    ) -> impl Future<Output = Result<Stretch<K>, Error>> + Send {
        let (protocol, caller) = self.0.parts();
        protocol.read_stretch(caller, rest, direction, wait)
    }
}
