//! Reading a value from CBOR.
//!
//! A type's visitor may accept only the calls that one format makes. So each dialect makes the
//! calls of the format that it follows: the compact one those of ciborium, and the readable one
//! those of serde_json.

use ciborium_ll::{Header, simple};
use serde::de::value::{SeqDeserializer, StrDeserializer, U64Deserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Error as _, Unexpected, Visitor};

use super::byte_list;
use super::cbor::{
    BYTE_LIST_TAG, Dialect, Fault, Input, READABLE_TAG, SOME_TAG, TAG_ENUM, TAGGED, UNTAGGED,
};
use super::stack::{Depth, Stack};
use super::token::Token;

/// serde_json's `RawValue` is written as a struct with one field, and asks for it back as a newtype
/// of this name.
const RAW_JSON: &str = "$serde_json::private::RawValue";

/// What decoding a value has shown.
pub(super) struct Decoded {
    pub(super) dialect: Dialect,
    /// The items that the type ignored, in order. Each is named by how many of the row's bytes were
    /// left at its start.
    pub(super) ignored: Vec<usize>,
}

pub(super) fn decode<T: DeserializeOwned>(
    bytes: &[u8],
    stack: &Stack,
) -> Result<(T, Decoded), Fault> {
    let mut input = Input(bytes);
    let dialect = match input.skip(Header::Tag(READABLE_TAG)) {
        true => Dialect::Readable,
        false => Dialect::Compact,
    };
    let mut decoder = Decoder {
        input,
        dialect,
        stack,
        depth: Depth::default(),
        ignored: Vec::new(),
    };
    let (value, ignored) = (T::deserialize(&mut decoder)?, decoder.ignored);
    match decoder.input.0 {
        [] => Ok((value, Decoded { dialect, ignored })),
        _ => Err(too_many_items()),
    }
}

fn too_many_items() -> Fault {
    Fault::new("it has more items than the type")
}

struct Decoder<'de, 's> {
    input: Input<'de>,
    dialect: Dialect,
    stack: &'s Stack,
    /// Of the item that is being read.
    depth: Depth,
    ignored: Vec<usize>,
}

impl<'de, 's> Decoder<'de, 's> {
    fn is_readable(&self) -> bool {
        self.dialect == Dialect::Readable
    }

    /// The next token for a type that knows what it wants, and so has no use for a CBOR tag.
    #[inline]
    fn untagged(&mut self) -> Result<Token<'de>, Fault> {
        loop {
            match Token::read(&mut self.input)? {
                Token::Tag(_) => {}
                token => return Ok(token),
            }
        }
    }

    /// Hands the visitor whatever `token` starts.
    fn visit<V: Visitor<'de>>(&mut self, token: Token<'de>, visitor: V) -> Result<V::Value, Fault> {
        match token {
            Token::Null if self.is_readable() => visitor.visit_unit(),
            Token::Null => visitor.visit_none(),
            Token::Bool(value) => visitor.visit_bool(value),
            Token::Unsigned(number) => match u64::try_from(number) {
                Ok(number) => visitor.visit_u64(number),
                Err(_) => visitor.visit_u128(number),
            },
            Token::Negative(number) => match i64::try_from(number) {
                Ok(number) => visitor.visit_i64(number),
                Err(_) => visitor.visit_i128(number),
            },
            Token::Float(number) => visitor.visit_f64(number),
            Token::Text(text) => visitor.visit_borrowed_str(text),
            Token::Bytes(bytes) => visitor.visit_borrowed_bytes(bytes),
            Token::ByteList(bytes) => byte_list::visit(bytes, visitor),
            Token::List(length) => self.items(length, None, |items| visitor.visit_seq(items)),
            Token::Map(length) => self.items(length, None, |items| visitor.visit_map(items)),
            Token::Some => visitor.visit_some(self.wrapped()?),
            Token::Tag(tag) => self.tagged(Some(tag), visitor),
        }
    }

    /// For a token of another kind than the type asked for. serde_json leaves that to the visitor.
    /// ciborium refuses it, which is how a table that is opened with other types is noticed.
    fn visit_other<V: Visitor<'de>>(
        &mut self,
        token: Token<'de>,
        visitor: V,
    ) -> Result<V::Value, Fault> {
        match self.is_readable() {
            true => self.visit(token, visitor),
            false => Err(token.mismatch(&visitor)),
        }
    }

    #[inline]
    fn integer<N: TryFrom<u128> + TryFrom<i128>, V: Visitor<'de>>(
        &mut self,
        visitor: V,
        visit: impl FnOnce(V, N) -> Result<V::Value, Fault>,
    ) -> Result<V::Value, Fault> {
        let number = match self.untagged()? {
            token if self.is_readable() && size_of::<N>() <= 8 => {
                return self.visit(token, visitor);
            }
            Token::Unsigned(number) => N::try_from(number).ok(),
            Token::Negative(number) => N::try_from(number).ok(),
            token => return self.visit_other(token, visitor),
        };
        let out_of_range = || Fault::new("an integer is out of the type's range");
        visit(visitor, number.ok_or_else(out_of_range)?)
    }

    #[inline]
    fn wrapped(&mut self) -> Result<&mut Self, Fault> {
        self.depth = self.depth.wrapped(self.stack)?;
        Ok(self)
    }

    /// Has `read` take the items of a list or a map, and fails if it leaves any.
    #[inline]
    fn items<T>(
        &mut self,
        left: Option<usize>,
        tag: Option<u64>,
        read: impl FnOnce(&mut Items<'_, 'de, 's>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let mut items = Items {
            depth: self.depth.nested(self.stack)?,
            decoder: self,
            left,
            tag,
        };
        let outcome = read(&mut items);
        if outcome.is_ok() && items.decoder.input.has_next(&mut items.left) {
            return Err(too_many_items());
        }
        outcome
    }

    /// Shows the next item, with any CBOR tag that it has, as ciborium's enum for those.
    fn tagged<V: Visitor<'de>>(&mut self, tag: Option<u64>, visitor: V) -> Result<V::Value, Fault> {
        let name = if tag.is_some() { TAGGED } else { UNTAGGED };
        visitor.visit_enum(Variant {
            name,
            contents: Some(self.wrapped()?),
            tag,
        })
    }
}

macro_rules! integers {
    ($visit:ident: $($method:ident),*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
            self.integer(visitor, V::$visit)
        }
    )*};
}

/// Defines methods that match the next token against the given arms, and pass any other to
/// `visit_other`.
macro_rules! expecting {
    ($decoder:ident, $visitor:ident; $($method:ident($($unused:ty),*) { $($arms:tt)* })*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>($decoder, $(_: $unused,)* $visitor: V) -> Result<V::Value, Fault> {
            match $decoder.untagged()? {
                $($arms)*,
                token => $decoder.visit_other(token, $visitor),
            }
        }
    )*};
}

macro_rules! aliases {
    ($($method:ident($($unused:ty),*) => $target:ident),*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, $(_: $unused,)* visitor: V) -> Result<V::Value, Fault> {
            self.$target(visitor)
        }
    )*};
}

type Name = &'static str;

impl<'de> de::Deserializer<'de> for &mut Decoder<'de, '_> {
    type Error = Fault;

    integers!(visit_i64: deserialize_i8, deserialize_i16, deserialize_i32, deserialize_i64);
    integers!(visit_u64: deserialize_u8, deserialize_u16, deserialize_u32, deserialize_u64);
    integers!(visit_i128: deserialize_i128);
    integers!(visit_u128: deserialize_u128);

    expecting! { self, visitor;
        deserialize_unit() { Token::Null => visitor.visit_unit() }
        deserialize_bool() { Token::Bool(value) => visitor.visit_bool(value) }
        deserialize_f64() { Token::Float(number) => visitor.visit_f64(number) }
        deserialize_char() {
            Token::Text(text) if !self.is_readable() && let Ok(only) = text.parse() => visitor.visit_char(only)
        }
        deserialize_str() { Token::Text(text) => visitor.visit_borrowed_str(text) }
        deserialize_string() { Token::Text(text) if !self.is_readable() => visitor.visit_string(text.to_owned()) }
        deserialize_identifier() {
            Token::Text(text) => visitor.visit_borrowed_str(text),
            Token::Bytes(bytes) => visitor.visit_borrowed_bytes(bytes)
        }
        deserialize_bytes() {
            Token::Bytes(bytes) => visitor.visit_borrowed_bytes(bytes),
            Token::ByteList(bytes) => byte_list::visit(bytes, visitor),
            Token::Text(text) if self.is_readable() => visitor.visit_borrowed_bytes(text.as_bytes()),
            Token::List(length) => self.items(length, None, |items| visitor.visit_seq(items))
        }
        deserialize_byte_buf() {
            Token::Bytes(bytes) => visitor.visit_byte_buf(bytes.to_vec()),
            Token::ByteList(bytes) => byte_list::visit(bytes, visitor),
            Token::Text(text) if self.is_readable() => visitor.visit_borrowed_bytes(text.as_bytes()),
            Token::List(length) => self.items(length, None, |items| visitor.visit_seq(items))
        }
        deserialize_seq() {
            Token::ByteList(bytes) => byte_list::visit(bytes, visitor),
            Token::List(length) => self.items(length, None, |items| visitor.visit_seq(items)),
            Token::Bytes(bytes) => SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
        }
        deserialize_map() { Token::Map(length) => self.items(length, None, |items| visitor.visit_map(items)) }
    }

    aliases! {
        deserialize_f32() => deserialize_f64,
        deserialize_unit_struct(Name) => deserialize_unit,
        deserialize_tuple(usize) => deserialize_seq,
        deserialize_tuple_struct(Name, usize) => deserialize_seq,
        deserialize_struct(Name, &'static [Name]) => deserialize_map
    }

    fn is_human_readable(&self) -> bool {
        self.is_readable()
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let token = Token::read(&mut self.input)?;
        self.visit(token, visitor)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let (earlier, start) = (self.ignored.len(), self.input.0.len());
        let value = self.deserialize_any(visitor)?;
        // The items inside it have been noted too.
        self.ignored.truncate(earlier);
        self.ignored.push(start);
        Ok(value)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let before = self.input;
        match self.input.header()? {
            Header::Simple(simple::NULL | simple::UNDEFINED) => return visitor.visit_none(),
            Header::Tag(SOME_TAG) => {}
            _ => self.input = before,
        }
        visitor.visit_some(self.wrapped()?)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: Name,
        visitor: V,
    ) -> Result<V::Value, Fault> {
        match name {
            RAW_JSON => self.deserialize_map(visitor),
            _ => visitor.visit_newtype_struct(self.wrapped()?),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: Name,
        _: &'static [Name],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        if name == TAG_ENUM && !self.is_readable() {
            let tag = match { self.input }.header()? {
                Header::Tag(tag)
                    if ![SOME_TAG, BYTE_LIST_TAG].contains(&tag)
                        && self.input.skip(Header::Tag(tag)) =>
                {
                    Some(tag)
                }
                _ => None,
            };
            return self.tagged(tag, visitor);
        }
        match self.untagged()? {
            Token::Text(name) => visitor.visit_enum(Variant::new(name, None)),
            Token::Map(length) => self.items(length, None, |entry| {
                let name = de::MapAccess::next_key(entry)?.ok_or_else(Fault::malformed)?;
                entry.decoder.depth = entry.depth;
                visitor.visit_enum(Variant::new(name, Some(entry.decoder)))
            }),
            token => Err(token.mismatch(&visitor)),
        }
    }
}

/// A list or a map that is being read.
struct Items<'i, 'de, 's> {
    decoder: &'i mut Decoder<'de, 's>,
    depth: Depth,
    left: Option<usize>,
    /// The number of a CBOR tag, to be shown as the first item.
    tag: Option<u64>,
}

impl<'de> Items<'_, 'de, '_> {
    #[inline]
    fn read<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Fault> {
        self.decoder.depth = self.depth;
        seed.deserialize(&mut *self.decoder)
    }

    #[inline]
    fn read_next<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        match self.decoder.input.has_next(&mut self.left) {
            true => self.read(seed).map(Some),
            false => Ok(None),
        }
    }
}

impl<'de> de::SeqAccess<'de> for Items<'_, 'de, '_> {
    type Error = Fault;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Fault> {
        match self.tag.take() {
            Some(tag) => seed.deserialize(U64Deserializer::new(tag)).map(Some),
            None => self.read_next(seed),
        }
    }

    fn size_hint(&self) -> Option<usize> {
        self.left
    }
}

impl<'de> de::MapAccess<'de> for Items<'_, 'de, '_> {
    type Error = Fault;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Fault> {
        self.read_next(seed)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Fault> {
        self.read(seed)
    }

    fn size_hint(&self) -> Option<usize> {
        self.left
    }
}

/// A variant of an enum, whose name has been read.
struct Variant<'v, 'de, 's> {
    name: &'de str,
    /// `None` if it was stored as a name alone.
    contents: Option<&'v mut Decoder<'de, 's>>,
    tag: Option<u64>,
}

impl<'v, 'de, 's> Variant<'v, 'de, 's> {
    fn new(name: &'de str, contents: Option<&'v mut Decoder<'de, 's>>) -> Self {
        let tag = None;
        Self {
            name,
            contents,
            tag,
        }
    }

    fn contents(self) -> Result<&'v mut Decoder<'de, 's>, Fault> {
        let expected = &"a variant with contents";
        (self.contents).ok_or_else(|| Fault::invalid_type(Unexpected::UnitVariant, expected))
    }
}

impl<'de> de::EnumAccess<'de> for Variant<'_, 'de, '_> {
    type Error = Fault;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Fault> {
        Ok((seed.deserialize(StrDeserializer::new(self.name))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_, 'de, '_> {
    type Error = Fault;

    fn unit_variant(self) -> Result<(), Fault> {
        self.contents.map_or(Ok(()), de::Deserialize::deserialize)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Fault> {
        seed.deserialize(self.contents()?)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Fault> {
        match self.tag {
            None => de::Deserializer::deserialize_any(self.contents()?, visitor),
            tag => (self.contents()?).items(Some(1), tag, |items| visitor.visit_seq(items)),
        }
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [Name],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        de::Deserializer::deserialize_any(self.contents()?, visitor)
    }
}
