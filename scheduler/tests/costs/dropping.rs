//! Structures of variables are dropped without recursion, wherever their last reference goes.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::thread;

use sgt_scheduler::Store;
use sgt_scheduler::stm::{self, TVar, atomically};

use crate::meter::alone;

#[derive(Clone, Default)]
struct Node {
    _next: Option<TVar<Node>>,
    _token: Option<Arc<Token>>,
}

struct Token {
    _counted: Arc<()>,
    panics: bool,
}

impl Drop for Token {
    fn drop(&mut self) {
        if self.panics {
            resume_unwind(Box::new(()));
        }
    }
}

fn list(counted: &Arc<()>, panics: bool) -> Node {
    (0..100_000).fold(Node::default(), |next, index| Node {
        _next: Some(TVar::new(next)),
        _token: Some(Arc::new(Token {
            _counted: Arc::clone(counted),
            panics: panics && index % 30_000 == 0,
        })),
    })
}

fn clear(var: &TVar<Node>) {
    atomically(|txn| var.write(txn, Node::default())).unwrap();
}

#[test]
fn a_long_list_goes_whoever_drops_it() {
    thread_local!(static AT_EXIT: std::cell::Cell<Option<Node>> = const { std::cell::Cell::new(None) });
    let _alone = alone();
    let ways: [fn(Node); 8] = [
        drop,
        |list| clear(&TVar::new(list)),
        |list| TVar::default().write(&mut stm::begin(), list).unwrap(),
        |list| {
            let mut last_holder = stm::begin();
            TVar::new(list).read(&mut last_holder).unwrap();
        },
        |list| {
            let (head, _snapshot) = (TVar::new(list), stm::begin_read_only());
            clear(&head);
        },
        |list| {
            // It is an old version when its variable goes.
            let (_snapshot, head) = (stm::begin_read_only(), TVar::new(list));
            clear(&head);
        },
        |list| Store::new().put(0, list).unwrap(),
        |list| AT_EXIT.set(Some(list)),
    ];
    for (index, way) in ways.into_iter().enumerate() {
        let counted = Arc::new(());
        let list = list(&counted, false);
        let small_stack = thread::Builder::new().stack_size(128 << 10);
        small_stack
            .spawn(move || way(list))
            .unwrap()
            .join()
            .unwrap();
        assert_eq!(Arc::strong_count(&counted), 1, "way {index}");
    }
}

#[test]
fn values_that_panic_do_not_stop_the_rest_from_going() {
    let _alone = alone();
    let counted = Arc::new(());
    for panics in [true, false] {
        let list = list(&counted, panics);
        assert_eq!(
            catch_unwind(AssertUnwindSafe(|| drop(list))).is_err(),
            panics
        );
        assert_eq!(Arc::strong_count(&counted), 1);
    }
}
