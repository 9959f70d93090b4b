//! Variables, errors and nesting.

use sgt_scheduler::stm::{self, TVar, atomically, atomically_with_err, read_only};
use sgt_scheduler::{Error, Store};

use crate::support::assert_empty_graph;
use crate::support::watchdog::alone;

type Own = Box<dyn std::error::Error>;

#[test]
fn one_transaction_spans_variables_of_any_type() {
    alone(|| {
        let (text, unit, big) = (
            TVar::new(String::new()),
            TVar::new(()),
            TVar::new([0_u128; 40]),
        );
        let link = TVar::<Option<TVar<u8>>>::default();
        let old = atomically(|txn| {
            text.modify(txn, |text| text + "a")?;
            text.clone().modify(txn, |text| text + "b")?;
            unit.write(txn, ())?;
            let fresh = TVar::new(1);
            fresh.modify(txn, |count| count + 1)?;
            link.write(txn, Some(fresh))?;
            big.replace(txn, [7; 40])
        });
        assert_eq!(old, Ok([0; 40]));
        assert_eq!(
            (text.read_atomic().as_str(), big.read_atomic()),
            ("ab", [7; 40])
        );
        assert_eq!(read_only(|txn| link.read(txn)?.unwrap().read(txn)), Ok(2));
        assert!(text == text.clone() && text != TVar::new("ab".to_owned()));
    });
}

#[test]
fn an_own_error_aborts_and_is_returned() {
    alone(|| {
        let (var, before) = (TVar::new(0), stm::stats());
        let outcome = atomically_with_err::<(), Own>(|txn| {
            var.write(txn, 1)?;
            Err("no funds".into())
        });
        assert_eq!(outcome.unwrap_err().to_string(), "no funds");
        let after = stm::stats();
        assert_eq!(
            (after.commits, after.aborts),
            (before.commits, before.aborts + 1)
        );
        assert_eq!(var.read_atomic(), 0);
        let outcome = stm::read_only_with_err::<(), Own>(|_| Err("no entry".into()));
        assert_eq!(outcome.unwrap_err().to_string(), "no entry");
    });
}

#[test]
fn nesting_in_atomically_is_refused_and_harms_nothing() {
    alone(|| {
        let var = TVar::new(0);
        atomically(|txn| {
            var.write(txn, 1)?;
            assert_eq!(atomically(|inner| var.write(inner, 2)), Err(Error::Nested));
            assert_eq!(read_only(|inner| var.read(inner)), Err(Error::Nested));
            assert_eq!(var.read_atomic(), 0);
            Ok(())
        })
        .unwrap();
        assert_eq!(atomically(|txn| var.read(txn)), Ok(1));
        assert_empty_graph(stm::stats());
    });
}

#[test]
fn a_write_inside_read_only_is_a_separate_transaction() {
    alone(|| {
        let var = TVar::new(0);
        let seen = read_only(|txn| {
            let first = var.read(txn)?;
            atomically(|inner| var.write(inner, 1))?;
            Ok((first, var.read(txn)?))
        });
        assert_eq!((seen, var.read_atomic()), (Ok((0, 0)), 1));
    });
}

#[test]
fn a_store_and_the_stm_nest_in_each_other() {
    alone(|| {
        let (store, var) = (Store::new(), TVar::new(1));
        store
            .run(|txn| txn.put('a', atomically(|stm| var.replace(stm, 2))?))
            .unwrap();
        atomically(|stm| {
            let seen = var.read(stm)?;
            store.run(|txn| txn.update(&'a', |old| Some(old? + seen)))
        })
        .unwrap();
        assert_eq!(store.begin().get(&'a'), Ok(Some(3)));
    });
}

#[test]
fn a_cycle_names_variables_by_their_labels() {
    alone(|| {
        let balance = TVar::labelled("balance", 0);
        let mut txn = stm::begin();
        txn.set_label("slow");
        balance.read(&mut txn).unwrap();
        atomically(|rival| balance.write(rival, 1)).unwrap();
        assert!(stm::to_dot().contains(r#"read-write on \"balance\""#));
        balance.write(&mut txn, 2).unwrap();
        let error = txn.commit().unwrap_err();
        let cycle = error.cycle().unwrap();
        assert_eq!(cycle.aborted().label(), Some("slow"));
        assert!(
            cycle
                .edges()
                .iter()
                .all(|edge| edge.key() == Some("\"balance\""))
        );
    });
}
