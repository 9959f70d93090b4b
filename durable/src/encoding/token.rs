//! The pieces that a row is read in.

use ciborium_ll::{Header, simple, tag};
use serde::de::{self, Error as _, Unexpected};

use super::cbor::{BYTE_LIST_TAG, Fault, Input, SOME_TAG};

/// The next item. For a list, a map or a tag, it is only the start.
#[derive(Clone, Copy, Debug)]
pub(super) enum Token<'de> {
    Null,
    Bool(bool),
    Unsigned(u128),
    Negative(i128),
    Float(f64),
    Text(&'de str),
    Bytes(&'de [u8]),
    /// A whole list of numbers, each of one byte.
    ByteList(&'de [u8]),
    List(Option<usize>),
    Map(Option<usize>),
    Some,
    Tag(u64),
}

impl<'de> Token<'de> {
    #[inline]
    pub(super) fn read(input: &mut Input<'de>) -> Result<Self, Fault> {
        Ok(match input.header()? {
            Header::Simple(simple::NULL | simple::UNDEFINED) => Self::Null,
            Header::Simple(simple::FALSE) => Self::Bool(false),
            Header::Simple(simple::TRUE) => Self::Bool(true),
            Header::Positive(number) => Self::Unsigned(number.into()),
            Header::Negative(magnitude) => Self::Negative(!i128::from(magnitude)),
            Header::Float(number) => Self::Float(number),
            Header::Text(length) => {
                Self::Text(str::from_utf8(input.take(length)?).map_err(|_| Fault::malformed())?)
            }
            Header::Bytes(length) => Self::Bytes(input.take(length)?),
            Header::Array(length) => Self::List(length),
            Header::Map(length) => Self::Map(length),
            Header::Tag(SOME_TAG) => Self::Some,
            Header::Tag(BYTE_LIST_TAG) => match input.header()? {
                Header::Bytes(length) => Self::ByteList(input.take(length)?),
                _ => return Err(Fault::malformed()),
            },
            Header::Tag(tag) => Self::read_big_integer(tag, input).unwrap_or(Self::Tag(tag)),
            Header::Simple(_) | Header::Break => return Err(Fault::malformed()),
        })
    }

    /// Reads nothing, unless `tag` starts an integer that fits in 128 bits.
    fn read_big_integer(tag: u64, input: &mut Input<'de>) -> Option<Self> {
        let mut after = *input;
        let Header::Bytes(length @ Some(..=16)) = after.header().ok()? else {
            return None;
        };
        let digits = after.take(length).ok()?.iter();
        let magnitude = digits.fold(0, |number, &digit| number << 8 | u128::from(digit));
        let token = match tag {
            tag::BIGPOS => Self::Unsigned(magnitude),
            tag::BIGNEG => Self::Negative(!i128::try_from(magnitude).ok()?),
            _ => return None,
        };
        *input = after;
        Some(token)
    }

    #[cold]
    pub(super) fn mismatch(self, expected: &dyn de::Expected) -> Fault {
        let found = match self {
            Self::Null => Unexpected::Other("null"),
            Self::Bool(value) => Unexpected::Bool(value),
            Self::Unsigned(_) | Self::Negative(_) => Unexpected::Other("integer"),
            Self::Float(value) => Unexpected::Float(value),
            Self::Text(_) => Unexpected::Other("string"),
            Self::Bytes(_) => Unexpected::Other("bytes"),
            Self::List(_) | Self::ByteList(_) => Unexpected::Seq,
            Self::Map(_) => Unexpected::Map,
            Self::Some => Unexpected::Option,
            Self::Tag(_) => Unexpected::Other("tag"),
        };
        Fault::invalid_type(found, expected)
    }
}
