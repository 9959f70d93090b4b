//! Decoding a table's rows on every core.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::thread::{self, Scope};

use parking_lot::Mutex;

use crate::Error;
use crate::encoding::{Job, Stack, on_loader_thread, with_enough_stack};
use crate::file::{Bytes, Rows, TableContents};
use crate::tuning::CHUNK_BYTES;

/// The bytes of some rows' keys and values.
pub(crate) type Chunk<'c> = dyn Iterator<Item = (&'c [u8], &'c [u8])> + 'c;

struct Loading<'t, T, D, C> {
    row_size: usize,
    decode: D,
    progress: Mutex<Progress<'t>>,
    collector: Mutex<Collector<T, C>>,
}

struct Collector<T, C> {
    collect: C,
    chunks_collected: usize,
    /// The chunks that were decoded before an earlier one, by their numbers.
    early: BTreeMap<usize, T>,
}

impl<T, C: FnMut(T)> Collector<T, C> {
    fn add(&mut self, number: usize, chunk: T) {
        self.early.insert(number, chunk);
        while let Some(next) = self.early.remove(&(self.chunks_collected + 1)) {
            self.chunks_collected += 1;
            (self.collect)(next);
        }
    }
}

struct Progress<'t> {
    rest: Rows<'t>,
    chunks_taken: usize,
    spare_cores: Option<usize>,
    /// The earliest chunk that has failed, so that the error does not depend on timing.
    failure: Option<(usize, Error)>,
}

/// Passes each chunk of the table's rows to `decode`, and the results to `collect` in the order of
/// the chunks. Neither runs on the caller's thread, whose stack may be small.
pub(crate) fn load<T: Send>(
    table: &TableContents<'_>,
    row_size: usize,
    decode: impl Fn(&mut Chunk<'_>, &Stack) -> Result<T, Error> + Sync,
    collect: impl FnMut(T) + Send,
) -> Result<(), Error> {
    let loading = Loading {
        row_size,
        decode,
        progress: Mutex::new(Progress {
            rest: table.rows()?,
            chunks_taken: 0,
            spare_cores: None,
            failure: None,
        }),
        collector: Mutex::new(Collector {
            collect,
            chunks_collected: 0,
            early: BTreeMap::new(),
        }),
    };
    on_loader_thread(|stack_bytes| thread::scope(|scope| loading.work(scope, stack_bytes)))
        .map_err(Error::Io)?;
    let failure = loading.progress.lock().failure.take();
    failure.map_or(Ok(()), |(_, error)| Err(error))
}

impl<'t> Progress<'t> {
    /// The next rows, and whether there may be more. Each takes `row_size` bytes once decoded,
    /// besides what it owns.
    fn take_chunk(
        &mut self,
        row_size: usize,
    ) -> Result<(Vec<(Bytes<'t>, Bytes<'t>)>, bool), Error> {
        let (mut chunk, mut bytes) = (Vec::new(), 0);
        for row in self.rest.by_ref() {
            let (key, value) = row?;
            bytes += row_size + key.len() + value.len();
            chunk.push((key, value));
            if bytes >= CHUNK_BYTES {
                return Ok((chunk, true));
            }
        }
        Ok((chunk, false))
    }

    fn take_core(&mut self) -> bool {
        let others = || thread::available_parallelism().map_or(1, NonZero::get) - 1;
        let spare = self.spare_cores.get_or_insert_with(others);
        spare.checked_sub(1).map(|fewer| *spare = fewer).is_some()
    }

    fn fail(&mut self, chunk: usize, error: Error) {
        if (self.failure.as_ref()).is_none_or(|(earliest, _)| chunk < *earliest) {
            self.failure = Some((chunk, error));
        }
    }
}

impl<T, D, C> Loading<'_, T, D, C>
where
    T: Send,
    D: Fn(&mut Chunk<'_>, &Stack) -> Result<T, Error> + Sync,
    C: FnMut(T) + Send,
{
    /// Takes chunks until there are none. While there are more, it starts a thread for each spare
    /// core.
    fn work<'s>(&'s self, scope: &'s Scope<'s, '_>, stack_bytes: usize) {
        loop {
            let mut progress = self.progress.lock();
            if progress.failure.is_some() {
                return;
            }
            progress.chunks_taken += 1;
            let number = progress.chunks_taken;
            let (chunk, has_more) = match progress.take_chunk(self.row_size) {
                Ok(taken) => taken,
                Err(error) => return progress.fail(number, error),
            };
            let starts_helper = has_more && progress.take_core();
            drop(progress);
            if starts_helper {
                // The others do the share of a thread that cannot be started.
                let builder = thread::Builder::new().stack_size(stack_bytes);
                drop(builder.spawn_scoped(scope, move || self.work(scope, stack_bytes)));
            }
            let decoded = with_enough_stack(Job::Load { stack_bytes }, |stack| {
                let mut bytes = chunk.iter().map(|(key, value)| (&**key, &**value));
                (self.decode)(&mut bytes, stack)
            });
            match decoded.map_err(Error::Io).flatten() {
                Ok(decoded) => self.collector.lock().add(number, decoded),
                Err(error) => return self.progress.lock().fail(number, error),
            }
            if !has_more {
                return;
            }
        }
    }
}
