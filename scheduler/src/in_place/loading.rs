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

/// Lets writers at the key again, however the load ends.
pub(crate) struct Loading<'t, K: Key>(pub(crate) &'t mut Txn<InPlace<K>>);

impl<K: Key> Drop for Loading<'_, K> {
    #[inline]
    fn drop(&mut self) {
        self.0.workspace().record.finish_load();
    }
}

impl<K: Key> InPlace<K> {
    /// Lets a transaction that has made many range reads cut them down to what they passed.
    pub(crate) fn narrow_ranges(&self, caller: &mut Caller<K>) {
        caller.footprint.ranges.narrow_if_crowded(&self.ranges);
    }
}

impl<K: Key> Loading<'_, K> {
    pub(crate) fn key_async(&mut self, key: K) -> impl Future<Output = Result<(), Error>> + Send {
        let (keys, caller) = self.0.parts();
        keys.access_async(caller, key, Mode::Read)
    }

    pub(crate) fn range(
        &mut self,
        span: &Span<K>,
        wait: Wait,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let (keys, caller) = self.0.parts();
        keys.read_range(caller, span, wait)
    }

    pub(crate) fn stretch(
        &mut self,
        rest: &Span<K>,
        direction: Direction,
        wait: Wait,
    ) -> impl Future<Output = Result<Stretch<K>, Error>> + Send {
        let (keys, caller) = self.0.parts();
        keys.read_stretch(caller, rest, direction, wait)
    }
}
