//! `occ`: the commit protocol of Silo (Tu et al., SOSP 2013).
//!
//! A row's word is the id of its last writer. Epochs are left out: they serve logging,
//! snapshots and reclamation, and this table needs none of them.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::Backoff;

use super::{LOCKED, Protocol, ReadWriteSet};
use crate::engine::{Attempt, Stop};

pub(in crate::engines) struct Silo;

impl Protocol for Silo {
    fn commit(set: &mut ReadWriteSet<'_>) -> Attempt<()> {
        // Locking in one order rules out deadlock.
        set.writes.sort_unstable_by_key(|write| write.key);
        for write in &set.writes {
            let backoff = Backoff::new();
            while !write.row.try_lock() {
                backoff.snooze();
            }
        }
        set.finish(validate(set))
    }
}

/// Returns an id above every one that the transaction saw, if no row it read has changed.
fn validate(set: &ReadWriteSet<'_>) -> Attempt<u64> {
    let mut newest = 0;
    for write in &set.writes {
        if write.row.word.load(Relaxed) != write.word | LOCKED {
            return Err(Stop::Conflict);
        }
        newest = newest.max(write.word);
    }
    for read in &set.reads {
        let word = read.row.word.load(SeqCst);
        if word != read.word && !(word == read.word | LOCKED && set.writes_to(read.row)) {
            return Err(Stop::Conflict);
        }
        newest = newest.max(read.word);
    }
    Ok(newest + 1)
}
