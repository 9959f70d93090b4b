//! Tests of every variant through the public API.
#![cfg(not(any(sgt_loom, sgt_shuttle)))]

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
macro_rules! for_all_variants {
    ($function:ident $(::<$acyclic:literal>)? ($($argument:expr),*)) => {
        $function::<sgt_graph::Sequential $(, $acyclic)?>($($argument),*);
        for_concurrent_variants!($function $(::<$acyclic>)? ($($argument),*));
    };
}

mod api;
mod model;
mod sequences;

use sgt_graph::IncomingEdges;

const POLICIES: [IncomingEdges; 2] = [IncomingEdges::DropLazily, IncomingEdges::Sweep];
