//! Where statements and transactions begin and end.

use gluesql_core::prelude::Result;
use gluesql_core::store::Transaction;

use super::Storage;
use super::state::Scope;
use crate::error::message;
use crate::transaction::Open;

impl Storage {
    pub(crate) fn in_transaction(&self) -> bool {
        !matches!(self.scope, Scope::Autocommit)
    }

    pub(crate) fn begin_read_only(&self) {
        let mut txn = self.database.file.begin_read_only();
        txn.set_label(self.label.clone());
        self.txn.set(Open::ReadOnly(txn));
    }

    pub(crate) fn begin_attempt(&mut self) {
        let mut txn = self.database.file.begin_attempt(&mut self.attempts);
        txn.set_label(self.label.clone());
        self.txn.set(Open::ReadWrite(txn));
    }

    /// `BEGIN`, for a caller that retries at once.
    pub(crate) fn begin_explicit_attempt(&mut self) -> Result<()> {
        self.refuse_nesting()?;
        self.begin_attempt();
        self.scope = Scope::Explicit;
        Ok(())
    }

    /// Takes back the running statement, if there is one.
    pub(crate) fn abort_statement(&mut self) -> Result<()> {
        match self.scope {
            Scope::Explicit => Ok(()),
            Scope::Autocommit | Scope::Statement(_) => self.rollback(),
        }
    }

    /// Aborts, and waits until what the transaction read is on disk, since its error may tell that.
    pub(crate) fn abort_after_error(&mut self) -> Result<()> {
        self.scope = Scope::Autocommit;
        self.txn.abort_confirmed()
    }

    fn refuse_nesting(&self) -> Result<()> {
        if self.in_transaction() {
            return Err(message("a transaction is already open"));
        }
        Ok(())
    }

    fn begin_explicit(&mut self) -> Result<()> {
        self.refuse_nesting()?;
        // Not an attempt: one with priority makes others wait, and a client may be slow, or share a
        // thread with them as in the shell.
        let mut txn = self.database.file.begin();
        txn.set_label(self.label.clone());
        self.txn.set(Open::ReadWrite(txn));
        self.scope = Scope::Explicit;
        Ok(())
    }

    fn begin_statement(&mut self) -> Result<()> {
        if self.in_transaction() {
            self.scope = Scope::Statement(self.txn.write(|txn| Ok(txn.savepoint()))?);
        } else if !self.txn.is_open() {
            self.begin_attempt();
        }
        self.adopt_plan()
            .or_else(|error| self.rollback().and(Err(error)))
    }

    /// Steps out of the innermost scope, and returns it.
    fn leave(&mut self) -> Scope {
        self.target.take();
        let outer = match self.scope {
            Scope::Statement(_) => Scope::Explicit,
            Scope::Autocommit | Scope::Explicit => Scope::Autocommit,
        };
        std::mem::replace(&mut self.scope, outer)
    }
}

impl Transaction for Storage {
    /// GlueSQL reports how a statement ended only if this returns true. So it does inside `BEGIN`
    /// too, where `commit` and `rollback` then apply to the statement's savepoint.
    fn begin(&mut self, is_statement: bool) -> Result<bool> {
        if is_statement {
            self.begin_statement()?;
        } else {
            self.begin_explicit()?;
        }
        Ok(is_statement)
    }

    fn commit(&mut self) -> Result<()> {
        match self.leave() {
            Scope::Statement(start) => self.txn.write(|txn| txn.release_savepoint(start)),
            Scope::Autocommit | Scope::Explicit => self.txn.commit(),
        }
    }

    fn rollback(&mut self) -> Result<()> {
        match self.leave() {
            Scope::Statement(start) => self.txn.write(|txn| {
                txn.rollback_to(&start)?;
                txn.release_savepoint(start)
            }),
            Scope::Autocommit => self.abort_after_error(),
            Scope::Explicit => {
                self.txn.abort();
                Ok(())
            }
        }
    }
}
