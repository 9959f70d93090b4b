//! A commit's writes as bytes. This is also the form that they have in the journal.
//!
//! A record is a sequence of CBOR items. A text string names the table of the writes that follow.
//! Each write is a byte string for its key, and then one for its value, or null for a deletion. So
//! two records, end to end, are a record.

use std::iter;

use ciborium_ll::{Header, simple};

use crate::Error;
use crate::encoding::{Input, push_header};
use crate::tuning::ROW_OVERHEAD;

/// A write, or with no value a deletion.
#[derive(Clone, Copy)]
pub(crate) struct Write<'b> {
    pub(crate) table: &'b str,
    pub(crate) key: &'b [u8],
    pub(crate) value: Option<&'b [u8]>,
}

#[derive(Default)]
pub(crate) struct Record {
    bytes: Vec<u8>,
    writes: u64,
}

impl Record {
    pub(super) fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let writes = parse(bytes).try_fold(0, |count, write| write.map(|_| count + 1))?;
        let bytes = bytes.to_vec();
        Ok(Self { bytes, writes })
    }

    /// Names the table of the next writes.
    pub(crate) fn start_table(&mut self, name: &str) {
        push_header(&mut self.bytes, Header::Text(Some(name.len())));
        self.bytes.extend_from_slice(name.as_bytes());
    }

    pub(crate) fn push(&mut self, key: &[u8], value: Option<&[u8]>) {
        self.push_bytes(key);
        match value {
            Some(value) => self.push_bytes(value),
            None => push_header(&mut self.bytes, Header::Simple(simple::NULL)),
        }
        self.writes += 1;
    }

    fn push_bytes(&mut self, bytes: &[u8]) {
        push_header(&mut self.bytes, Header::Bytes(Some(bytes.len())));
        self.bytes.extend_from_slice(bytes);
    }

    pub(crate) fn join(&mut self, rest: Self) {
        self.bytes.extend(rest.bytes);
        self.writes += rest.writes;
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// What it counts against the journal's limit: its bytes, and the memory of its rows while they
    /// wait to be folded.
    pub(crate) fn weight(&self) -> u64 {
        self.bytes.len() as u64 + self.writes * ROW_OVERHEAD
    }

    pub(crate) fn writes(&self) -> impl Iterator<Item = Write<'_>> {
        parse(&self.bytes).map(|write| write.expect("a record is made here, or checked"))
    }
}

/// The writes in the bytes of a record, in order.
pub(super) fn parse(bytes: &[u8]) -> impl Iterator<Item = Result<Write<'_>, Error>> {
    let (mut input, mut table) = (Input(bytes), None);
    iter::from_fn(move || {
        (!input.0.is_empty()).then(|| {
            next_write(&mut input, &mut table).ok_or_else(|| {
                input.0 = &[];
                let reason = "a row of its journal is malformed".to_owned();
                Error::Damaged { reason }
            })
        })
    })
}

fn next_write<'b>(input: &mut Input<'b>, table: &mut Option<&'b str>) -> Option<Write<'b>> {
    let key = loop {
        match input.header().ok()? {
            Header::Text(length) => *table = Some(str::from_utf8(input.take(length).ok()?).ok()?),
            Header::Bytes(length) => break input.take(length).ok()?,
            _ => return None,
        }
    };
    let value = match input.header().ok()? {
        Header::Bytes(length) => Some(input.take(length).ok()?),
        Header::Simple(simple::NULL) => None,
        _ => return None,
    };
    let table = (*table)?;
    Some(Write { table, key, value })
}
