//! `tictoc`: the protocol of TicToc (Yu et al., SIGMOD 2016), with its no-wait locking and
//! preemptive aborts.
//!
//! A row's word says over which logical times its value is valid, and a transaction commits at
//! a time when all it read was valid. That time may lie before the commit of a transaction that
//! has already finished, so the protocol is serializable but not strictly so.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::Backoff;

use super::{LOCKED, Protocol, Read, ReadWriteSet};
use crate::engine::{Attempt, Stop};

// Below the lock bit, 15 bits of span above 48 bits of write time.
const TIME_BITS: u32 = 48;
const MAX_SPAN: u64 = (1 << 15) - 1;

fn written_at(word: u64) -> u64 {
    word & ((1 << TIME_BITS) - 1)
}

fn valid_until(word: u64) -> u64 {
    written_at(word) + ((word & !LOCKED) >> TIME_BITS)
}

/// `word`, valid until `time`. A span that does not fit moves the write time up.
fn extended(word: u64, time: u64) -> u64 {
    let span = (time - written_at(word)).min(MAX_SPAN);
    span << TIME_BITS | (time - span)
}

pub(in crate::engines) struct TicToc;

impl Protocol for TicToc {
    fn commit(set: &mut ReadWriteSet<'_>) -> Attempt<()> {
        let backoff = Backoff::new();
        loop {
            if has_stale_write(set) {
                return Err(Stop::Conflict);
            }
            if try_lock_all(set) {
                return set.finish(validate(set));
            }
            backoff.snooze();
        }
    }
}

/// Whether a row to update has changed, so that locking is pointless.
fn has_stale_write(set: &ReadWriteSet<'_>) -> bool {
    let mut writes = set.writes.iter();
    writes.any(|write| written_at(write.row.word.load(Relaxed)) != written_at(write.word))
}

/// Takes every lock or none, so no lock is held while waiting and no order is needed.
fn try_lock_all(set: &ReadWriteSet<'_>) -> bool {
    let writes = &set.writes;
    let Some(refused) = writes.iter().position(|write| !write.row.try_lock()) else {
        return true;
    };
    for write in &writes[..refused] {
        write.row.unlock();
    }
    false
}

/// Returns the commit time, if everything that was read is valid then.
fn validate(set: &ReadWriteSet<'_>) -> Attempt<u64> {
    let reads = set.reads.iter();
    let mut time = reads.map(|read| written_at(read.word)).max().unwrap_or(0);
    for write in &set.writes {
        let word = write.row.word.load(Relaxed);
        if written_at(word) != written_at(write.word) {
            return Err(Stop::Conflict);
        }
        time = time.max(valid_until(word) + 1);
    }
    for read in &set.reads {
        if valid_until(read.word) < time {
            extend(set, read, time)?;
        }
    }
    Ok(time)
}

/// Makes the value that was read valid until `time`.
fn extend(set: &ReadWriteSet<'_>, read: &Read<'_>, time: u64) -> Attempt<()> {
    let mut word = read.row.word.load(SeqCst);
    loop {
        if written_at(word) != written_at(read.word) {
            return Err(Stop::Conflict);
        }
        if valid_until(word) >= time {
            return Ok(());
        }
        if word & LOCKED != 0 {
            return match set.writes_to(read.row) {
                true => Ok(()),
                false => Err(Stop::Conflict),
            };
        }
        match (read.row.word).compare_exchange(word, extended(word, time), SeqCst, SeqCst) {
            Ok(_) => return Ok(()),
            Err(newer) => word = newer,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_span_moves_the_write_time() {
        assert_eq!(
            (written_at(extended(5, 9)), valid_until(extended(5, 9))),
            (5, 9)
        );
        let word = extended(5, 100_000);
        assert_eq!(written_at(word), 100_000 - MAX_SPAN);
        assert_eq!(valid_until(word | LOCKED), 100_000);
    }
}
