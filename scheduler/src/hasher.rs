//! Hashing the user's keys.

use std::hash::{BuildHasher, Hash, RandomState};

use crate::{Options, sync};

pub(crate) enum KeyHasher {
    Fast(sync::KeyHasher),
    Strong(RandomState),
}

impl KeyHasher {
    pub(crate) fn new(options: &Options) -> Self {
        match options.strong_hashing {
            true => Self::Strong(RandomState::new()),
            false => Self::Fast(sync::KeyHasher::default()),
        }
    }

    #[inline(always)]
    pub(crate) fn hash_one(&self, key: &(impl Hash + ?Sized)) -> u64 {
        match self {
            Self::Fast(hasher) => hasher.hash_one(key),
            Self::Strong(hasher) => hash_strongly(hasher, key),
        }
    }
}

#[inline(never)]
fn hash_strongly(hasher: &RandomState, key: &(impl Hash + ?Sized)) -> u64 {
    hasher.hash_one(key)
}
