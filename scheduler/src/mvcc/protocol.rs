//! What the layers below need from this protocol.

use std::sync::Arc;

use super::any_part::AnyPart;
use super::footprint::Footprint;
use super::stamping::Stamps;
use super::state::Mvcc;
use crate::precedence::{Added, Core, Record, Stamp};
use crate::progress::TouchedKeys;
use crate::retention::{Releasing, Retention};
use crate::txn::Protocol;
use crate::wait::Timer;

impl Protocol for Mvcc {
    const READS_CAN_WAIT: bool = true;
    const HAS_SNAPSHOTS: bool = true;

    fn timer(&self) -> &Timer {
        &self.timer
    }

    fn touched(&self, _: &Record, footprint: &Footprint) -> TouchedKeys {
        let mut touched = TouchedKeys::default();
        (footprint.parts()).for_each(|part| part.add_touched(&mut touched));
        touched
    }

    fn ranges_written_into(footprint: &Footprint) -> Vec<String> {
        (footprint.parts().filter_map(AnyPart::range_written_into)).collect()
    }

    fn could_be_declared(footprint: &Footprint) -> bool {
        !footprint.has_written()
    }

    fn keys(footprint: &Footprint) -> usize {
        footprint.parts().map(AnyPart::keys).sum()
    }
}

impl Releasing for Mvcc {
    type Footprint = Footprint;
    type Stamps = Stamps;

    #[inline]
    fn core(&self) -> &Core {
        &self.core
    }

    #[inline]
    fn retention(&self) -> &Retention {
        &self.retention
    }

    fn note_retained(&self, footprint: &mut Footprint) {
        (footprint.slots().iter_mut()).for_each(|slot| slot.part.note_retained(&self.core));
    }

    fn take_retained(footprint: &mut Footprint) -> (Footprint, usize) {
        footprint.take_retained()
    }

    #[inline(always)]
    fn release(&self, record: &Arc<Record>, footprint: &mut Footprint, stamp: Stamp) -> Added {
        footprint.release(&self.core, record, stamp)
    }

    fn sweep(&self, stamps: &mut Stamps) {
        stamps.sweep(&self.core);
    }
}
