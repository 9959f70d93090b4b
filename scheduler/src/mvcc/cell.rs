//! One key of a store, or one variable of the STM.

use std::fmt::Debug;

use super::chain::Chain;
use super::content::Content;
use super::latched::Latched;

pub(crate) struct Cell<C: CellKind> {
    pub(crate) name: C::Name,
    pub(crate) chain: Chain<C::Content>,
}

impl<C: CellKind> Drop for Cell<C> {
    #[inline]
    fn drop(&mut self) {
        C::discard(&mut self.chain);
    }
}

/// How the store's cells differ from the STM's. The defaults suit a cell that has no key, and that
/// no index lists.
pub(crate) trait CellKind: Send + Sync + Sized + 'static {
    /// What a cell is called in errors.
    type Name: Debug + Send + Sync + 'static;
    type Content: Content;
    /// The name under which a transaction has written a cell. It is equal to the cell's own name,
    /// but may be spelled differently, as `Admin` and `admin` are for a key that ignores case.
    type GivenName: Clone + Default + Send + Sync + 'static;

    /// True if the `newest` version, and a write that replaces it, both go by the cell's own name.
    #[inline(always)]
    fn has_cells_name(_given: &Self::GivenName, _newest: &Self::Content) -> bool {
        true
    }

    /// Puts the right name in a `staged` write for which [`Self::has_cells_name`] is false. The
    /// commit calls this under the cell's latch, before the commit point.
    fn give_name(_given: &Self::GivenName, _newest: &Self::Content, _staged: &mut Self::Content) {}

    /// True if a scan may have read the newest version [without registering as its
    /// reader](super::Caller::read_passed). The caller holds the cell's latch, here and in
    /// [`Self::set_scanned`].
    #[inline(always)]
    fn is_scanned(_name: &Self::Name) -> bool {
        false
    }

    #[inline(always)]
    fn set_scanned(_name: &Self::Name, _is_scanned: bool) {}

    /// Releases a [pin](super::Hold::Pin), which kept the cell in its index. The caller holds the
    /// cell's latch.
    #[inline(always)]
    fn unpin(_name: &Self::Name) {}

    /// True if the cell holds nothing that anybody needs, so that
    /// [`Data::retire`](super::Data::retire) is worth calling.
    #[inline(always)]
    fn is_vacant(_name: &Self::Name, _chain: &Latched<'_, Self::Content>) -> bool {
        false
    }

    /// Called as a cell is dropped. The chain may still have versions that are kept for snapshots.
    #[inline]
    fn discard(_chain: &mut Chain<Self::Content>) {}
}
