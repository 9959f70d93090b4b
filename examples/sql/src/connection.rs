//! Runs statements, and retries those that it can.

use std::panic::{self, AssertUnwindSafe};

use gluesql_core::ast::Statement;
use gluesql_core::prelude::{Glue, Payload, parse, translate};
use gluesql_core::store::{Planner, Transaction};

use crate::{Database, Error, Storage};

/// One client of a [`Database`]. Dropping it rolls back its open transaction.
pub struct Connection {
    glue: Glue<Storage>,
}

impl Database {
    /// A new connection. Cycles name its transactions by `label`.
    pub fn connect(&self, label: &str) -> Connection {
        Connection {
            glue: Glue::new(Storage::new(self.clone(), label)),
        }
    }
}

impl Connection {
    /// Runs the statements in `sql` in turn, until one fails.
    pub fn execute(&mut self, sql: &str) -> Result<Vec<Payload>, Error> {
        let run = |parsed| self.execute_statement(&translate(parsed)?);
        parse(sql)?.iter().map(run).collect()
    }

    /// Runs one statement, such as one from GlueSQL's `translate_with_params`. It is planned in the
    /// transaction that runs it.
    ///
    /// Outside `BEGIN` it is a transaction of its own, which is run again after a conflict.
    pub fn execute_statement(&mut self, statement: &Statement) -> Result<Payload, Error> {
        use Statement::{
            Commit, Query, Rollback, ShowColumns, ShowIndexes, ShowVariable, StartTransaction,
        };
        if self.in_transaction() || matches!(statement, StartTransaction | Commit | Rollback) {
            return self.plan_and_execute(statement);
        }
        loop {
            match statement {
                Query(_) | ShowColumns { .. } | ShowIndexes(_) | ShowVariable(_) => {
                    self.glue.storage.begin_read_only();
                }
                _ => self.glue.storage.begin_attempt(),
            }
            match self.plan_and_execute(statement) {
                Err(error) if error.is_retryable() => {}
                outcome => return outcome,
            }
        }
    }

    /// Runs `body` between `BEGIN` and `COMMIT`, and again after each conflict, with sgt's backoff
    /// and priority. Any other error rolls it back.
    pub fn transaction<T>(
        &mut self,
        mut body: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        loop {
            self.glue.storage.begin_explicit_attempt()?;
            let outcome = self.abort_on_panic(Storage::abort_after_error, &mut body);
            let storage = &mut self.glue.storage;
            let ending = if outcome.is_ok() {
                storage.commit()
            } else {
                storage.abort_after_error()
            };
            match self.restore_error(ending).and(outcome) {
                Err(error) if error.is_retryable() => {}
                outcome => return outcome,
            }
        }
    }

    /// Whether it is between `BEGIN` and `COMMIT` or `ROLLBACK`.
    pub fn in_transaction(&self) -> bool {
        self.glue.storage.in_transaction()
    }

    /// For `gluesql-test-suite`, which needs a `Glue`. That retries nothing, and the storage knows
    /// only its latest plans, so an older one must not be run.
    #[doc(hidden)]
    pub fn glue(&mut self) -> &mut Glue<Storage> {
        &mut self.glue
    }

    fn plan_and_execute(&mut self, statement: &Statement) -> Result<Payload, Error> {
        let outcome = self.abort_on_panic(Storage::abort_statement, |Self { glue }| {
            glue.storage.forget_plans();
            match glue.storage.plan(statement.clone().into()) {
                Ok(plan) => glue.execute_stmt(&plan),
                Err(error) => glue.storage.abort_statement().and(Err(error)),
            }
        });
        self.restore_error(outcome)
    }

    /// GlueSQL panics on some overflows. Half a statement must not stay for a later `COMMIT`.
    fn abort_on_panic<T>(
        &mut self,
        abort: fn(&mut Storage) -> gluesql_core::error::Result<()>,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        panic::catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|payload| {
            // If this fails, so does every later commit.
            let _ = abort(&mut self.glue.storage);
            self.glue.storage.txn.take_failure();
            panic::resume_unwind(payload)
        })
    }

    fn restore_error<T>(&self, outcome: gluesql_core::error::Result<T>) -> Result<T, Error> {
        let failure = self.glue.storage.txn.take_failure();
        outcome.map_err(|error| failure.map_or(Error::Sql(error), Error::Transaction))
    }
}
