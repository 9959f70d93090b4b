//! Decoding a table's rows on every core.

use std::num::NonZero;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, Scope};

use redb::{AccessGuard, Range, ReadableTable};

use crate::Error;
use crate::encoding::{Job, Stack, on_loader_thread, with_enough_stack};
use crate::file::Rows;

/// Enough work for a thread, and little memory beside a table that takes several.
const CHUNK_BYTES: usize = 128 << 10;

type Stored<'t> = AccessGuard<'t, &'static [u8]>;

/// The bytes of some rows' keys and values.
pub(crate) type Chunk<'c> = dyn Iterator<Item = (&'c [u8], &'c [u8])> + 'c;

struct Loading<'t, D, C> {
    row_size: usize,
    decode: D,
    progress: Mutex<Progress<'t>>,
    collect: Mutex<C>,
}

struct Progress<'t> {
    rest: Range<'t, &'static [u8], &'static [u8]>,
    chunks_taken: usize,
    spare_cores: Option<usize>,
    /// The earliest chunk that has failed, so that the error does not depend on timing.
    failure: Option<(usize, Error)>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Passes each chunk of `rows` to `decode`, and the results to `collect`, in no particular order. Neither runs on the
/// caller's thread, whose stack may be small.
pub(crate) fn load<T: Send>(
    rows: &Rows,
    row_size: usize,
    decode: impl Fn(&mut Chunk<'_>, &Stack) -> Result<T, Error> + Sync,
    collect: impl FnMut(T) + Send,
) -> Result<(), Error> {
    let loading = Loading {
        row_size,
        decode,
        progress: Mutex::new(Progress {
            rest: rows.iter().map_err(Error::from_redb)?,
            chunks_taken: 0,
            spare_cores: None,
            failure: None,
        }),
        collect: Mutex::new(collect),
    };
    on_loader_thread(|stack_bytes| thread::scope(|scope| loading.work(scope, stack_bytes)))
        .map_err(Error::Io)?;
    let failure = lock(&loading.progress).failure.take();
    failure.map_or(Ok(()), |(_, error)| Err(error))
}

impl<'t> Progress<'t> {
    /// The next rows, and whether there may be more. Each takes `row_size` bytes once decoded, besides what it owns.
    fn take_chunk(
        &mut self,
        row_size: usize,
    ) -> Result<(Vec<(Stored<'t>, Stored<'t>)>, bool), Error> {
        let (mut chunk, mut bytes) = (Vec::new(), 0);
        for row in self.rest.by_ref() {
            let (key, value) = row.map_err(Error::from_redb)?;
            bytes += row_size + key.value().len() + value.value().len();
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

impl<T, D, C> Loading<'_, D, C>
where
    T: Send,
    D: Fn(&mut Chunk<'_>, &Stack) -> Result<T, Error> + Sync,
    C: FnMut(T) + Send,
{
    /// Takes chunks until there are none. While there are more, it starts a thread for each spare core.
    fn work<'s>(&'s self, scope: &'s Scope<'s, '_>, stack_bytes: usize) {
        loop {
            let mut progress = lock(&self.progress);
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
                let mut bytes = chunk
                    .iter()
                    .map(|(key, value)| (key.value(), value.value()));
                (self.decode)(&mut bytes, stack)
            });
            match decoded.map_err(Error::Io).flatten() {
                Ok(decoded) => lock(&self.collect)(decoded),
                Err(error) => return lock(&self.progress).fail(number, error),
            }
            if !has_more {
                return;
            }
        }
    }
}
