//! Tracing events.

use tracing::Level;

use crate::support::db::Calls;
use crate::support::events::events_of;
use crate::support::front_end::{FrontEnd, on};

#[test]
fn events_tell_a_conflict_from_begin_to_abort() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(1, 0);
        let mut story = None;
        let events = events_of(|| {
            let [mut loser, mut winner] = [(); 2].map(|()| db.begin(Calls::ReturnAtOnce));
            let ids = [loser.id(), winner.id()].map(|id| id.get().to_string());
            loser.get(0).unwrap();
            winner.add(0, 1).and_then(|()| winner.commit()).unwrap();
            story = Some((
                ids,
                loser
                    .set(0, None)
                    .and_then(|()| loser.commit())
                    .unwrap_err(),
            ));
        });
        let ([loser, winner], error) = story.unwrap();
        let told = Vec::from_iter(events.iter().map(|event| {
            let who = event.fields.get("txn").or(event.fields.get("from"));
            (event.fields["message"].as_str(), who.unwrap())
        }));
        let expected = [
            ("begin", &loser),
            ("begin", &winner),
            ("edge", &loser),
            ("commit", &winner),
            ("failed", &loser),
            ("abort", &loser),
        ];
        assert_eq!(told, expected);
        assert_eq!(events[2].fields["to"], winner);
        assert_eq!(events[2].fields["kind"], "read-write");
        assert_eq!(events[4].fields["error"], error.to_string());
        assert!(
            events.iter().all(|event| event.level >= Level::DEBUG),
            "nothing here is a warning"
        );
    });
}

#[test]
fn a_wait_names_the_holder() {
    on(FrontEnd::ALL, |front_end| {
        let db = front_end.filled(1, 0);
        // A claim's wait ends by itself, and a wait for a write does not.
        let calls = if front_end == FrontEnd::Scheduler {
            Calls::ReturnAtOnce
        } else {
            Calls::Block
        };
        let [mut holder, mut waiter] = [(); 2].map(|()| db.begin(calls));
        holder.claim(0).unwrap();
        let events = events_of(|| drop(waiter.claim(0)));
        let wait = events
            .iter()
            .find(|event| event.fields["message"] == "wait")
            .unwrap();
        assert_eq!(wait.fields["txn"], waiter.id().get().to_string());
        assert_eq!(wait.fields["holder"], holder.id().get().to_string());
    });
}
