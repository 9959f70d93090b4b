//! The one transaction type under the store and the STM: read, claim, write, merge and commit.
//!
//! A read or a claim first tries [`read_without_edge`], which needs nothing of the graph. Every
//! other path *lists* the cell among the transaction's [`Accesses`], and goes on from its
//! [`Position`] there.

use std::borrow::Borrow;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use super::accesses::Accesses;
use super::cell::Cell;
use super::claims::{Claim, claim_listed};
use super::commit::{CommitHook, commit_contended};
use super::content::Content;
use super::data::Data;
use super::merges::Merge;
use super::merging::{add_merge, apply_merges, check_merges};
use super::reading::{read_cell, read_without_edge};
use super::state::Mvcc;
use super::uncontended::commit_uncontended;
use super::undo::{Mark, Position};
use crate::Error;
use crate::txn::{Txn, Workspace};
use crate::wait::{WaitMode, blocking};

pub(crate) type MvccTxn<D> = Txn<Mvcc<D>>;

/// What a call names: a key of a store, or a variable.
pub(crate) trait Target<D: Data>: Sized {
    /// The target's cell, owned or borrowed.
    type Found: Borrow<Arc<Cell<D>>>;

    /// The target's cell, if it has one.
    fn find(&self, index: &D::Index, shortcuts: &mut D::Shortcuts) -> Option<Self::Found>;

    fn into_owned(found: Self::Found) -> Arc<Cell<D>>;

    /// Lists the target's cell for a read. If none was `found` it makes one, because reading an
    /// absent key is a read too.
    fn list_for_read(
        self,
        index: &D::Index,
        accesses: &mut Accesses<D>,
        found: Option<Self::Found>,
    ) -> Position;

    /// Lists the target's cell for a write, and makes it if need be. The target goes to `unused`,
    /// unless a new cell has taken it as its name. Returning it instead would stall each write on a
    /// copy, which costs a transfer a tenth of its speed.
    fn list_for_write(
        self,
        index: &D::Index,
        accesses: &mut Accesses<D>,
        unused: &mut Option<Self>,
    ) -> Position;

    /// The [name](super::CellKind::GivenName) that writing a value under this target gives the cell
    /// at `position`, if that changes. This is called before the write is staged.
    #[inline(always)]
    fn into_given_name(
        self,
        _index: &D::Index,
        _accesses: &mut Accesses<D>,
        _position: Position,
    ) -> Option<D::GivenName> {
        None
    }
}

/// Where a claimed cell is listed, and a copy of its value.
pub(crate) type Claimed<T> = Result<(Position, T), Error>;

impl<D: Data> Workspace<Mvcc<D>> {
    /// Reads `target`, and returns what `copy` makes of its value. `copy` runs under the cell's
    /// latch.
    #[inline(always)]
    pub(crate) fn read<A: Target<D>, T>(
        &mut self,
        protocol: &Mvcc<D>,
        target: A,
        copy: impl Fn(&D::Content) -> T + Copy,
    ) -> Result<T, Error> {
        match target.find(&protocol.index, &mut self.footprint.shortcuts) {
            Some(cell)
                if let Some((value, registered)) =
                    read_without_edge(protocol, self, cell.borrow(), false, copy) =>
            {
                (self.footprint.accesses).note_plain_read(registered, || A::into_owned(cell));
                self.check_eviction(protocol)?;
                Ok(value)
            }
            found => self.list_and_read(protocol, target, found, copy),
        }
    }

    #[inline(never)]
    fn list_and_read<A: Target<D>, T>(
        &mut self,
        protocol: &Mvcc<D>,
        target: A,
        found: Option<A::Found>,
        copy: impl Fn(&D::Content) -> T,
    ) -> Result<T, Error> {
        self.step(protocol, |caller| {
            let position =
                target.list_for_read(&protocol.index, &mut caller.footprint.accesses, found);
            caller.read_listed(protocol, position, copy)
        })
    }

    /// Reads the cell at `position`. That gives the transaction's own write, or else a committed
    /// version, to which its own merges are applied. If the transaction has left the graph by the
    /// time this returns, the value means nothing.
    #[inline]
    pub(crate) fn read_listed<T>(
        &mut self,
        protocol: &Mvcc<D>,
        position: Position,
        copy: impl FnOnce(&D::Content) -> T,
    ) -> Result<T, Error> {
        if self.footprint.accesses.deferred(position).is_some() {
            apply_merges(protocol, self, position)?;
        }
        let accesses = &mut self.footprint.accesses;
        if let Some(own) = accesses.staged(position) {
            return Ok(copy(own));
        }
        let value = read_cell(
            protocol,
            &self.record,
            &self.status,
            accesses.cell(position),
            copy,
        );
        accesses.note_read(position);
        Ok(value)
    }
}

impl<D: Data> MvccTxn<D> {
    /// Reads `target` for update, on a thread.
    #[inline(always)]
    pub(crate) fn claim<T>(
        &mut self,
        target: impl Target<D>,
        claim: Claim,
        copy: impl Fn(&D::Content) -> T + Copy,
    ) -> Claimed<T> {
        match self.start_claim(target, copy) {
            Break(claimed) => claimed,
            Continue(position) => self.claim_blocking(position, claim, copy),
        }
    }

    /// Reads `target` for update, in a task.
    pub(crate) async fn claim_async<T>(
        &mut self,
        target: impl Target<D>,
        copy: impl Fn(&D::Content) -> T + Copy,
    ) -> Claimed<T> {
        let position = match self.start_claim(target, copy) {
            Break(claimed) => return claimed,
            Continue(position) => position,
        };
        let (protocol, caller) = self.parts();
        let value = claim_listed(
            protocol,
            caller,
            position,
            Claim::Wait(WaitMode::Task),
            copy,
        )
        .await?;
        Ok((position, value))
    }

    /// Finishes a claim that needs no edge and no wait. Otherwise lists the cell, and returns its
    /// position.
    #[inline(always)]
    fn start_claim<A: Target<D>, T>(
        &mut self,
        target: A,
        copy: impl Fn(&D::Content) -> T,
    ) -> ControlFlow<Claimed<T>, Position> {
        let (protocol, caller) = self.parts();
        match target.find(&protocol.index, &mut caller.footprint.shortcuts) {
            Some(cell)
                if let Some((value, _)) =
                    read_without_edge(protocol, caller, cell.borrow(), true, copy) =>
            {
                let position = caller.footprint.accesses.push_read(A::into_owned(cell));
                Break(caller.check_eviction(protocol).map(|()| (position, value)))
            }
            found => match caller.start_step() {
                Ok(()) => Continue(target.list_for_read(
                    &protocol.index,
                    &mut caller.footprint.accesses,
                    found,
                )),
                Err(error) => Break(Err(error)),
            },
        }
    }

    #[inline(never)]
    fn claim_blocking<T>(
        &mut self,
        position: Position,
        claim: Claim,
        copy: impl Fn(&D::Content) -> T,
    ) -> Claimed<T> {
        let (protocol, caller) = self.parts();
        Ok((
            position,
            blocking(claim_listed(protocol, caller, position, claim, copy))?,
        ))
    }

    /// Buffers a write of `content` to `target`, without reading it.
    #[inline(always)]
    pub(crate) fn write(
        &mut self,
        target: impl Target<D>,
        content: D::Content,
    ) -> Result<(), Error> {
        let mut unused = None;
        let position = self.step(|protocol, caller| {
            let position =
                target.list_for_write(&protocol.index, &mut caller.footprint.accesses, &mut unused);
            check_merges(protocol, caller, position).map(|()| position)
        })?;
        self.stage_under(position, unused, content);
        Ok(())
    }

    /// Buffers a write to the cell at `position`, which may insert it under the name of `target`.
    /// There is no target if the cell is known to have the right name already.
    #[inline(always)]
    pub(crate) fn stage_under(
        &mut self,
        position: Position,
        target: Option<impl Target<D>>,
        content: D::Content,
    ) {
        let (protocol, caller) = self.parts();
        let given = (target.filter(|_| !content.is_absent())).and_then(|target| {
            target.into_given_name(&protocol.index, &mut caller.footprint.accesses, position)
        });
        self.stage(position, content);
        if let Some(given) = given {
            self.parts().1.footprint.accesses.give_name(position, given);
        }
    }

    /// Buffers a write to the cell at `position`, which keeps its name.
    #[inline(always)]
    pub(crate) fn stage(&mut self, position: Position, content: D::Content) {
        let footprint = &mut self.parts().1.footprint;
        D::note_write(&mut footprint.scans, position);
        footprint.accesses.stage(position, content);
    }

    /// Buffers a write to `target` whose value `merge` will make from the version that it replaces.
    pub(crate) fn merge(
        &mut self,
        target: impl Target<D>,
        merge: Merge<D::Content>,
    ) -> Result<(), Error> {
        self.step(|protocol, caller| {
            let (accesses, mut unused) = (&mut caller.footprint.accesses, None);
            let position = target.list_for_write(&protocol.index, accesses, &mut unused);
            let given = unused
                .and_then(|target| target.into_given_name(&protocol.index, accesses, position));
            D::note_write(&mut caller.footprint.scans, position);
            add_merge(protocol, caller, position, merge)?;
            if let Some(given) = given {
                caller.footprint.accesses.give_name(position, given);
            }
            Ok(())
        })
    }

    /// Takes back the writes since `mark`. The reads stay, because the decision to roll back may
    /// rest on them.
    pub(crate) fn roll_back(&mut self, mark: Mark) {
        let footprint = &mut self.parts().1.footprint;
        (footprint.accesses).roll_back(mark, |position| {
            D::note_write(&mut footprint.scans, position)
        });
    }

    /// Commits on a thread.
    #[inline(always)]
    pub(crate) fn commit(&mut self) -> Result<(), Error> {
        match commit_uncontended(self, || ()) {
            true => Ok(()),
            false => self.commit_blocking(),
        }
    }

    #[inline(never)]
    fn commit_blocking(&mut self) -> Result<(), Error> {
        blocking(commit_contended(self, WaitMode::Thread, &mut ()))
    }

    /// Commits in a task.
    pub(crate) async fn commit_async(&mut self) -> Result<(), Error> {
        self.commit_with(WaitMode::Task, &mut ()).await
    }

    /// Commits, and tells `hook` of the writes and of the commit point.
    pub(crate) async fn commit_with(
        &mut self,
        mode: WaitMode,
        hook: &mut dyn CommitHook<D>,
    ) -> Result<(), Error> {
        match !hook.lacks_writes() && commit_uncontended(self, || hook.note_committed()) {
            true => Ok(()),
            false => commit_contended(self, mode, hook).await,
        }
    }
}
