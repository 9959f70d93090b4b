//! The closure of an async retry helper.

use sealed::ReturnsSend;

/// An async closure that a retry helper runs in a transaction `Txn`, such as `async |txn| { … }`.
/// Every closure with these properties is one:
///
/// - **It is `Clone`.** Each attempt runs a fresh clone, so the closure captures no `&mut`, and a
///   change to a variable that it owns is gone in the next attempt. Return results, or use an
///   atomic or a mutex. Borrow large values.
/// - **It and its future are `Send`.** So is the helper's future then, and it can be spawned. For a
///   body that is not, write the loop with [`Attempts`](crate::Attempts).
///
/// Write `async |txn| { … }`, and not `|txn| async { … }`. The error type is the caller's: where
/// nothing else fixes it, end with `Ok::<_, Error>(…)`.
///
/// Name the trait to pass a body on:
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::store::Transaction;
/// use sgt::{AsyncBody, Error, Store};
///
/// async fn counted<T: Send>(
///     store: &Store<String, u64>,
///     body: impl AsyncBody<Transaction<String, u64>, T, Error>,
/// ) -> Result<T, Error> {
///     store.run_async(async move |txn| {
///         txn.update_async("commits", |count| Some(count.unwrap_or(0) + 1)).await?;
///         body.run(txn).await
///     }).await
/// }
/// ```
pub trait AsyncBody<Txn, T, E>: AsyncFnOnce(&mut Txn) -> Result<T, E> + Clone + Send {
    /// Calls the closure. Unlike a plain call, this tells the compiler that the future is `Send`.
    ///
    /// # Errors
    /// The closure's own.
    fn run(self, txn: &mut Txn) -> impl Future<Output = Result<T, E>> + Send;
}

impl<Txn, T, E, F> AsyncBody<Txn, T, E> for F
where
    F: AsyncFnOnce(&mut Txn) -> Result<T, E> + Clone + Send,
    F: for<'t> ReturnsSend<&'t mut Txn, Result<T, E>>,
{
    fn run(self, txn: &mut Txn) -> impl Future<Output = Result<T, E>> + Send {
        self.call_with(txn)
    }
}

mod sealed {
    /// Bounds a closure's future, which `AsyncFnOnce` cannot do.
    pub trait ReturnsSend<A, R> {
        type Future: Future<Output = R> + Send;

        fn call_with(self, argument: A) -> Self::Future;
    }

    impl<A, R, F: FnOnce(A) -> Fut, Fut: Future<Output = R> + Send> ReturnsSend<A, R> for F {
        type Future = Fut;

        fn call_with(self, argument: A) -> Fut {
            self(argument)
        }
    }
}
