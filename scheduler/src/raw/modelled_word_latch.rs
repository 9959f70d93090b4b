//! Stands in for the word latch, whose polling would swamp a model of anything larger than itself.

use std::mem;
use std::sync::Arc;

use super::Word;
use crate::sync::{Mutex, MutexGuard, rank};

pub(crate) struct WordLatch<A, B, T>(Mutex<(Word<A, B>, T)>);

pub(crate) struct WordGuard<'a, A, B, T>(MutexGuard<'a, (Word<A, B>, T)>);

pub(crate) struct LoneGuard<'a, A, B, T>(WordGuard<'a, A, B, T>);

impl<A, B, T> WordLatch<A, B, T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new((Word::Empty, value)))
    }

    pub(crate) fn lock(&self) -> WordGuard<'_, A, B, T> {
        WordGuard(self.0.lock())
    }

    pub(crate) fn try_lock_empty(&self) -> Option<LoneGuard<'_, A, B, T>> {
        let guard = self.0.try_lock()?;
        matches!(guard.0, Word::Empty).then(|| LoneGuard(WordGuard(guard)))
    }

    pub(crate) fn try_lock_lone(&self, only: &Arc<A>) -> Option<LoneGuard<'_, A, B, T>> {
        let guard = self.0.try_lock()?;
        let is_lone = match &guard.0 {
            Word::Empty => true,
            Word::Plain(held) | Word::Flagged(held) => Arc::ptr_eq(held, only),
            Word::Boxed(_) => false,
        };
        is_lone.then(|| LoneGuard(WordGuard(guard)))
    }

    pub(crate) fn rank(&self) -> usize {
        rank(&self.0)
    }
}

impl<A, B, T> WordGuard<'_, A, B, T> {
    pub(crate) fn get(&self) -> (&Word<A, B>, &T) {
        (&self.0.0, &self.0.1)
    }

    pub(crate) fn get_mut(&mut self) -> (&mut Word<A, B>, &mut T) {
        let (word, value) = &mut *self.0;
        (word, value)
    }
}

impl<A, B, T> LoneGuard<'_, A, B, T> {
    pub(crate) fn value(&mut self) -> &mut T {
        self.0.get_mut().1
    }

    pub(crate) fn take_word(&mut self) -> Option<Arc<A>> {
        match mem::take(self.0.get_mut().0) {
            Word::Plain(held) | Word::Flagged(held) => Some(held),
            Word::Empty | Word::Boxed(_) => None,
        }
    }

    pub(crate) fn unlock_as(mut self, word: Word<A, B>) {
        *self.0.get_mut().0 = word;
    }
}
