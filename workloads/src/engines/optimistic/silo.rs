//! `occ`: the commit protocol of Silo (Tu et al., SOSP 2013).
//!
//! A row's word is the id of its last writer. Epochs are left out: they serve logging,
//! snapshots and reclamation, and this table needs none of them.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::Backoff;

use super::{Footprint, LOCKED, Protocol};
use crate::engine::{Attempt, Stop};

pub(in crate::engines) struct Silo;

impl Protocol for Silo {
    fn commit(footprint: &mut Footprint<'_>) -> Attempt<()> {
        // Locking in one order rules out deadlock.
        footprint.writes.sort_unstable_by_key(|write| write.key);
        for write in &footprint.writes {
            let backoff = Backoff::new();
            while !write.row.try_lock() {
                backoff.snooze();
            }
        }
        footprint.finish(validate(footprint))
    }
}

/// Returns an id above every one that the transaction saw, if no row it read has changed.
fn validate(footprint: &Footprint<'_>) -> Attempt<u64> {
    let mut newest = 0;
    for write in &footprint.writes {
        if write.row.word.load(Relaxed) != write.word | LOCKED {
            return Err(Stop::Conflict);
        }
        newest = newest.max(write.word);
    }
    for read in &footprint.reads {
        let word = read.row.word.load(SeqCst);
        if word != read.word && !(word == read.word | LOCKED && footprint.writes_to(read.row)) {
            return Err(Stop::Conflict);
        }
        newest = newest.max(read.word);
    }
    Ok(newest + 1)
}
