//! Values that are counted while they live, so that an execution can tell if it leaked one.

use std::sync::Arc;

use crate::script::merged;

/// Counts the values that are alive.
#[derive(Clone, Default)]
pub(crate) struct Census(Arc<()>);

#[derive(Clone)]
pub(crate) struct Value {
    pub(super) number: u32,
    _counted: Census,
}

impl Value {
    pub(super) fn merged_into(&self, old: Option<&Self>) -> Self {
        let number = merged(old.map(|old| old.number), self.number);
        Self {
            number,
            ..self.clone()
        }
    }
}

impl Census {
    pub(crate) fn value(&self, number: u32) -> Value {
        let _counted = self.clone();
        Value { number, _counted }
    }

    pub(crate) fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}
