//! The one transaction type under the store and the STM: read, claim, write, merge and commit.
//!
//! A read or a claim first tries [`Caller::read_without_edge`], which needs nothing of the graph.
//! Every other path *lists* the cell among the transaction's [`Accesses`], and goes on from its
//! [`Position`] there.

use std::borrow::Borrow;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use super::accesses::Accesses;
use super::cell::Cell;
use super::claims::Claim;
use super::commit::{CommitHook, commit_contended};
use super::content::Content;
use super::data::Data;
use super::merges::Merge;
use super::part::{Caller, Part};
use super::reading::{read_cell, snapshot_of};
use super::state::Mvcc;
use super::table_id::TableOf;
use super::uncontended::commit_uncontended;
use super::undo::Position;
use crate::Error;
use crate::precedence::Snapshot;
use crate::txn::{Txn, Workspace};
use crate::wait::{WaitMode, blocking};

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

impl Workspace<Mvcc> {
    /// The transaction, for a call on `table`.
    #[inline(always)]
    pub(crate) fn caller<'a, D: Data>(
        &'a mut self,
        protocol: &'a Mvcc,
        table: TableOf<D>,
    ) -> Caller<'a, D> {
        Caller {
            protocol,
            record: &self.record,
            status: &mut self.status,
            part: self.footprint.part(protocol, table),
        }
    }
}

impl<D: Data> Caller<'_, D> {
    #[inline(always)]
    fn find<A: Target<D>>(&mut self, target: &A) -> Option<A::Found> {
        target.find(&self.part.table.index, &mut self.part.shortcuts)
    }

    /// Reads the cell at `position`. That gives the transaction's own write, or else a committed
    /// version, to which its own merges are applied. If the transaction has left the graph by the
    /// time this returns, the value means nothing.
    #[inline]
    pub(crate) fn read_listed<T>(
        &mut self,
        position: Position,
        copy: impl FnOnce(&D::Content) -> T,
    ) -> Result<T, Error> {
        if self.part.accesses.deferred(position).is_some() {
            self.apply_merges(position)?;
        }
        let accesses = &mut self.part.accesses;
        if let Some(own) = accesses.staged(position) {
            return Ok(copy(own));
        }
        let cell = (&*self.part.table, &**accesses.cell(position));
        let value = read_cell(&self.protocol.core, self.record, self.status, cell, copy);
        accesses.note_read(position);
        Ok(value)
    }
}

impl<D: Data> Part<D> {
    /// Buffers a write to the cell at `position`, which may insert it under the name of `target`.
    /// There is no target if the cell is known to have the right name already.
    #[inline(always)]
    pub(crate) fn stage_under(
        &mut self,
        position: Position,
        target: Option<impl Target<D>>,
        content: D::Content,
    ) {
        let given = (target.filter(|_| !content.is_absent())).and_then(|target| {
            target.into_given_name(&self.table.index, &mut self.accesses, position)
        });
        self.stage(position, content);
        if let Some(given) = given {
            self.accesses.give_name(position, given);
        }
    }

    /// Buffers a write to the cell at `position`, which keeps its name.
    #[inline(always)]
    pub(crate) fn stage(&mut self, position: Position, content: D::Content) {
        D::note_write(&mut self.scans, position);
        self.accesses.stage(position, content);
    }

    /// Buffers a write that a commit derives from its others.
    pub(crate) fn derive(&mut self, target: impl Target<D>, content: D::Content) {
        let mut unused = None;
        let position = target.list_for_write(&self.table.index, &mut self.accesses, &mut unused);
        self.stage_under(position, unused, content);
    }

    /// Like [`Self::derive`], for a write whose value `merge` will make once the cell is latched.
    /// This merge may make the cell absent.
    pub(crate) fn derive_merge(&mut self, target: impl Target<D>, merge: Merge<D::Content>) {
        let (index, accesses, mut unused) = (&self.table.index, &mut self.accesses, None);
        let position = target.list_for_write(index, accesses, &mut unused);
        let given = unused.and_then(|target| target.into_given_name(index, accesses, position));
        accesses.defer(position, merge);
        given
            .into_iter()
            .for_each(|given| accesses.give_name(position, given));
    }
}

impl Txn<Mvcc> {
    /// The transaction, for a call on `table` that cannot fail.
    #[inline(always)]
    pub(crate) fn caller<D: Data>(&mut self, table: TableOf<D>) -> Caller<'_, D> {
        let (protocol, workspace) = self.parts();
        workspace.caller(protocol, table)
    }

    /// Reads `target`, and returns what `copy` makes of its value. `copy` runs under the cell's
    /// latch.
    #[inline(always)]
    pub(crate) fn read<D: Data, A: Target<D>, T>(
        &mut self,
        table: TableOf<D>,
        target: A,
        copy: impl Fn(&D::Content) -> T + Copy,
    ) -> Result<T, Error> {
        let (protocol, workspace) = self.parts();
        let mut caller = workspace.caller(protocol, table);
        match caller.find(&target) {
            Some(cell)
                if let Some((value, registered)) =
                    caller.read_without_edge(cell.borrow(), false, copy) =>
            {
                (caller.part.accesses).note_plain_read(registered, || A::into_owned(cell));
                workspace.check_eviction(protocol)?;
                Ok(value)
            }
            found => self.list_and_read(table, target, found, copy),
        }
    }

    #[inline(never)]
    fn list_and_read<D: Data, A: Target<D>, T>(
        &mut self,
        table: TableOf<D>,
        target: A,
        found: Option<A::Found>,
        copy: impl Fn(&D::Content) -> T,
    ) -> Result<T, Error> {
        self.step(|protocol, workspace| {
            let mut caller = workspace.caller(protocol, table);
            let part = &mut *caller.part;
            let position = target.list_for_read(&part.table.index, &mut part.accesses, found);
            caller.read_listed(position, copy)
        })
    }

    /// Reads for a declared read-only transaction, whose snapshot is `known` once it has one. If it
    /// gets one before `in_graph` has finished, that value is discarded and `in_snapshot` reads
    /// again.
    #[inline]
    pub(crate) fn read_declared<D: Data, T>(
        &mut self,
        table: TableOf<D>,
        known: &mut Option<Snapshot>,
        in_graph: impl FnOnce(&mut Self) -> Result<T, Error>,
        in_snapshot: impl FnOnce(&mut Self, Snapshot) -> T,
    ) -> Result<T, Error> {
        if let Some(snapshot) = snapshot_of(&self.workspace().record, known) {
            return Ok(in_snapshot(self, snapshot));
        }
        let value = in_graph(self)?;
        let snapshot = self.caller(table).snapshot_after_read(known);
        Ok(snapshot.map_or(value, |snapshot| in_snapshot(self, snapshot)))
    }

    /// Reads `target` for update, on a thread.
    #[inline(always)]
    pub(crate) fn claim<D: Data, T>(
        &mut self,
        table: TableOf<D>,
        target: impl Target<D>,
        claim: Claim,
        copy: impl Fn(&D::Content) -> T + Copy,
    ) -> Claimed<T> {
        match self.start_claim(table, target, copy) {
            Break(claimed) => claimed,
            Continue(position) => self.claim_blocking(table, position, claim, copy),
        }
    }

    /// Reads `target` for update, in a task.
    pub(crate) async fn claim_async<D: Data, T>(
        &mut self,
        table: TableOf<D>,
        target: impl Target<D>,
        copy: impl Fn(&D::Content) -> T + Copy,
    ) -> Claimed<T> {
        let position = match self.start_claim(table, target, copy) {
            Break(claimed) => return claimed,
            Continue(position) => position,
        };
        (self.finish_claim(table, position, Claim::Wait(WaitMode::Task), copy)).await
    }

    /// Finishes a claim that needs no edge and no wait. Otherwise starts a step, lists the cell,
    /// and returns its position.
    #[inline(always)]
    fn start_claim<D: Data, A: Target<D>, T>(
        &mut self,
        table: TableOf<D>,
        target: A,
        copy: impl Fn(&D::Content) -> T,
    ) -> ControlFlow<Claimed<T>, Position> {
        let (protocol, workspace) = self.parts();
        let mut caller = workspace.caller(protocol, table);
        match caller.find(&target) {
            Some(cell)
                if let Some((value, _)) = caller.read_without_edge(cell.borrow(), true, copy) =>
            {
                let position = caller.part.accesses.push_read(A::into_owned(cell));
                Break(
                    workspace
                        .check_eviction(protocol)
                        .map(|()| (position, value)),
                )
            }
            found => match workspace.start_step() {
                Ok(()) => {
                    let part = workspace.footprint.part(protocol, table);
                    Continue(target.list_for_read(&part.table.index, &mut part.accesses, found))
                }
                Err(error) => Break(Err(error)),
            },
        }
    }

    /// Claims the cell that [`Self::start_claim`] has listed, and finishes that step.
    async fn finish_claim<D: Data, T>(
        &mut self,
        table: TableOf<D>,
        position: Position,
        claim: Claim,
        copy: impl Fn(&D::Content) -> T,
    ) -> Claimed<T> {
        let (protocol, workspace) = self.parts();
        let caller = workspace.caller(protocol, table);
        let outcome = caller.claim_listed(position, claim, copy).await;
        Ok((position, workspace.finish_step(protocol, outcome)?))
    }

    #[inline(never)]
    fn claim_blocking<D: Data, T>(
        &mut self,
        table: TableOf<D>,
        position: Position,
        claim: Claim,
        copy: impl Fn(&D::Content) -> T,
    ) -> Claimed<T> {
        blocking(self.finish_claim(table, position, claim, copy))
    }

    /// Buffers a write of `content` to `target`, without reading it.
    #[inline(always)]
    pub(crate) fn write<D: Data>(
        &mut self,
        table: TableOf<D>,
        target: impl Target<D>,
        content: D::Content,
    ) -> Result<(), Error> {
        let (protocol, workspace) = self.parts();
        workspace.start_step()?;
        let (mut caller, mut unused) = (workspace.caller(protocol, table), None);
        let part = &mut *caller.part;
        let position = target.list_for_write(&part.table.index, &mut part.accesses, &mut unused);
        if let Err(error) = caller.check_merges(position) {
            return workspace.finish_step(protocol, Err(error));
        }
        caller.part.stage_under(position, unused, content);
        workspace.check_eviction(protocol)
    }

    /// Buffers a write to `target` whose value `merge` will make from the version that it replaces.
    pub(crate) fn merge<D: Data>(
        &mut self,
        table: TableOf<D>,
        target: impl Target<D>,
        merge: Merge<D::Content>,
    ) -> Result<(), Error> {
        self.step(|protocol, workspace| {
            let (mut caller, mut unused) = (workspace.caller(protocol, table), None);
            let (index, accesses) = (&caller.part.table.index, &mut caller.part.accesses);
            let position = target.list_for_write(index, accesses, &mut unused);
            let given = unused.and_then(|target| target.into_given_name(index, accesses, position));
            D::note_write(&mut caller.part.scans, position);
            caller.add_merge(position, merge)?;
            if let Some(given) = given {
                caller.part.accesses.give_name(position, given);
            }
            Ok(())
        })
    }

    /// Commits on a thread.
    #[inline(always)]
    pub(crate) fn commit(&mut self) -> Result<(), Error> {
        match commit_uncontended(self, None) {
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
        hook: &mut dyn CommitHook,
    ) -> Result<(), Error> {
        match hook.missing_writes().is_none() && commit_uncontended(self, Some(hook)) {
            true => Ok(()),
            false => commit_contended(self, mode, hook).await,
        }
    }
}
