//! What the front ends say of themselves: cycles, DOT, counters and tracing events.

mod contention;
mod counters;
mod cycles;
mod dot;
mod events;
