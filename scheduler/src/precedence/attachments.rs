//! State that the layers above keep in a transaction's record, in types that the core does not
//! know.
//!
//! Other threads sometimes need more of a transaction than its edges: its priority, say, or what it
//! is waiting for. The module that owns such state declares a private type for it, and attaches a
//! value of that type to the record. Most transactions never get one, and so pay for none.

use std::any::Any;

use smallvec::SmallVec;

use super::phase::Phase;
use crate::TxnId;

/// A type of which a record holds at most one value, under the record's latch.
pub(crate) trait Attachment: Any + Send {
    /// Called under the record's latch when the transaction `id` commits, leaves the graph or goes
    /// to sleep.
    fn phase_changed(&mut self, _id: TxnId, _phase: Phase) {}
}

/// The values that are attached to one record.
#[derive(Default)]
pub(crate) struct Attachments(SmallVec<[Box<dyn Attachment>; 1]>);

impl Attachments {
    pub(crate) fn get<A: Attachment>(&self) -> Option<&A> {
        (self.0.iter()).find_map(|attached| (&**attached as &dyn Any).downcast_ref())
    }

    /// The record's value of type `A`, which is first attached as its default if there is none.
    pub(crate) fn get_mut<A: Attachment + Default>(&mut self) -> &mut A {
        if self.get::<A>().is_none() {
            self.0.push(Box::new(A::default()));
        }
        (self.0.iter_mut())
            .find_map(|attached| (&mut **attached as &mut dyn Any).downcast_mut())
            .expect("just attached")
    }

    /// Calls [`Attachment::phase_changed`] on each value.
    pub(super) fn tell_of_phase(&mut self, id: TxnId, phase: Phase) {
        (self.0.iter_mut()).for_each(|attached| attached.phase_changed(id, phase));
    }
}
