//! Tests of every variant through the public API.
//!
//! With `--cfg sgt_loom` or `--cfg sgt_shuttle`, the model-checked races take the place of the
//! tests on real threads.

/// Calls a function, generic over the variant, for each concurrent one.
macro_rules! for_concurrent_variants {
    ($function:ident $(::<$acyclic:literal>)? ($($argument:expr),*)) => {
        $function::<sgt_graph::Coarse $(, $acyclic)?>($($argument),*);
        $function::<sgt_graph::HandOverHand $(, $acyclic)?>($($argument),*);
        $function::<sgt_graph::Lazy $(, $acyclic)?>($($argument),*);
        $function::<sgt_graph::LockFree $(, $acyclic)?>($($argument),*);
        $function::<sgt_graph::Indexed $(, $acyclic)?>($($argument),*);
    };
}

/// Calls a function, generic over the variant, for each one.
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
macro_rules! for_all_variants {
    ($function:ident $(::<$acyclic:literal>)? ($($argument:expr),*)) => {
        $function::<sgt_graph::Sequential $(, $acyclic)?>($($argument),*);
        for_concurrent_variants!($function $(::<$acyclic>)? ($($argument),*));
    };
}

mod history;

#[cfg(any(sgt_loom, sgt_shuttle))]
mod modelled;
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
mod native;
mod specification;

/// Stands in for the models in an ordinary run, so that its output says that they were left out.
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
#[test]
#[ignore = "the models need loom or shuttle: run `.ci/model quick [FILTER]`"]
fn modelled() {
    panic!("the models need loom or shuttle: run `.ci/model quick [FILTER]`");
}

use sgt_graph::IncomingEdges;

const POLICIES: [IncomingEdges; 2] = [IncomingEdges::DropLazily, IncomingEdges::Sweep];

/// How many times longer than usual the tests run: the environment's `SGT_EFFORT`, or 1.
fn effort() -> usize {
    std::env::var("SGT_EFFORT").map_or(1, |text| {
        let effort = text.parse().ok().filter(|&effort| effort > 0);
        effort.expect("SGT_EFFORT must be a whole number from 1")
    })
}
