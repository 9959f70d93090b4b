//! The list-append workload of adya, an independent checker of isolation, on every front end.
//!
//! Transactions append unique elements to lists and read whole lists back. From what the clients saw, and
//! nothing else, adya infers the order of the transactions and looks for a cycle.

mod client;
mod fronts;
mod history;
mod in_memory;
mod kills;
mod pace;

/// How many times longer than usual the tests run: the environment's `SGT_EFFORT`, or 1.
fn effort() -> u64 {
    std::env::var("SGT_EFFORT").map_or(1, |text| {
        let effort = text.parse().ok().filter(|&effort| effort > 0);
        effort.expect("SGT_EFFORT must be a whole number from 1")
    })
}
