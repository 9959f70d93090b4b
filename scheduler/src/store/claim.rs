//! Reading a key that is about to be written. The fast path is that of [any read](super::access).

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use super::Front;
use super::access::{Caller, list_for_read};
use super::index::KeyCell;
use crate::txn::Txn;
use crate::versions::{self, Claim, Position, read_without_edge};
use crate::wait::{WaitMode, blocking};
use crate::{Error, Key, Value};

/// Where the key is in the footprint, and its value.
type Claimed<V> = Result<(Position, Option<V>), Error>;

type Found<K, V> = Option<Arc<KeyCell<K, V>>>;

#[inline(always)]
pub(super) fn claim<K, V, Q>(txn: &mut Txn<Front<K, V>>, key: &Q, claim: Claim) -> Claimed<V>
where
    K: Key + Borrow<Q>,
    V: Value,
    Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
{
    let (front, caller) = txn.parts();
    match claim_without_edge(front, caller, key) {
        Break(claimed) => claimed,
        Continue(found) => claim_blocking(front, caller, key, found, claim),
    }
}

pub(super) async fn claim_async<K, V, Q>(txn: &mut Txn<Front<K, V>>, key: &Q) -> Claimed<V>
where
    K: Key + Borrow<Q>,
    V: Value,
    Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
{
    let (front, caller) = txn.parts();
    let found = match claim_without_edge(front, caller, key) {
        Break(claimed) => return claimed,
        Continue(found) => found,
    };
    caller.start_step()?;
    let position = list_for_read(&front.data, &mut caller.footprint.accesses, key, found);
    let claim = Claim::Wait(WaitMode::Task);
    let value = versions::claim(front, caller, position, claim, Option::clone).await?;
    Ok((position, value))
}

#[inline(always)]
fn claim_without_edge<K, V, Q>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    key: &Q,
) -> ControlFlow<Claimed<V>, Found<K, V>>
where
    K: Key + Borrow<Q>,
    V: Value,
    Q: Hash + Eq + ?Sized,
{
    match front.data.find(key, Arc::clone) {
        Some(cell) if let Some(value) = read_without_edge(caller, &cell, true, Option::clone) => {
            let position = caller.footprint.accesses.push_read(cell);
            Break(caller.check_eviction(front).map(|()| (position, value)))
        }
        found => Continue(found),
    }
}

#[inline(never)]
fn claim_blocking<K: Key, V: Value>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    key: &(impl ToOwned<Owned: Into<K>> + ?Sized),
    found: Found<K, V>,
    claim: Claim,
) -> Claimed<V> {
    caller.start_step()?;
    let position = list_for_read(&front.data, &mut caller.footprint.accesses, key, found);
    let value = blocking(versions::claim(
        front,
        caller,
        position,
        claim,
        Option::clone,
    ))?;
    Ok((position, value))
}
