//! A stored key or value without its type, in a form that JSON can show.

use ciborium_ll::Header;
use serde::{Serialize, Serializer};

use super::cbor::{Fault, Input, READABLE_TAG};
use super::token::Token;

/// No commit stores a row this deep, with its options counted. It bounds the stack.
const MOST_LEVELS: u32 = 1024;

/// It shows what is stored, so an `f32` has the digits of an `f64`, and a type with a compact form,
/// such as an IP address, has that form. Where JSON lacks one:
///
/// - a map whose keys are not all strings, or all integers, is a list of pairs;
/// - a float that is not finite is a string;
/// - a `Some` that would look like `None` is `{"Some": …}`;
/// - an item with a CBOR tag is `{"tag N": …}`.
#[derive(Debug)]
pub struct Untyped<'b>(Item<'b>);

#[derive(Debug)]
enum Item<'b> {
    /// A token that starts no list, map or tag.
    Scalar(Token<'b>),
    List(Vec<Untyped<'b>>),
    Map(Vec<(Untyped<'b>, Untyped<'b>)>),
    Wrapped(String, Box<Untyped<'b>>),
}

impl<'b> Untyped<'b> {
    pub(crate) fn read(bytes: &'b [u8]) -> Result<Self, Fault> {
        let mut input = Input(bytes);
        input.skip(Header::Tag(READABLE_TAG));
        let item = Self::read_item(&mut input, 0)?;
        (input.0.is_empty().then_some(item)).ok_or_else(|| Fault::new("it has bytes left over"))
    }

    fn read_item(input: &mut Input<'b>, level: u32) -> Result<Self, Fault> {
        if level > MOST_LEVELS {
            return Err(Fault::new("it is nested too deeply"));
        }
        let inner = |input: &mut Input<'b>| Self::read_item(input, level + 1);
        Ok(Self(match Token::read(input)? {
            Token::List(mut left) => {
                let mut items = Vec::new();
                while input.has_next(&mut left) {
                    items.push(inner(input)?);
                }
                Item::List(items)
            }
            Token::Map(mut left) => {
                let mut entries = Vec::new();
                while input.has_next(&mut left) {
                    entries.push((inner(input)?, inner(input)?));
                }
                Item::Map(entries)
            }
            Token::Some => Item::Wrapped("Some".to_owned(), Box::new(inner(input)?)),
            Token::Tag(tag) => Item::Wrapped(format!("tag {tag}"), Box::new(inner(input)?)),
            scalar => Item::Scalar(scalar),
        }))
    }

    fn is_text(&self) -> bool {
        matches!(self.0, Item::Scalar(Token::Text(_)))
    }

    fn is_integer(&self) -> bool {
        matches!(
            self.0,
            Item::Scalar(Token::Unsigned(_) | Token::Negative(_))
        )
    }
}

impl Serialize for Untyped<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Item::Scalar(scalar) => match *scalar {
                Token::Bool(value) => serializer.serialize_bool(value),
                Token::Unsigned(number) => serializer.serialize_u128(number),
                Token::Negative(number) => serializer.serialize_i128(number),
                Token::Float(number) if number.is_finite() => serializer.serialize_f64(number),
                Token::Float(number) => serializer.collect_str(&number),
                Token::Text(text) => serializer.serialize_str(text),
                Token::Bytes(bytes) | Token::ByteList(bytes) => serializer.collect_seq(bytes),
                _ => serializer.serialize_unit(),
            },
            Item::List(items) => serializer.collect_seq(items),
            Item::Map(entries) => {
                let all_keys = |are: fn(&Self) -> bool| entries.iter().all(|(key, _)| are(key));
                match all_keys(Self::is_text) || all_keys(Self::is_integer) {
                    true => serializer.collect_map(entries.iter().map(|(key, value)| (key, value))),
                    false => serializer.collect_seq(entries),
                }
            }
            Item::Wrapped(name, contents) => serializer.collect_map([(name, contents)]),
        }
    }
}
