//! How a cycle prints.

use sgt_scheduler::{EdgeKind, Error, Scheduler, Store};

#[test]
fn a_cycle_prints_each_edge_with_its_names_kind_and_key() -> Result<(), Error> {
    let scheduler = Scheduler::new();
    let (mut audit, mut payroll) = (scheduler.begin(), scheduler.begin());
    audit.set_label("audit");
    payroll.set_label("pay\nroll");
    audit.read(&"x", || ())?;
    payroll.write(&"x")?;
    let (a, b) = (audit.id(), payroll.id());
    payroll.commit(|| ())?;
    // Real time runs through all of these, and shows as one edge.
    for _ in 0..30 {
        scheduler.begin().commit(|| ())?;
    }
    let mut later = scheduler.begin();
    later.write(&"y")?;
    let c = later.id();
    later.commit(|| ())?;

    let expected = format!(
        r#"{a} "audit" aborted: it would close a cycle
  {a} "audit" before {b} "pay\nroll": read-write on "x"
  {b} "pay\nroll" before {c}: real-time
  {c} before {a} "audit": write-read on "y" (refused)"#
    );
    assert_eq!(audit.read(&"y", || ()).unwrap_err().to_string(), expected);
    Ok(())
}

#[test]
fn a_long_cycle_is_carried_whole_and_printed_short() -> Result<(), Error> {
    const LENGTH: usize = 5000;
    let scheduler = Scheduler::new();
    let mut txns = Vec::from_iter((0..LENGTH).map(|_| scheduler.begin()));
    for (key, txn) in txns.iter_mut().enumerate() {
        txn.read(&key, || ())?;
    }
    for (key, txn) in txns[1..].iter_mut().enumerate() {
        txn.write(&key)?;
    }
    let error = txns[0].write(&(LENGTH - 1)).unwrap_err();
    let edges = error.cycle().unwrap().edges();
    assert_eq!(edges.len(), LENGTH);
    assert!(edges.iter().all(|edge| edge.kind() == EdgeKind::ReadWrite));
    let text = error.to_string();
    assert!(
        text.lines().count() < 20 && text.contains("more edges"),
        "{text}"
    );
    Ok(())
}

#[test]
fn a_huge_key_is_cut_between_characters() -> Result<(), Error> {
    let (store, key) = (Store::new(), "€".repeat(100_000));
    let mut txn = store.begin();
    txn.update(&key, |_| Some(1))?;
    store.run(|rival| rival.put(key.clone(), 2))?;
    let error = txn.commit().unwrap_err();
    let shown = error.cycle().unwrap().edges()[0].key().unwrap();
    assert!(shown.len() < 210 && shown.ends_with("€…"), "{shown}");
    Ok(())
}

#[test]
fn a_label_does_not_pass_to_the_next_transaction() {
    let scheduler = Scheduler::new();
    scheduler.begin().set_label("first");
    let mut unlabelled = scheduler.begin();
    unlabelled.write(&1).unwrap();
    let error = scheduler.begin().try_write(&1).unwrap_err();
    assert_eq!(
        error.to_string(),
        format!("the call would wait for {}", unlabelled.id())
    );
    assert!(!error.is_retryable() && error.cycle().is_none());
}
