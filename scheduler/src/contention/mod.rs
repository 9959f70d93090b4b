//! [`Contention`]: a report of what transactions have lost time to.

mod cost;
mod ledger;
mod printing;
mod report;

pub(crate) use cost::{Costs, Stopwatch, WaitCause};
pub(crate) use ledger::Ledger;
pub use report::{Contention, Cure, KeyCost, LabelCost, OpenTxn, Rivals};
