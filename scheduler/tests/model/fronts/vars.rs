//! The STM, with a variable for each key.

use std::borrow::BorrowMut;
use std::collections::BTreeMap;
use std::sync::Arc;

use sgt_scheduler::stm::{self, ReadTransaction, Reader, TVar, Transaction};
use sgt_scheduler::{Attempts, Error, Options, Stats, TxnId};

use super::census::{Census, Value};
use super::interface::{Accessor, Body, Declared, FrontEnd};
use crate::history::Seen;
use crate::script::{Access, Form, KEYS, Key, PRESENT};

#[derive(Clone)]
pub(crate) struct Vars(Arc<BTreeMap<Key, TVar<Option<Value>>>>);

/// The variables and a transaction, owned or borrowed.
pub(crate) struct Changing<T>(Vars, T);

/// The same for a read-only transaction.
pub(crate) struct Viewing<T>(Vars, T);

impl Vars {
    fn read(&self, txn: &mut impl Reader, access: Access) -> Result<Seen, Error> {
        let vars = self.0.iter().filter(|&(&key, _)| access.may_read(key));
        let entries = vars.filter_map(|(&key, var)| {
            let value = var.read(txn).transpose()?;
            Some(value.map(|value| (key, value.number)))
        });
        access.select(entries).into_iter().collect()
    }
}

impl<T: BorrowMut<Transaction>> Accessor for Changing<T> {
    fn id(&self) -> TxnId {
        self.1.borrow().id()
    }

    fn access(&mut self, access: Access, form: Form, value: Value) -> Result<Seen, Error> {
        let (vars, txn) = (&self.0, self.1.borrow_mut());
        let Some(key) = access.written() else {
            return vars.read(txn, access);
        };
        let var = &vars.0[&key];
        let old = match (access, form) {
            (Access::Update(_), Form::Try) => var.try_read_for_update(txn)?,
            (Access::Update(_), _) => var.read_for_update(txn)?,
            (Access::Merge(_), _) => {
                let merged = var.merge(txn, move |old| Some(value.merged_into(old.as_ref())));
                return merged.map(|()| Seen::new());
            }
            _ => None,
        };
        var.write(txn, (access != Access::Delete(key)).then_some(value))?;
        Ok(Seen::from_iter(old.map(|old| (key, old.number))))
    }
}

impl<T: BorrowMut<ReadTransaction>> Accessor for Viewing<T> {
    fn id(&self) -> TxnId {
        self.1.borrow().id()
    }

    fn access(&mut self, access: Access, _: Form, _: Value) -> Result<Seen, Error> {
        self.0.read(self.1.borrow_mut(), access)
    }
}

impl FrontEnd for Vars {
    type Txn = Declared<Changing<Transaction>, Viewing<ReadTransaction>>;

    const IS_VERSIONED: bool = true;

    fn new(_: Options, retention_limit: usize, census: &Census) -> Self {
        stm::set_retention_limit(retention_limit);
        let var = |key: Key| {
            let value = PRESENT.contains(&key).then(|| census.value(0));
            (key, TVar::labelled(key, value))
        };
        Self(Arc::new(KEYS.map(var).into()))
    }

    fn begin(&self, read_only: bool) -> Self::Txn {
        match read_only {
            true => Declared::ReadOnly(Viewing(self.clone(), stm::begin_read_only())),
            false => Declared::Writing(Changing(self.clone(), stm::begin())),
        }
    }

    fn commit(&self, txn: Self::Txn) -> Result<(), Error> {
        match txn {
            Declared::Writing(Changing(_, txn)) => txn.commit(),
            Declared::ReadOnly(Viewing(_, txn)) => txn.commit(),
        }
    }

    fn run(&self, attempts: Option<Attempts>, body: &mut Body<'_>) -> Result<(), Error> {
        match attempts {
            None => stm::read_only(|txn| body(&mut Viewing(self.clone(), txn))),
            Some(attempts) => {
                stm::atomically_with(attempts, |txn| body(&mut Changing(self.clone(), txn)))
            }
        }
    }

    fn stats(&self) -> Stats {
        stm::stats()
    }

    fn tracked_keys(&self) -> Option<usize> {
        None
    }
}
