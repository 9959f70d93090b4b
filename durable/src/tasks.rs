//! The operations on a file, for async tasks.

use std::fmt::Debug;
use std::future;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::thread;

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_scheduler::{Key, Value};

use crate::Error;
use crate::database::Database;

type Outcome<T> = Result<T, sgt_scheduler::Error>;

/// # In a task
///
/// Each of these runs its twin on a new thread, from its first poll, and has the same errors. If
/// the future is dropped after that, the operation still runs to its end.
impl Database {
    /// [`backup_to`](Self::backup_to) for a task.
    ///
    /// # Errors
    /// As for its twin.
    pub fn backup_to_async(
        &self,
        path: impl AsRef<Path>,
    ) -> impl Future<Output = Outcome<()>> + Send {
        let path = path.as_ref().to_owned();
        on_thread(self.clone(), move |db| db.backup_to(path))
    }

    /// [`compact`](Self::compact) for a task.
    ///
    /// # Errors
    /// As for its twin.
    pub fn compact_async(&self) -> impl Future<Output = Outcome<()>> + Send {
        on_thread(self.clone(), |db| db.compact())
    }

    /// [`rename_table`](Self::rename_table) for a task.
    ///
    /// # Errors
    /// As for its twin.
    pub fn rename_table_async(
        &self,
        old_name: &str,
        new_name: &str,
    ) -> impl Future<Output = Outcome<()>> + Send {
        let (old_name, new_name) = (old_name.to_owned(), new_name.to_owned());
        on_thread(self.clone(), move |db| {
            db.rename_table(&old_name, &new_name)
        })
    }

    /// [`drop_table`](Self::drop_table) for a task.
    ///
    /// # Errors
    /// As for its twin.
    pub fn drop_table_async(&self, name: &str) -> impl Future<Output = Outcome<bool>> + Send {
        let name = name.to_owned();
        on_thread(self.clone(), move |db| db.drop_table(&name))
    }

    /// [`migrate`](Self::migrate) for a task.
    ///
    /// # Errors
    /// As for its twin.
    pub fn migrate_async<K, V, NewK, NewV>(
        &self,
        name: &str,
        version: u64,
        convert: impl FnMut(K, V) -> (NewK, NewV) + Send + 'static,
    ) -> impl Future<Output = Outcome<bool>> + Send
    where
        K: DeserializeOwned + Debug + Send + 'static,
        V: DeserializeOwned + Send + 'static,
        NewK: Key + Serialize + DeserializeOwned,
        NewV: Value + Serialize + DeserializeOwned,
    {
        let name = name.to_owned();
        on_thread(self.clone(), move |db| db.migrate(&name, version, convert))
    }

    /// [`close`](Self::close) for a task.
    ///
    /// # Errors
    /// As for its twin.
    pub fn close_async(self) -> impl Future<Output = Outcome<()>> + Send {
        on_thread(self, Self::close)
    }
}

/// Where a thread leaves its result for a task.
struct Mailbox<T> {
    result: Option<thread::Result<T>>,
    waker: Option<Waker>,
}

/// `work` takes the handle, so that the thread holds none by the time that the task goes on.
async fn on_thread<T: Send + 'static>(
    db: Database,
    work: impl FnOnce(Database) -> Outcome<T> + Send + 'static,
) -> Outcome<T> {
    let (result, waker) = (None, None);
    let mailbox = Arc::new(Mutex::new(Mailbox { result, waker }));
    let own = Arc::clone(&mailbox);
    let run = move || {
        let result = panic::catch_unwind(AssertUnwindSafe(|| work(db)));
        let mut mailbox = own.lock();
        mailbox.result = Some(result);
        let waker = mailbox.waker.take();
        drop(mailbox);
        waker.into_iter().for_each(Waker::wake);
    };
    let builder = thread::Builder::new().name("sgt-file".to_owned());
    builder
        .spawn(run)
        .map_err(|error| Error::Io(error).wrap())?;
    let result = future::poll_fn(|context| {
        let mut mailbox = mailbox.lock();
        mailbox.waker = Some(context.waker().clone());
        mailbox.result.take().map_or(Poll::Pending, Poll::Ready)
    });
    (result.await).unwrap_or_else(|payload| panic::resume_unwind(payload))
}
