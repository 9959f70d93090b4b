//! Waiting that knows no transaction.

mod gate;
pub(crate) mod stalls;

pub(crate) use gate::{Gate, Turn};
