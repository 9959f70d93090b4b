//! The three front ends as maps of the same few keys.

mod census;
mod in_place;
mod interface;
mod store;
mod tables;
mod vars;

pub(crate) use census::Census;
pub(crate) use in_place::InPlace;
pub(crate) use interface::{Accessor, FrontEnd};
pub(crate) use store::Stored;
pub(crate) use tables::TwoTables;
pub(crate) use vars::Vars;
