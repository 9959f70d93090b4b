//! One recursive type that has every part of serde's data model and its container attributes, each
//! able to hold any other, and random values of it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv6Addr, SocketAddrV6};

use rand::RngExt;
use rand::rngs::SmallRng;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

macro_rules! stored {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        $item
    )*};
}

type Inner = Box<Any>;

stored! {
    pub(crate) enum Any {
        Nothing,
        Small(bool, u8, i8, u16, i16, char),
        Large(u32, i32, u64, i64),
        Huge(u128, i128),
        Floats(#[serde(with = "single")] u32, #[serde(with = "double")] u64),
        Text(String),
        Bytes(#[serde(with = "bytes")] Vec<u8>),
        ByteList(Vec<u8>),
        Units((), Unit),
        Options(Option<Option<Inner>>, Option<()>, Option<Newtype<Option<u8>>>),
        Newtype(Newtype<Inner>),
        Tuples((Inner, u8), Pair),
        List(Vec<Any>),
        Set(BTreeSet<Any>),
        Map(BTreeMap<Any, Any>),
        Maps(BTreeMap<String, Any>, BTreeMap<i64, ()>, BTreeMap<char, u8>),
        ByteKeys(BTreeMap<[u8; 16], u8>),
        Fields { first: Inner, second: Option<Inner> },
        Address(IpAddr),
        Socket(SocketAddrV6),
        WithTag(WithTag),
        Internal(Internal),
        Adjacent(Adjacent),
        Untagged(Untagged),
        Flattened(Flattened),
        Skipping(Skipping),
        Renamed(Renamed),
        Transparent(Transparent),
        Patch(Patch),
    }

    pub(crate) struct Unit;

    pub(crate) struct Newtype<T>(T);

    pub(crate) struct Pair(i8, Inner);

    #[serde(tag = "schema")]
    pub(crate) struct WithTag {
        inner: Inner,
    }

    #[serde(tag = "kind")]
    pub(crate) enum Internal {
        Nothing,
        Fields { inner: Inner },
        Newtype(Renamed),
    }

    #[serde(tag = "kind", content = "contents")]
    pub(crate) enum Adjacent {
        Nothing,
        Newtype(Inner),
        Tuple(u128, Inner),
    }

    /// `Wide` and `Longer` are read as the variant before them, when that fits.
    #[serde(untagged)]
    pub(crate) enum Untagged {
        Nothing,
        Narrow(u8),
        Wide(u64),
        Address(IpAddr),
        Tuple(bool, Inner),
        Shorter { inner: Inner },
        Longer { inner: Inner, more: bool },
    }

    pub(crate) struct Flattened {
        own: u8,
        #[serde(flatten)]
        known: Option<Known>,
        #[serde(flatten)]
        rest: BTreeMap<String, Any>,
    }

    pub(crate) struct Known {
        known: Inner,
    }

    pub(crate) struct Skipping {
        #[serde(skip)]
        never: u8,
        #[serde(default, skip_serializing)]
        unwritten: u8,
        #[serde(skip_deserializing)]
        unread: Vec<Any>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        optional: Vec<Any>,
    }

    #[serde(rename = "Other", rename_all = "SCREAMING-KEBAB-CASE", deny_unknown_fields)]
    pub(crate) struct Renamed {
        long_name: Inner,
    }

    #[serde(transparent)]
    pub(crate) struct Transparent {
        inner: Option<Inner>,
    }

    /// The usual way to tell a field that is null from one that is missing.
    pub(crate) struct Patch {
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
        field: Option<Option<u8>>,
    }
}

fn present<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Option<u8>>, D::Error> {
    Option::deserialize(from).map(Some)
}

/// A float is held as its bits, so that it can be in a key.
macro_rules! float_as_bits {
    ($name:ident, $float:ty, $bits:ty) => {
        mod $name {
            use super::*;

            pub(super) fn serialize<S: Serializer>(bits: &$bits, to: S) -> Result<S::Ok, S::Error> {
                <$float>::from_bits(*bits).serialize(to)
            }

            pub(super) fn deserialize<'de, D: Deserializer<'de>>(
                from: D,
            ) -> Result<$bits, D::Error> {
                <$float>::deserialize(from).map(<$float>::to_bits)
            }
        }
    };
}

float_as_bits!(single, f32, u32);
float_as_bits!(double, f64, u64);

/// Written as bytes, and read as a list.
pub(crate) mod bytes {
    use super::*;

    pub(crate) fn serialize<S: Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
        to.serialize_bytes(bytes)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
        Vec::deserialize(from)
    }
}

pub(crate) struct Generator(pub(crate) SmallRng);

impl Generator {
    fn below(&mut self, end: u8) -> u8 {
        self.0.random_range(0..end)
    }

    /// Of any length in bits, and of either sign once it is cast.
    fn number(&mut self) -> u128 {
        let number = self.0.random::<u128>() >> self.below(128);
        if self.below(3) == 0 { !number } else { number }
    }

    fn float(&mut self) -> f64 {
        let special = [0.0, -0.0, 1.5, f64::INFINITY, f64::NAN, 1e-300];
        let any = self.number() as i64 as f64 / 7.0;
        special
            .get(usize::from(self.below(12)))
            .map_or(any, |&float| float)
    }

    fn letter(&mut self) -> char {
        ['a', '7', '"', '\0', 'é', '🦀'][usize::from(self.below(6))]
    }

    fn text(&mut self) -> String {
        self.some_of(Self::letter)
    }

    fn address(&mut self) -> IpAddr {
        match self.below(2) {
            0 => IpAddr::from((self.number() as u32).to_be_bytes()),
            _ => IpAddr::from(self.number().to_be_bytes()),
        }
    }

    fn maybe<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.below(3) > 0).then(|| make(self))
    }

    fn some_of<T, C: FromIterator<T>>(&mut self, mut make: impl FnMut(&mut Self) -> T) -> C {
        (0..self.below(3)).map(|_| make(self)).collect()
    }

    pub(crate) fn any(&mut self, depth: u8) -> Any {
        let any = |g: &mut Self| g.any(depth - 1);
        let inner = |g: &mut Self| Box::new(any(g));
        let (n, g) = ([(); 4].map(|()| self.number()), self);
        match g.below(if depth == 0 { 12 } else { 34 }) {
            0 => Any::Nothing,
            1 => Any::Small(
                n[0] > n[1],
                n[0] as _,
                n[1] as _,
                n[2] as _,
                n[3] as _,
                g.letter(),
            ),
            2 => Any::Large(n[0] as _, n[1] as _, n[2] as _, n[3] as _),
            3 => Any::Huge(n[0], n[1] as _),
            4 => Any::Floats((g.float() as f32).to_bits(), g.float().to_bits()),
            5 => Any::Text(g.text()),
            6 if g.0.random() => Any::ByteList(g.text().into_bytes()),
            6 => Any::Bytes(g.text().into_bytes()),
            7 => Any::Units((), Unit),
            8 => Any::ByteKeys(g.some_of(|g| (g.number().to_be_bytes(), 0))),
            9 => Any::Address(g.address()),
            10 => Any::Socket(SocketAddrV6::new(
                Ipv6Addr::from(n[0]),
                80,
                0,
                g.below(2).into(),
            )),
            11 => Any::Patch(Patch {
                field: g.maybe(|g| g.maybe(|_| 1)),
            }),
            12 | 13 => Any::Options(
                g.maybe(|g| g.maybe(inner)),
                g.maybe(|_| ()),
                g.maybe(|g| Newtype(g.maybe(|_| 1))),
            ),
            14 => Any::Newtype(Newtype(inner(g))),
            15 => Any::Tuples((inner(g), 1), Pair(-1, inner(g))),
            16 => Any::List(g.some_of(any)),
            17 => Any::Set(g.some_of(any)),
            18 => Any::Map(g.some_of(|g| (any(g), any(g)))),
            19 => Any::Maps(
                g.some_of(|g| (g.text(), any(g))),
                g.some_of(|g| (g.number() as i64, ())),
                g.some_of(|g| (g.letter(), 0)),
            ),
            20 => Any::Fields {
                first: inner(g),
                second: g.maybe(inner),
            },
            21 => Any::WithTag(WithTag { inner: inner(g) }),
            22..=24 => Any::Internal(match g.below(5) {
                0 => Internal::Nothing,
                1 => Internal::Newtype(Renamed {
                    long_name: inner(g),
                }),
                _ => Internal::Fields { inner: inner(g) },
            }),
            25 => Any::Adjacent(match g.below(3) {
                0 => Adjacent::Nothing,
                1 => Adjacent::Newtype(inner(g)),
                _ => Adjacent::Tuple(n[0], inner(g)),
            }),
            26..=28 => Any::Untagged(match g.below(9) {
                0 => Untagged::Nothing,
                1 => Untagged::Narrow(n[0] as u8),
                2 => Untagged::Wide(u64::from(g.below(2)) << 20),
                3 => Untagged::Address(g.address()),
                4 => Untagged::Longer {
                    inner: inner(g),
                    more: true,
                },
                5 | 6 => Untagged::Tuple(true, inner(g)),
                _ => Untagged::Shorter { inner: inner(g) },
            }),
            29 | 30 => Any::Flattened(Flattened {
                own: 1,
                known: g.maybe(|g| Known { known: inner(g) }),
                rest: g.some_of(|g| (g.text(), any(g))),
            }),
            // serde is never told what the first two hold, so they keep their defaults.
            31 => Any::Skipping(Skipping {
                never: 0,
                unwritten: 0,
                unread: g.some_of(any),
                optional: g.some_of(any),
            }),
            32 => Any::Renamed(Renamed {
                long_name: inner(g),
            }),
            _ => Any::Transparent(Transparent {
                inner: g.maybe(inner),
            }),
        }
    }
}
