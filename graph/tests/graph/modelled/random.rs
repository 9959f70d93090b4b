//! Random scripts under random schedules, for races of more steps than loom can exhaust.

use rand::SeedableRng;
use rand::rngs::SmallRng;
use sgt_graph::{Concurrent, Indexed};
use shuttle::rand::{RngCore, thread_rng};

use super::{execute, explore};
use crate::POLICIES;
use crate::specification::Call;

fn random_scripts<V: Concurrent, const ACYCLIC: bool>(keys: &'static [u8]) {
    scripts_with_bias::<V, ACYCLIC>(keys, 4);
}

fn scripts_with_bias<V: Concurrent, const ACYCLIC: bool>(keys: &'static [u8], edge_bias: u32) {
    explore(move || {
        let seed = thread_rng().next_u64();
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut script = |length| -> Vec<_> {
            (0..length)
                .map(|_| Call::random(&mut rng, keys, edge_bias))
                .collect()
        };
        let setup: Vec<_> = keys
            .iter()
            .map(|&key| Call::AddVertex(key))
            .chain(script(3))
            .collect();
        let scripts = [script(5), script(5), script(5)];
        execute::<V, ACYCLIC>(POLICIES[seed as usize % 2], &setup, &scripts);
    });
}

#[test]
fn plain_histories_are_linearizable() {
    for keys in [&[1, 2][..], &[1, 2, 3, 4]] {
        for_concurrent_variants!(random_scripts::<false>(keys));
    }
}

/// Enough vertices for searches of several steps, and for the model's labels to run out.
#[test]
fn the_order_holds_among_more_vertices() {
    for keys in [&[1, 2, 3, 4, 5][..], &[1, 2, 3, 4, 5, 6]] {
        scripts_with_bias::<Indexed, true>(keys, 40);
    }
}

#[test]
fn acyclic_histories_are_linearizable() {
    for keys in [&[1, 2][..], &[1, 2, 3], &[1, 2, 3, 4]] {
        for_concurrent_variants!(random_scripts::<true>(keys));
    }
}
