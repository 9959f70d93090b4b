//! Reading a key that is about to be written. The fast path is that of [any read](super::access).

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use super::Front;
use super::access::{Caller, if_present, list_for_read};
use super::index::KeyCell;
use super::lookup::Lookup;
use crate::txn::Txn;
use crate::versions::{self, Claim, Position, read_without_edge};
use crate::wait::{WaitMode, blocking};
use crate::{Error, Key, Value};

/// Where the key is in the footprint, and a copy of its value.
type Claimed<T> = Result<(Position, Option<T>), Error>;

type Found<K, V> = Option<Arc<KeyCell<K, V>>>;

#[inline(always)]
pub(crate) fn claim<K: Key, V: Value, T>(
    txn: &mut Txn<Front<K, V>>,
    key: impl Lookup<K>,
    claim: Claim,
    copy: impl Fn(&V) -> T + Copy,
) -> Claimed<T> {
    let (front, caller) = txn.parts();
    match claim_without_edge(front, caller, &key, copy) {
        Break(claimed) => claimed,
        Continue(found) => claim_blocking(front, caller, key, found, claim, copy),
    }
}

pub(crate) async fn claim_async<K: Key, V: Value, T>(
    txn: &mut Txn<Front<K, V>>,
    key: impl Lookup<K>,
    copy: impl Fn(&V) -> T + Copy,
) -> Claimed<T> {
    let (front, caller) = txn.parts();
    let found = match claim_without_edge(front, caller, &key, copy) {
        Break(claimed) => return claimed,
        Continue(found) => found,
    };
    claim_listed(front, caller, key, found, Claim::Wait(WaitMode::Task), copy).await
}

#[inline(always)]
fn claim_without_edge<K: Key, V: Value, T>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    key: &impl Lookup<K>,
    copy: impl Fn(&V) -> T,
) -> ControlFlow<Claimed<T>, Found<K, V>> {
    match front.data.find(key, &mut caller.footprint.shortcuts) {
        Some(cell)
            if let Some((value, _)) =
                read_without_edge(front, caller, &cell, true, if_present(copy)) =>
        {
            let position = caller.footprint.accesses.push_read(cell);
            Break(caller.check_eviction(front).map(|()| (position, value)))
        }
        found => Continue(found),
    }
}

#[inline(never)]
fn claim_blocking<K: Key, V: Value, T>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    key: impl Lookup<K>,
    found: Found<K, V>,
    claim: Claim,
    copy: impl Fn(&V) -> T,
) -> Claimed<T> {
    blocking(claim_listed(front, caller, key, found, claim, copy))
}

async fn claim_listed<K: Key, V: Value, T>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    key: impl Lookup<K>,
    found: Found<K, V>,
    claim: Claim,
    copy: impl Fn(&V) -> T,
) -> Claimed<T> {
    caller.start_step()?;
    let position = list_for_read(&front.data, &mut caller.footprint.accesses, key, found);
    let value = versions::claim(front, caller, position, claim, if_present(copy)).await?;
    Ok((position, value))
}
