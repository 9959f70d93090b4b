//! What the encoder and the decoder share: the dialects, our three tags, and CBOR's headers.

use std::{error, fmt};

use ciborium_ll::Header;

/// Starts a row in the [readable](Dialect::Readable) dialect. Its four bytes are `sgtr`.
pub(super) const READABLE_TAG: u64 = 0x7367_7472;

/// Stands for a `Some` whose contents alone would read as `None`. Its four bytes are `sgts`.
pub(super) const SOME_TAG: u64 = 0x7367_7473;

/// Stands before a byte string that holds a [list of `u8`](super::byte_list). Its four bytes are
/// `sgtb`.
pub(super) const BYTE_LIST_TAG: u64 = 0x7367_7462;

/// The enum by which ciborium's types ask serde for a CBOR tag, and its two variants.
pub(super) const TAG_ENUM: &str = "@@TAG@@";
pub(super) const TAGGED: &str = "@@TAGGED@@";
pub(super) const UNTAGGED: &str = "@@UNTAGGED@@";

/// How a row talks to a type's `Serialize` and `Deserialize`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    /// As ciborium does.
    Compact,
    /// As serde_json does: it claims to be human-readable, writes bytes as a list, and ignores
    /// stated lengths.
    Readable,
}

/// Why a key or value cannot be encoded or decoded.
#[derive(Debug)]
pub(crate) struct Fault(String);

impl Fault {
    pub(crate) fn new(reason: impl fmt::Display) -> Self {
        Self(reason.to_string())
    }

    pub(super) fn malformed() -> Self {
        Self::new("it has another shape than the type")
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl error::Error for Fault {}

impl serde::ser::Error for Fault {
    fn custom<T: fmt::Display>(reason: T) -> Self {
        Self::new(reason)
    }
}

impl serde::de::Error for Fault {
    fn custom<T: fmt::Display>(reason: T) -> Self {
        Self::new(reason)
    }
}

#[inline]
pub(crate) fn push_header(bytes: &mut Vec<u8>, header: Header) {
    (ciborium_ll::Encoder::from(bytes).push(header)).expect("writing to a Vec cannot fail");
}

/// The part of a row that is yet to be read.
#[derive(Clone, Copy)]
pub(crate) struct Input<'b>(pub(crate) &'b [u8]);

impl<'b> Input<'b> {
    /// Integers, strings, lists and maps are read here, because ciborium's calls are not inlined
    /// and took a third of the time to decode a row. It reads the rest.
    #[inline(always)]
    pub(crate) fn header(&mut self) -> Result<Header, Fault> {
        let (first, number, rest) = match *self.0 {
            [0xc0..=0xff, ..] | [] => return self.any_header(),
            [first, ref rest @ ..] if first & 31 < 24 => (first, u32::from(first & 31), rest),
            [first, a, ref rest @ ..] if first & 31 == 24 => (first, u32::from(a), rest),
            [first, a, b, ref rest @ ..] if first & 31 == 25 => {
                (first, u32::from_be_bytes([0, 0, a, b]), rest)
            }
            [first, a, b, c, d, ref rest @ ..] if first & 31 == 26 => {
                (first, u32::from_be_bytes([a, b, c, d]), rest)
            }
            _ => return self.any_header(),
        };
        self.0 = rest;
        let length = Some(number as usize);
        Ok(match first >> 5 {
            0 => Header::Positive(number.into()),
            1 => Header::Negative(number.into()),
            2 => Header::Bytes(length),
            3 => Header::Text(length),
            4 => Header::Array(length),
            _ => Header::Map(length),
        })
    }

    #[inline(never)]
    fn any_header(&mut self) -> Result<Header, Fault> {
        (ciborium_ll::Decoder::from(&mut self.0).pull()).map_err(|_| Fault::malformed())
    }

    /// Reads the next header only if it is `wanted`.
    #[inline]
    pub(super) fn skip(&mut self, wanted: Header) -> bool {
        let mut after = *self;
        let is_next = after.header().is_ok_and(|next| next == wanted);
        if is_next {
            *self = after;
        }
        is_next
    }

    /// The contents of a string. No encoder of ours writes one in pieces, which has no `length`.
    #[inline]
    pub(crate) fn take(&mut self, length: Option<usize>) -> Result<&'b [u8], Fault> {
        (length.and_then(|length| self.0.split_off(..length))).ok_or_else(Fault::malformed)
    }

    /// Whether a list or map has another item, of the `left` that it had. `None` means that a break
    /// ends it.
    #[inline]
    pub(super) fn has_next(&mut self, left: &mut Option<usize>) -> bool {
        match left {
            Some(0) => return false,
            Some(count) => *count -= 1,
            None if self.skip(Header::Break) => {
                *left = Some(0);
                return false;
            }
            None => {}
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_header_is_read_as_ciborium_reads_it() {
        for first in 0..=u8::MAX {
            let bytes = [first, 0x81, 2, 3, 4, 5, 6, 7, 8, 9];
            for length in 0..=bytes.len() {
                let [mut ours, mut theirs] = [Input(&bytes[..length]); 2];
                let expected = theirs.any_header().ok().map(|header| (header, theirs.0));
                assert_eq!(ours.header().ok().map(|header| (header, ours.0)), expected);
            }
        }
    }
}
