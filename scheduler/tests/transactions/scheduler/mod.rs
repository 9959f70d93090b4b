//! `Scheduler`.

mod exhaustive;
