//! What a transaction is called in errors, and which transactions it began inside.

use std::sync::Arc;

use super::attachments::Attachment;
use crate::TxnId;

/// Attached to the record of a transaction that has a label, or is nested.
#[derive(Default)]
pub(super) struct Names {
    pub(super) label: Option<Arc<str>>,
    /// The transactions in whose retry closures this one began.
    pub(super) nested_in: Box<[TxnId]>,
}

impl Attachment for Names {}
