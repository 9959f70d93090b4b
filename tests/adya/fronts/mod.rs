//! Lists in each front end, behind one interface.

mod database;
mod scheduler;
mod stm;
mod store;

use serde::{Deserialize, Serialize};
use sgt::{Error, Stats};

pub(crate) use database::InTables;
pub(crate) use scheduler::InPlace;
pub(crate) use stm::InVars;
pub(crate) use store::InStore;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct ListId(pub(crate) i64);

/// adya's type for the members of a list. No element is appended to one list twice.
pub(crate) type Element = i64;
pub(crate) type List = Vec<Element>;

/// Who begins and commits a transaction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Driver {
    /// The client, which gives up after a conflict.
    Bare,
    /// The front end's helper.
    Helper,
}

/// How an element gets into its list.
#[derive(Clone, Copy)]
pub(crate) enum Append {
    ReadThenWrite,
    /// Claims the list before it reads it.
    Claim,
    /// Defers the change to the commit.
    Merge,
}

pub(crate) trait Reading {
    fn read(&mut self, list: ListId) -> Result<List, Error>;
}

pub(crate) trait Writing: Reading {
    fn append(&mut self, list: ListId, element: Element, how: Append) -> Result<(), Error>;
}

pub(crate) type Body<'b> = &'b mut dyn FnMut(&mut dyn Writing) -> Result<(), Error>;
pub(crate) type ReadBody<'b> = &'b mut dyn FnMut(&mut dyn Reading) -> Result<(), Error>;

pub(crate) trait Front: Send + Sync {
    /// Runs `body` in a transaction, and commits it.
    fn run(&self, driver: Driver, body: Body<'_>) -> Result<(), Error>;

    /// The same in a declared read-only transaction, where the front end has them.
    fn run_read_only(&self, driver: Driver, body: ReadBody<'_>) -> Result<(), Error>;

    fn stats(&self) -> Stats;
}

fn appended(list: Option<&List>, element: Element) -> List {
    [list.map_or(&[][..], List::as_slice), &[element]].concat()
}
