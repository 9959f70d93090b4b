//! Collects the tracing events of one thread.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Once;

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Level, Metadata, Subscriber};

#[derive(Debug)]
pub(crate) struct Event {
    pub(crate) level: Level,
    pub(crate) fields: BTreeMap<&'static str, String>,
}

thread_local!(static EVENTS: RefCell<Option<Vec<Event>>> = const { RefCell::new(None) });

/// The events with the target `sgt` that `work` causes on this thread.
pub(crate) fn events_of(work: impl FnOnce()) -> Vec<Event> {
    EVENTS.set(Some(Vec::new()));
    work();
    EVENTS.take().unwrap()
}

/// One subscriber serves the process: `tracing` caches across threads whether anybody listens.
pub(super) fn subscribe() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        tracing::subscriber::set_global_default(Collector).unwrap();
        tracing::callsite::rebuild_interest_cache();
    });
}

struct Collector;

impl Subscriber for Collector {
    fn register_callsite(&self, _: &Metadata<'_>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        EVENTS.try_with(|events| events.borrow().is_some()) == Ok(true)
            && metadata.target() == "sgt"
    }

    fn event(&self, event: &tracing::Event<'_>) {
        let (level, mut fields) = (*event.metadata().level(), BTreeMap::new());
        event.record(&mut |field: &Field, value: &dyn Debug| {
            fields.insert(field.name(), format!("{value:?}"));
        });
        EVENTS.with_borrow_mut(|events| events.as_mut().unwrap().push(Event { level, fields }));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
