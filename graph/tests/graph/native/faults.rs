//! Keys that misbehave.

use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use sgt_graph::{Acyclic, EdgeError, Graph, Variant};

use super::tracked::{Census, Method, with_hook};

/// Panics in the first call of `method`, then in the second, and so on through a whole script.
fn survives_a_panic_in<V: Variant>(method: Method) {
    for spared in 0.. {
        let census = Census::default();
        let keys = [0, 1, 2].map(|number| census.key(number));
        let [a, b, c] = &keys;
        let graph = Acyclic::<_, V>::new();
        let script = || {
            let added = keys.each_ref().map(|key| graph.add_vertex(key.clone()));
            let accepted =
                [(a, b), (b, c), (c, a)].map(|(from, to)| graph.add_edge(from, to).is_ok());
            let again = graph.add_vertex(b.clone());
            let removed = [b, a, c].map(|key| graph.remove_vertex(key));
            (added, accepted, again, removed)
        };
        let mut calls = 0;
        let hook = move |called, _| {
            calls += usize::from(called == method);
            // Unlike `panic!`, this prints nothing.
            calls <= spared || resume_unwind(Box::new("planted"))
        };
        let finished = with_hook(hook, || catch_unwind(AssertUnwindSafe(script)).is_ok());

        let context = format!("{}, {method:?} call {spared}", V::NAME);
        keys.iter().for_each(|key| _ = graph.remove_vertex(key));
        assert_eq!(
            script(),
            ([true; 3], [true, true, false], false, [true; 3]),
            "{context}"
        );
        drop((graph, keys));
        assert_eq!(census.settle(0), 0, "{context}");
        if finished {
            assert!(
                spared > 0 || method == Method::Drop,
                "{context}: the fault never struck"
            );
            return;
        }
    }
}

#[test]
fn a_panic_in_a_key_leaves_the_graph_usable() {
    for method in [Method::Clone, Method::Hash, Method::Compare, Method::Drop] {
        for_all_variants!(survives_a_panic_in(method));
    }
}

#[test]
fn a_panic_in_a_deferred_drop_disturbs_no_operation() {
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
    struct Bomb(super::tracked::Tracked);

    impl Drop for Bomb {
        fn drop(&mut self) {
            resume_unwind(Box::new("planted"));
        }
    }

    let census = Census::default();
    let graph = Graph::<Bomb>::new();
    for number in 0..1000 {
        // The pin makes the collector's count the last one.
        let _pinned = crossbeam_epoch::pin();
        assert!(graph.remove(&graph.insert(Bomb(census.key(number)))));
    }
    assert_eq!(census.settle(0), 0);
}

#[test]
fn keys_that_all_hash_alike_stay_apart() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    struct Colliding(u32);

    impl Hash for Colliding {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    let graph = Graph::<Colliding>::new();
    assert!((0..300).all(|number| graph.add_vertex(Colliding(number))));
    assert!(
        (0..300)
            .filter(|n| n % 20 != 0)
            .all(|n| graph.remove_vertex(&Colliding(n)))
    );
    assert_eq!(
        graph.vertices(),
        (0..300).step_by(20).map(Colliding).collect::<Vec<_>>()
    );
    assert_eq!(
        graph.add_edge(&Colliding(280), &Colliding(1)),
        Err(EdgeError::MissingTarget)
    );
}
