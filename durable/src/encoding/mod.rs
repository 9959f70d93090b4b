//! Keys and values as CBOR, which names a struct's fields, so that a changed type is noticed.
//!
//! No row is written before it has been read back and compared. A row that does not come back in
//! one [form](FORMS) is tried in the next. The encoder and the decoder are the project's own,
//! because every serde crate for CBOR writes `Some(None)` as `None`, and none says which fields a
//! type ignored or how much stack it used.

mod byte_list;
mod cbor;
mod decoder;
mod encoder;
mod fields;
mod fingerprint;
mod stack;
mod token;
mod untyped;

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;

use cbor::Dialect;
use decoder::Decoded;
use encoder::{Encoded, Role, Somes};
use fingerprint::Fingerprint;

pub use untyped::Untyped;

pub(crate) use cbor::{Fault, Input, push_header};
pub(crate) use stack::{Job, Stack, on_loader_thread, with_enough_stack};

type Form = (Dialect, Somes);

/// In the order that they are tried. The third follows ciborium, and the fourth serde_json, so a
/// type that survives either has a form. Nearly every row takes the first.
const FORMS: [Form; 4] = [
    (Dialect::Compact, Somes::Tagged),
    (Dialect::Readable, Somes::Tagged),
    (Dialect::Compact, Somes::Bare),
    (Dialect::Readable, Somes::Bare),
];

/// What to do with a stored field that a type does not know.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum UnknownFields {
    /// Fail, because the next write of the row would lose it.
    #[default]
    Refuse,
    Ignore,
}

/// Decodes a key or value that a migration replaces. It is never written again, so every field that
/// it ignores is unknown.
pub(crate) fn decode_old<T: DeserializeOwned>(
    bytes: &[u8],
    unknown: UnknownFields,
    stack: &Stack,
) -> Result<T, Fault> {
    let (value, decoded) = decoder::decode(bytes, stack)?;
    if unknown == UnknownFields::Refuse && !decoded.ignored.is_empty() {
        fields::check_kept(bytes, &decoded.ignored, None)?;
    }
    Ok(value)
}

/// Encodes and decodes rows on one thread.
pub(crate) struct Codec<'s> {
    stack: &'s Stack,
    scratch: Vec<u8>,
}

/// A copy that was read back. However the check ends, it goes to `discard`, because it may not be
/// dropped here.
struct ReadBack<'d, T> {
    copy: Option<T>,
    discard: &'d dyn Fn(T),
}

impl<T> Drop for ReadBack<'_, T> {
    fn drop(&mut self) {
        self.copy.take().into_iter().for_each(self.discard);
    }
}

impl<'s> Codec<'s> {
    pub(crate) fn new(stack: &'s Stack) -> Self {
        let scratch = Vec::new();
        Self { stack, scratch }
    }

    pub(crate) fn decode<T: Serialize + DeserializeOwned>(
        &mut self,
        bytes: &[u8],
        unknown: UnknownFields,
    ) -> Result<T, Fault> {
        let (value, decoded) = decoder::decode(bytes, self.stack)?;
        if unknown == UnknownFields::Refuse {
            self.check_kept(bytes, &decoded, &value)?;
        }
        Ok(value)
    }

    /// Fails if `value` has ignored a field of `bytes` that it would not write again.
    fn check_kept(
        &mut self,
        bytes: &[u8],
        decoded: &Decoded,
        value: &impl Serialize,
    ) -> Result<(), Fault> {
        if decoded.ignored.is_empty() {
            return Ok(());
        }
        self.encode_to_scratch(value, Role::Value, (decoded.dialect, Somes::Tagged))?;
        fields::check_kept(bytes, &decoded.ignored, Some(&self.scratch))
    }

    /// Bytes that decode as a key equal to `key`.
    pub(crate) fn encode_key<K: Serialize + DeserializeOwned + Eq + Debug>(
        &mut self,
        key: &K,
        discard: &dyn Fn(K),
    ) -> Result<Vec<u8>, Fault> {
        self.encode(key, Role::Key, discard, |codec, (form, bytes), _, copy| {
            if copy != key {
                return Err(Fault::new(format_args!(
                    "it would be read back as {copy:?}"
                )));
            }
            // Otherwise the next write would make a second row, and a deletion would miss this one.
            codec.encode_to_scratch(key, Role::Key, form)?;
            ((codec.scratch == bytes).then_some(()))
                .ok_or_else(|| Fault::new("the key is not serialized the same way each time"))
        })
    }

    /// Whether [`Self::encode_key`] gives `stored` for `key`, which was decoded from those bytes.
    pub(crate) fn encodes_as_stored<K: Serialize + DeserializeOwned + Eq + Debug>(
        &mut self,
        key: &K,
        stored: &[u8],
    ) -> bool {
        (self.encode_to_scratch(key, Role::Key, FORMS[0]).is_ok() && self.scratch == stored)
            || (self.encode_key(key, &drop)).is_ok_and(|bytes| bytes == stored)
    }

    /// Bytes that decode as a value which serde cannot tell from `value`.
    pub(crate) fn encode_value<V: Serialize + DeserializeOwned>(
        &mut self,
        value: &V,
        discard: &dyn Fn(V),
    ) -> Result<Vec<u8>, Fault> {
        self.encode(
            value,
            Role::Value,
            discard,
            |codec, ((dialect, _), _), encoded, copy| {
                // One dialect may be told more than the other. A `SocketAddrV6` tells only the
                // readable one its scope.
                let other = match dialect {
                    Dialect::Compact => Dialect::Readable,
                    Dialect::Readable => Dialect::Compact,
                };
                let is_same = codec.fingerprint(copy, dialect) == Some(encoded.fingerprint)
                    && (!encoded.knows_dialect
                        || codec.fingerprint(copy, other) == codec.fingerprint(value, other));
                (is_same.then_some(()))
                    .ok_or_else(|| Fault::new("its value would be read back as another"))
            },
        )
    }

    /// Whether the two have the same bytes, or both have none, in each dialect.
    pub(crate) fn are_alike<T: Serialize>(&mut self, a: &T, b: &T) -> bool {
        let mut bytes = |key, dialect| {
            let encoded = self.encode_to_scratch(key, Role::Key, (dialect, Somes::Tagged));
            encoded.ok().map(|_| self.scratch.clone())
        };
        let mut dialects = [Dialect::Compact, Dialect::Readable].into_iter();
        dialects.all(|dialect| bytes(a, dialect) == bytes(b, dialect))
    }

    /// There is none if the value cannot be encoded.
    fn fingerprint(&mut self, value: &impl Serialize, dialect: Dialect) -> Option<Fingerprint> {
        let encoded = self.encode_to_scratch(value, Role::Value, (dialect, Somes::Bare));
        encoded.ok().map(|encoded| encoded.fingerprint)
    }

    fn encode_to_scratch(
        &mut self,
        value: &impl Serialize,
        role: Role,
        form: Form,
    ) -> Result<Encoded, Fault> {
        encoder::encode(value, role, form, self.stack, &mut self.scratch)
    }

    /// The bytes of the first form whose copy passes `compare`. If there is none, the first form's
    /// fault.
    fn encode<T: Serialize + DeserializeOwned>(
        &mut self,
        original: &T,
        role: Role,
        discard: &dyn Fn(T),
        compare: impl Fn(&mut Self, (Form, &[u8]), &Encoded, &T) -> Result<(), Fault>,
    ) -> Result<Vec<u8>, Fault> {
        let (stack, mut bytes) = (self.stack, Vec::new());
        let mut attempt = |form: Form| {
            let encoded = encoder::encode(original, role, form, stack, &mut bytes)?;
            read_back(&bytes, stack, discard, |copy, decoded| {
                compare(self, (form, &bytes), &encoded, copy)?;
                // Opening the table makes this check too.
                self.check_kept(&bytes, decoded, copy).map_err(unreadable)
            })
        };
        let [first, others @ ..] = FORMS;
        if let Err(fault) = attempt(first)
            && !(others.into_iter()).any(|form| !stack.is_exhausted() && attempt(form).is_ok())
        {
            return Err(fault);
        }
        Ok(bytes)
    }
}

fn unreadable(fault: Fault) -> Fault {
    Fault::new(format_args!("it would not be read back: {fault}"))
}

/// It is not inlined, because its frame holds a `T`, and only the encoder has checked that there is
/// room for one.
#[inline(never)]
fn read_back<T: DeserializeOwned>(
    bytes: &[u8],
    stack: &Stack,
    discard: &dyn Fn(T),
    compare: impl FnOnce(&T, &Decoded) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let (copy, decoded) = decoder::decode(bytes, stack).map_err(unreadable)?;
    let mut read = ReadBack {
        copy: None,
        discard,
    };
    compare(read.copy.insert(copy), &decoded)
}
