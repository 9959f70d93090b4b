//! Lists of `u8`, such as a `Vec<u8>`.
//!
//! serde passes such a list one number at a time, and CBOR takes two bytes for most of them. So a
//! value's list is stored as a byte string under the [`BYTE_LIST_TAG`](super::cbor::BYTE_LIST_TAG),
//! and shown to any type as a list of numbers again.

use serde::de::value::SeqDeserializer;
use serde::de::{Deserializer, IntoDeserializer, Visitor};
use serde::ser::{Impossible, Serialize, Serializer};

use super::cbor::Fault;

/// True if a list with items of type `T` is one of bytes.
#[inline]
pub(super) fn is_byte<T>() -> bool {
    typeid::of::<T>() == typeid::of::<&u8>()
}

/// The value of an item that [is a byte](is_byte).
#[inline]
pub(super) fn byte_of(item: &impl Serialize) -> u8 {
    item.serialize(OnlyByte).expect("its type is `&u8`")
}

#[inline]
pub(super) fn visit<'de, V: Visitor<'de>>(bytes: &[u8], visitor: V) -> Result<V::Value, Fault> {
    SeqDeserializer::new(bytes.iter().copied().map(Byte)).deserialize_any(visitor)
}

/// One item. Like a number in an ordinary list, it also fits an option or a newtype.
struct Byte(u8);

impl IntoDeserializer<'_, Fault> for Byte {
    type Deserializer = Self;

    #[inline]
    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Byte {
    type Error = Fault;

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_u64(self.0.into())
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Fault> {
        visitor.visit_newtype_struct(self)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

/// Takes a `u8`, and refuses all else. Safe code has no other way from a generic item to its value.
struct OnlyByte;

type Name = &'static str;
type Never = Impossible<u8, Fault>;

macro_rules! refusing {
    ($($method:ident$(<$item:ident>)?($($unused:ty),*) -> $output:ty;)*) => {$(
        fn $method$(<$item: Serialize + ?Sized>)?(self, $(_: $unused),*) -> Result<$output, Fault> {
            Err(Fault::malformed())
        }
    )*};
}

impl Serializer for OnlyByte {
    type Ok = u8;
    type Error = Fault;
    type SerializeSeq = Never;
    type SerializeTuple = Never;
    type SerializeTupleStruct = Never;
    type SerializeTupleVariant = Never;
    type SerializeMap = Never;
    type SerializeStruct = Never;
    type SerializeStructVariant = Never;

    #[inline]
    fn serialize_u8(self, byte: u8) -> Result<u8, Fault> {
        Ok(byte)
    }

    refusing! {
        serialize_bool(bool) -> u8; serialize_char(char) -> u8;
        serialize_i8(i8) -> u8; serialize_i16(i16) -> u8;
        serialize_i32(i32) -> u8; serialize_i64(i64) -> u8;
        serialize_u16(u16) -> u8; serialize_u32(u32) -> u8; serialize_u64(u64) -> u8;
        serialize_f32(f32) -> u8; serialize_f64(f64) -> u8;
        serialize_str(&str) -> u8; serialize_bytes(&[u8]) -> u8;
        serialize_none() -> u8; serialize_some<T>(&T) -> u8;
        serialize_unit() -> u8; serialize_unit_struct(Name) -> u8;
        serialize_unit_variant(Name, u32, Name) -> u8;
        serialize_newtype_struct<T>(Name, &T) -> u8;
        serialize_newtype_variant<T>(Name, u32, Name, &T) -> u8;
        serialize_seq(Option<usize>) -> Never; serialize_tuple(usize) -> Never;
        serialize_tuple_struct(Name, usize) -> Never;
        serialize_tuple_variant(Name, u32, Name, usize) -> Never;
        serialize_map(Option<usize>) -> Never; serialize_struct(Name, usize) -> Never;
        serialize_struct_variant(Name, u32, Name, usize) -> Never;
    }
}
