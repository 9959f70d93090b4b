//! Writing a value as CBOR, and taking its fingerprint on the way.

use std::cell::Cell;
use std::hash::Hash;

use ciborium_ll::{Header, simple, tag};
use serde::ser::{self, Serialize};

use super::byte_list::{byte_of, is_byte};
use super::cbor::{
    BYTE_LIST_TAG, Dialect, Fault, Input, READABLE_TAG, SOME_TAG, TAG_ENUM, TAGGED, UNTAGGED,
    push_header,
};
use super::fingerprint::Fingerprint;
use super::stack::{Depth, Stack};

/// Whether a `Some` that would read as `None` gets the [`SOME_TAG`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Somes {
    Tagged,
    Bare,
}

/// What is being encoded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// The key of a row or of a map. It is found by its bytes, so it keeps those of format 1.
    Key,
    /// Its [lists of bytes](super::byte_list) are packed.
    Value,
}

/// What encoding a value has shown.
pub(super) struct Encoded {
    pub(super) fingerprint: Fingerprint,
    /// Whether the value asked which dialect this is, and so may tell the other one more.
    pub(super) knows_dialect: bool,
}

/// Replaces the contents of `bytes`.
pub(super) fn encode(
    value: &impl Serialize,
    role: Role,
    (dialect, somes): (Dialect, Somes),
    stack: &Stack,
    bytes: &mut Vec<u8>,
) -> Result<Encoded, Fault> {
    bytes.clear();
    if dialect == Dialect::Readable {
        push_header(bytes, Header::Tag(READABLE_TAG));
    }
    let mut encoder = Encoder {
        bytes,
        dialect,
        somes,
        role,
        stack,
        depth: Depth::default(),
        bulk: 0,
        was_asked_dialect: Cell::new(false),
    };
    Ok(Encoded {
        fingerprint: encoder.item(Depth::default(), value)?,
        knows_dialect: encoder.was_asked_dialect.get(),
    })
}

struct Encoder<'e> {
    bytes: &'e mut Vec<u8>,
    dialect: Dialect,
    somes: Somes,
    role: Role,
    stack: &'e Stack,
    /// Of the item that is being written.
    depth: Depth,
    /// Of the last item that was written: the most bytes of structs that lie one within another,
    /// with those in boxes and lists. The decoder has them all on its stack at once.
    bulk: usize,
    was_asked_dialect: Cell<bool>,
}

type Written = Result<Fingerprint, Fault>;

/// A `str` or a slice is never on the stack, however long it is.
#[inline]
fn size_on_stack<T: ?Sized>(value: &T) -> usize {
    match size_of::<&T>() == size_of::<usize>() {
        true => size_of_val(value),
        false => 0,
    }
}

impl<'e> Encoder<'e> {
    #[inline]
    fn item(&mut self, depth: Depth, value: &(impl Serialize + ?Sized)) -> Written {
        let size = size_on_stack(value);
        self.stack.check_size(size)?;
        (self.depth, self.bulk) = (depth, 0);
        let fingerprint = value.serialize(&mut *self)?;
        self.bulk = self.bulk.max(size);
        Ok(fingerprint)
    }

    #[inline]
    fn push(&mut self, header: Header) {
        push_header(self.bytes, header);
    }

    #[inline]
    fn scalar(&mut self, header: Header, parts: impl Hash) -> Written {
        self.push(header);
        Ok(Fingerprint::of(parts))
    }

    #[inline]
    fn text(&mut self, text: &str) {
        self.push(Header::Text(Some(text.len())));
        self.bytes.extend_from_slice(text.as_bytes());
    }

    /// CBOR holds a negative number `n` as the `magnitude` `-1 - n`.
    #[inline]
    fn integer(&mut self, is_negative: bool, magnitude: u128) {
        match (u64::try_from(magnitude), is_negative) {
            (Ok(small), false) => self.push(Header::Positive(small)),
            (Ok(small), true) => self.push(Header::Negative(small)),
            (Err(_), _) => {
                let tag = if is_negative {
                    tag::BIGNEG
                } else {
                    tag::BIGPOS
                };
                let digits = &magnitude.to_be_bytes()[magnitude.leading_zeros() as usize / 8..];
                self.push(Header::Tag(tag));
                self.push(Header::Bytes(Some(digits.len())));
                self.bytes.extend_from_slice(digits);
            }
        }
    }

    #[inline]
    fn float(&mut self, kind: &str, value: f64) -> Written {
        // Converting a NaN may change its bits.
        let bits = (!value.is_nan()).then(|| value.to_bits());
        self.scalar(Header::Float(value), (kind, bits))
    }

    /// Starts a variant that has contents. It is a map from the variant's name to those.
    fn variant(&mut self, variant: &str) -> Result<(), Fault> {
        self.depth = self.depth.nested(self.stack)?;
        self.push(Header::Map(Some(1)));
        self.text(variant);
        Ok(())
    }

    fn is_tag(&self, name: &str) -> bool {
        self.dialect == Dialect::Compact && name == TAG_ENUM
    }

    #[inline]
    fn open<'i>(
        &'i mut self,
        header: fn(Option<usize>) -> Header,
        length: Option<usize>,
        kind: impl Hash,
    ) -> Result<Items<'i, 'e>, Fault> {
        let length = length.filter(|_| self.dialect == Dialect::Compact);
        self.push(header(length));
        self.items(length.is_none(), kind)
    }

    #[inline]
    fn items<'i>(&'i mut self, needs_break: bool, kind: impl Hash) -> Result<Items<'i, 'e>, Fault> {
        let kind = Fingerprint::of(kind);
        Ok(Items {
            depth: self.depth.nested(self.stack)?,
            encoder: self,
            sum: kind,
            last: kind,
            field_bytes: 0,
            further_bulk: 0,
            needs_break,
            starts_with_tag: false,
        })
    }
}

macro_rules! integers {
    ($($method:ident: $integer:ty),*) => {$(
        #[inline]
        fn $method(self, value: $integer) -> Written {
            match u128::try_from(value) {
                Ok(magnitude) => self.integer(false, magnitude),
                Err(_) => self.integer(true, !(value as u128)),
            }
            Ok(Fingerprint::of((stringify!($integer), value)))
        }
    )*};
}

impl<'i, 'e> ser::Serializer for &'i mut Encoder<'e> {
    type Ok = Fingerprint;
    type Error = Fault;
    type SerializeSeq = Items<'i, 'e>;
    type SerializeTuple = Items<'i, 'e>;
    type SerializeTupleStruct = Items<'i, 'e>;
    type SerializeTupleVariant = Items<'i, 'e>;
    type SerializeMap = Items<'i, 'e>;
    type SerializeStruct = Items<'i, 'e>;
    type SerializeStructVariant = Items<'i, 'e>;

    integers!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64, serialize_i128: i128);
    integers!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64, serialize_u128: u128);

    fn is_human_readable(&self) -> bool {
        self.was_asked_dialect.set(true);
        self.dialect == Dialect::Readable
    }

    fn serialize_bool(self, value: bool) -> Written {
        let code = if value { simple::TRUE } else { simple::FALSE };
        self.scalar(Header::Simple(code), ("bool", value))
    }

    fn serialize_f32(self, value: f32) -> Written {
        self.float("f32", value.into())
    }

    fn serialize_f64(self, value: f64) -> Written {
        self.float("f64", value)
    }

    fn serialize_char(self, value: char) -> Written {
        self.text(value.encode_utf8(&mut [0; 4]));
        Ok(Fingerprint::of(("char", value)))
    }

    #[inline]
    fn serialize_str(self, value: &str) -> Written {
        self.text(value);
        Ok(Fingerprint::of_letters("str", value.as_bytes()))
    }

    fn serialize_bytes(self, value: &[u8]) -> Written {
        if self.dialect == Dialect::Readable {
            self.push(Header::Array(Some(value.len())));
            (value.iter()).for_each(|&byte| self.push(Header::Positive(byte.into())));
        } else {
            self.push(Header::Bytes(Some(value.len())));
            self.bytes.extend_from_slice(value);
        }
        Ok(Fingerprint::of_letters("bytes", value))
    }

    fn serialize_none(self) -> Written {
        self.scalar(Header::Simple(simple::NULL), "none")
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        let start = self.bytes.len();
        let contents = self.item(self.depth.wrapped(self.stack)?, value)?;
        if self.somes == Somes::Tagged
            && let Ok(Header::Simple(simple::NULL) | Header::Tag(SOME_TAG)) =
                Input(&self.bytes[start..]).header()
        {
            let contents = self.bytes.split_off(start);
            self.push(Header::Tag(SOME_TAG));
            self.bytes.extend(contents);
        }
        Ok(Fingerprint::of(("some", contents)))
    }

    fn serialize_unit(self) -> Written {
        self.scalar(Header::Simple(simple::NULL), "unit")
    }

    fn serialize_unit_struct(self, name: &'static str) -> Written {
        self.scalar(Header::Simple(simple::NULL), ("unit", name))
    }

    fn serialize_unit_variant(self, name: &'static str, _: u32, variant: &'static str) -> Written {
        self.text(variant);
        Ok(Fingerprint::of(("unit", name, variant)))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Written {
        let contents = self.item(self.depth.wrapped(self.stack)?, value)?;
        Ok(Fingerprint::of(("newtype", name, contents)))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Written {
        match self.is_tag(name) && variant == UNTAGGED {
            true => self.depth = self.depth.wrapped(self.stack)?,
            false => self.variant(variant)?,
        }
        let contents = self.item(self.depth, value)?;
        Ok(Fingerprint::of(("newtype", name, variant, contents)))
    }

    fn serialize_seq(self, length: Option<usize>) -> Result<Items<'i, 'e>, Fault> {
        self.open(Header::Array, length, "list")
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Written {
        let mut items = items.into_iter();
        let (least, most) = items.size_hint();
        let length = most.filter(|&most| most == least);
        if is_byte::<I::Item>() && self.role == Role::Value && least > 0 && length.is_some() {
            self.depth.nested(self.stack)?;
            self.push(Header::Tag(BYTE_LIST_TAG));
            self.push(Header::Bytes(length));
            let start = self.bytes.len();
            self.bytes.extend(items.map(|item| byte_of(&item)));
            return Ok(Fingerprint::of_letters("list", &self.bytes[start..]));
        }
        let mut list = self.serialize_seq(length)?;
        items.try_for_each(|item| ser::SerializeSeq::serialize_element(&mut list, &item))?;
        list.close()
    }

    fn serialize_tuple(self, length: usize) -> Result<Items<'i, 'e>, Fault> {
        self.open(Header::Array, Some(length), "tuple")
    }

    fn serialize_tuple_struct(
        self,
        name: &'static str,
        length: usize,
    ) -> Result<Items<'i, 'e>, Fault> {
        self.open(Header::Array, Some(length), ("tuple", name))
    }

    fn serialize_tuple_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Items<'i, 'e>, Fault> {
        if self.is_tag(name) && variant == TAGGED {
            let mut items = self.items(false, "tag")?;
            items.starts_with_tag = true;
            return Ok(items);
        }
        self.variant(variant)?;
        self.open(Header::Array, Some(length), ("tuple", name, variant))
    }

    fn serialize_map(self, length: Option<usize>) -> Result<Items<'i, 'e>, Fault> {
        self.open(Header::Map, length, "map")
    }

    fn serialize_struct(self, name: &'static str, length: usize) -> Result<Items<'i, 'e>, Fault> {
        self.open(Header::Map, Some(length), ("struct", name))
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Items<'i, 'e>, Fault> {
        self.variant(variant)?;
        self.open(Header::Map, Some(length), ("struct", name, variant))
    }
}

/// A list or a map that is being written.
struct Items<'i, 'e> {
    encoder: &'i mut Encoder<'e>,
    depth: Depth,
    /// The sum of the items' fingerprints.
    sum: Fingerprint,
    /// The fingerprint of a map's last key, or of a tuple up to its last field.
    last: Fingerprint,
    /// The size of a struct's or a tuple's fields together, and the most bulk that any one item has
    /// beyond that.
    field_bytes: usize,
    further_bulk: usize,
    needs_break: bool,
    /// Whether the next item is the number of a CBOR tag.
    starts_with_tag: bool,
}

impl Items<'_, '_> {
    /// Writes an item, of which `field_bytes` lie within the struct or tuple itself.
    #[inline]
    fn write(&mut self, value: &(impl Serialize + ?Sized), field_bytes: usize) -> Written {
        let fingerprint = self.encoder.item(self.depth, value)?;
        self.field_bytes = self.field_bytes.saturating_add(field_bytes);
        self.further_bulk = self.further_bulk.max(self.encoder.bulk - field_bytes);
        Ok(fingerprint)
    }

    /// The same, with a fingerprint that includes the `last` one.
    #[inline]
    fn add(&mut self, value: &(impl Serialize + ?Sized), field_bytes: usize) -> Written {
        let item = Fingerprint::of((self.last, self.write(value, field_bytes)?));
        self.sum.add(item);
        Ok(item)
    }

    #[inline]
    fn add_in_order(&mut self, value: &(impl Serialize + ?Sized)) -> Result<(), Fault> {
        let start = self.encoder.bytes.len();
        self.last = self.add(value, size_on_stack(value))?;
        if std::mem::take(&mut self.starts_with_tag) {
            let Header::Positive(tag) = Input(&self.encoder.bytes[start..]).header()? else {
                return Err(Fault::new("a CBOR tag must be a number"));
            };
            self.encoder.bytes.truncate(start);
            self.encoder.push(Header::Tag(tag));
        }
        Ok(())
    }

    #[inline]
    fn close(self) -> Written {
        if self.needs_break {
            self.encoder.push(Header::Break);
        }
        self.encoder.bulk = self.field_bytes.saturating_add(self.further_bulk);
        self.encoder.stack.check_size(self.encoder.bulk)?;
        Ok(self.sum)
    }
}

macro_rules! tuples {
    ($($kind:ident: $method:ident),*) => {$(
        impl ser::$kind for Items<'_, '_> {
            type Ok = Fingerprint;
            type Error = Fault;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
                self.add_in_order(value)
            }

            fn end(self) -> Written {
                self.close()
            }
        }
    )*};
}

macro_rules! structs {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Items<'_, '_> {
            type Ok = Fingerprint;
            type Error = Fault;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Result<(), Fault> {
                self.encoder.text(name);
                self.last = Fingerprint::of(name);
                self.add(value, size_on_stack(value)).map(drop)
            }

            fn end(self) -> Written {
                self.close()
            }
        }
    )*};
}

tuples!(SerializeTuple: serialize_element, SerializeTupleStruct: serialize_field, SerializeTupleVariant: serialize_field);
structs!(SerializeStruct, SerializeStructVariant);

impl ser::SerializeSeq for Items<'_, '_> {
    type Ok = Fingerprint;
    type Error = Fault;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
        self.add(value, 0).map(drop)
    }

    fn end(self) -> Written {
        self.close()
    }
}

impl ser::SerializeMap for Items<'_, '_> {
    type Ok = Fingerprint;
    type Error = Fault;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Fault> {
        let role = std::mem::replace(&mut self.encoder.role, Role::Key);
        let written = self.write(key, 0);
        self.encoder.role = role;
        self.last = written?;
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
        self.add(value, 0).map(drop)
    }

    fn end(self) -> Written {
        self.close()
    }
}
