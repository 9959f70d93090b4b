//! Collects the tracing events of one thread.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Once;
use std::sync::mpsc::Sender;

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Level, Metadata, Subscriber};

#[derive(Debug)]
pub struct Event {
    pub level: Level,
    pub fields: BTreeMap<&'static str, String>,
}

thread_local!(static EVENTS: RefCell<Option<Vec<Event>>> = const { RefCell::new(None) });

thread_local!(static WAITS: RefCell<Option<Sender<()>>> = const { RefCell::new(None) });

/// Sends to `waits` each time that a transaction of this thread is about to wait.
pub fn report_waits(waits: Sender<()>) {
    WAITS.set(Some(waits));
}

/// The events with the target `sgt` that `work` causes on this thread.
pub fn events_of(work: impl FnOnce()) -> Vec<Event> {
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
        let wants_all = EVENTS.try_with(|events| events.borrow().is_some()) == Ok(true);
        let wants_waits = WAITS.try_with(|waits| waits.borrow().is_some()) == Ok(true);
        let is_wait = metadata.fields().field("holder").is_some();
        (wants_all || (wants_waits && is_wait)) && metadata.target() == "sgt"
    }

    fn event(&self, event: &tracing::Event<'_>) {
        let (level, mut fields) = (*event.metadata().level(), BTreeMap::new());
        event.record(&mut |field: &Field, value: &dyn Debug| {
            fields.insert(field.name(), format!("{value:?}"));
        });
        if fields["message"] == "wait" {
            WAITS.with_borrow(|waits| waits.as_ref().map(|waits| waits.send(())));
        }
        EVENTS
            .with_borrow_mut(|events| events.as_mut().map(|all| all.push(Event { level, fields })));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
