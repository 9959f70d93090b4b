//! Waiting for a latch, whose holder wakes nobody.

use std::time::Duration;

use crate::MODELLED;
use crate::sync::{sleep, spin_loop, yield_now};

/// Calls `take` until it gets its latch. It sleeps between polls if the holder is slow or has lost
/// its core.
pub(super) fn poll<R>(take: impl Fn() -> Option<R>) -> R {
    let mut polls = 0_u32;
    loop {
        if let Some(taken) = take() {
            return taken;
        }
        match polls {
            _ if MODELLED => yield_now(),
            ..32 => (0..2 + polls / 2).for_each(|_| spin_loop()),
            32..40 => yield_now(),
            _ => sleep(Duration::from_micros(1 << (polls - 36).min(10))),
        }
        polls = polls.saturating_add(1);
    }
}
