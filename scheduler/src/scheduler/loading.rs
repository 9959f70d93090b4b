//! A read, from its request to the end of its load.
//!
//! The futures here state that they are `Send`, so that a caller's future can prove it for
//! [any key](crate::raw::KnownSend).

use super::keys::Keys;
use super::range_read::Stretch;
use super::waiting::Wait;
use crate::precedence::Mode;
use crate::ranges::{Direction, Span};
use crate::txn::Txn;
use crate::{Error, Key};

/// Lets writers at the key again, however the load ends.
pub(super) struct Loading<'t, K: Key>(pub(super) &'t mut Txn<Keys<K>>);

impl<K: Key> Drop for Loading<'_, K> {
    #[inline]
    fn drop(&mut self) {
        self.0.workspace().record.finish_load();
    }
}

impl<K: Key> Loading<'_, K> {
    pub(super) fn key_async(&mut self, key: K) -> impl Future<Output = Result<(), Error>> + Send {
        let (keys, caller) = self.0.parts();
        keys.access_async(caller, key, Mode::Read)
    }

    pub(super) fn range(
        &mut self,
        span: &Span<K>,
        wait: Wait,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let (keys, caller) = self.0.parts();
        keys.read_range(caller, span, wait)
    }

    pub(super) fn stretch(
        &mut self,
        rest: &Span<K>,
        direction: Direction,
        wait: Wait,
    ) -> impl Future<Output = Result<Stretch<K>, Error>> + Send {
        let (keys, caller) = self.0.parts();
        keys.read_stretch(caller, rest, direction, wait)
    }
}
