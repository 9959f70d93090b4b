//! The leader's database, and what becomes of it.

use std::sync::{Arc, Barrier, Mutex};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::Duration;

use sgt::Error::{Duplicate, InDoubt, Sink, Stopped};
use sgt::Options;
use sgt::durable::{Database, FileOptions};
use sgt_replicated::{Error, Node, NodeId, NodeOptions};
use tempfile::TempDir;

use crate::support::{Cluster, PATIENCE, any_port, assert_says, eventually};

#[test]
fn tables_indexes_watches_and_tasks_work_on_each_leader_in_turn() {
    let mut cluster = Cluster::of_three(|_| Cluster::calm());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    for user in 0..3_u32 {
        let leader = cluster.on_leader(|id, db| {
            let users = db.table::<u32, String>("users")?;
            let by_mail = users.unique_index("mail", |_, mail| [mail.clone()])?;
            runtime.block_on(db.remove_async(&users, &user))?;
            let mut count = db.watch(|txn| users.scan(txn, ..).try_count());
            assert_eq!(count.next()?, user as usize);
            runtime.block_on(db.put_async(&users, user, format!("{user}@example.org")))?;
            assert_eq!(runtime.block_on(count.next_async())?, user as usize + 1);
            match db.put(&users, 9, "0@example.org".to_owned()) {
                Err(Duplicate { .. }) => {}
                other => other.map(|()| panic!("the index let a duplicate in"))?,
            }
            let first = db.run_read_only(|txn| by_mail.get(txn, &"0@example.org".to_owned()))?;
            assert_eq!(first.map(|(id, _)| id), Some(0));
            Ok(id)
        });
        cluster.stop(leader);
        assert_ne!(cluster.leader(), leader);
        cluster.start(leader);
    }
}

#[test]
fn a_follower_has_no_database_and_names_the_leader() {
    let cluster = Cluster::of_three(|_| Cluster::calm());
    eventually("a follower that names the leader", || {
        let (leader, follower) = (cluster.leader(), cluster.node(cluster.follower()));
        let error = follower
            .wait_to_lead_timeout(Duration::from_millis(10))
            .err()?;
        let is_named = matches!(error, Error::NotLeader { leader: Some(id), .. } if id == leader);
        (is_named && follower.status().leader == Some(leader)).then_some(())
    });
}

fn is_not_leader(error: &sgt::Error) -> bool {
    matches!(Error::of(error), Some(Error::NotLeader { .. }))
}

/// Each call begins as soon as the leader is cut off, when nothing but a barrier can tell.
#[test]
fn a_leader_that_is_cut_off_acknowledges_nothing_and_wakes_all_who_wait() {
    let early = FileOptions::new().database(Options::new().acknowledge_early(true));
    let cluster = Cluster::of_three(move |_| Cluster::calm().file(early.clone()));
    cluster.put(1, "old");
    let (leader, db, rows) =
        cluster.on_leader(|id, db| Ok((id, db.clone(), db.table::<u32, String>("rows")?)));
    let mut watch = db.watch(|txn| rows.get(txn, &1));
    drop(watch.next());
    let mut feed = db.subscribe(&rows).unwrap();
    let fails_itself = |txn: &mut _| rows.get(txn, &1).and(Err::<(), _>(sgt::Error::Closed));
    let calls: [&(dyn Fn() -> Result<(), sgt::Error> + Sync); 9] = [
        &|| db.get(&rows, &1).map(drop),
        &|| db.get(&rows, &404).map(drop),
        &|| db.run(|txn| rows.scan(txn, ..2).try_count()).map(drop),
        &|| db.run(fails_itself),
        &|| db.run(|txn| rows.get(txn, &1).and(txn.retry())),
        &|| db.table_names().map(drop),
        &|| db.table_version("rows").map(drop),
        &|| db.drop_table("none").map(drop),
        &|| db.table::<u32, u32>("unopened").map(drop),
    ];

    cluster.network.isolate(leader);
    let errors = thread::scope(|scope| {
        let waits = [
            scope.spawn(|| watch.next().map(drop)),
            scope.spawn(|| feed.snapshot().map(drop)),
        ];
        let threads = Vec::from_iter(calls.map(|call| scope.spawn(call)).into_iter().chain(waits));
        Vec::from_iter(
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap().unwrap_err()),
        )
    });
    for error in &errors {
        assert!(
            matches!(error, Stopped(_) | Sink(_)) && is_not_leader(error),
            "{errors:?}"
        );
    }

    cluster.put(1, "new");
    cluster.network.mend();
    cluster.settle();
    assert!(is_not_leader(&db.get(&rows, &1).unwrap_err()));
    assert!(is_not_leader(
        &db.put(&rows, 1, "late".to_owned()).unwrap_err()
    ));
    assert_eq!(cluster.get(1).unwrap(), "new");
}

/// The leader can still send but hears nothing, so the commit is stored and it cannot know.
#[test]
fn a_commit_of_unknown_fate_is_in_doubt_and_runs_once() {
    let cluster = Cluster::of_three(|_| Cluster::calm());
    let count = |db: Database| db.get(&db.table::<u8, u32>("count")?, &0);
    eventually("a commit in doubt that took effect", || {
        cluster.network.mend();
        cluster.settle();
        let before = cluster.on_leader(|_, db| count(db)).unwrap_or(0);
        let (leader, db, table) =
            cluster.on_leader(|id, db| Ok((id, db.clone(), db.table::<u8, u32>("count")?)));
        Cluster::FIRST
            .into_iter()
            .for_each(|other| cluster.network.cut(other, leader));
        let mut runs = 0;
        let outcome = db.run(|txn| {
            runs += 1;
            table.put(txn, 0, before + 1)
        });
        let error = outcome.unwrap_err();
        assert!(runs == 1 && is_not_leader(&error), "{runs} runs, {error}");
        cluster.network.mend();
        let has_effect = cluster.on_leader(|_, db| count(db)) == Some(before + 1);
        assert!(!has_effect || matches!(error, InDoubt(_)), "{error}");
        has_effect.then_some(())
    });
}

#[test]
fn large_commits_and_changes_of_tables_reach_every_file() {
    let mut cluster = Cluster::of_three(|_| Cluster::calm());
    let large = "x".repeat(4 << 20);
    cluster.put(1, &large);
    cluster.put(2, "small");
    cluster.on_leader(|_, db| db.put(&db.table("dropped")?, 1, 1));
    // Closing the database closes its tables, and the node makes another.
    cluster.on_leader(|_, db| db.close());
    cluster.on_leader(|_, db| db.migrate("rows", 1, |key: u32, text: String| (key + 10, text)));
    cluster.on_leader(|_, db| db.drop_table("dropped"));
    cluster.on_leader(|_, db| match db.table_names()? == ["rows"] {
        true => db.rename_table("rows", "texts"),
        false => Ok(()),
    });
    cluster.on_leader(|_, db| db.compact());
    cluster.settle();
    for id in Cluster::FIRST {
        let file = cluster.file_of(id);
        assert_eq!(file.table_names().unwrap(), ["texts"]);
        assert_eq!(file.table_version("texts"), Ok(1));
        let texts = file.table::<u32, String>("texts").unwrap();
        let found = [1, 11, 12].map(|key| file.get(&texts, &key).unwrap());
        assert!(found == [None, Some(large.clone()), Some("small".to_owned())]);
    }
}

#[test]
fn a_leader_that_is_shut_down_hands_over_without_a_timeout() {
    let mut cluster = Cluster::planned(|_| NodeOptions::new().timeout(PATIENCE * 2));
    // The founder comes last, so that it finds the others at its first try.
    Cluster::FIRST
        .into_iter()
        .rev()
        .for_each(|id| cluster.start(id));
    cluster.put(1, "kept");
    let (first, db) = cluster.on_leader(|id, db| Ok((cluster.node(id).clone(), db)));
    let rows = db.table::<u32, String>("rows").unwrap();
    cluster.stop(NodeId(1));
    assert_eq!(cluster.get(1).unwrap(), "kept");
    assert_eq!(
        Error::of(&db.get(&rows, &1).unwrap_err()),
        Some(&Error::ShutDown)
    );
    assert_eq!(first.wait_to_lead().unwrap_err(), Error::ShutDown);
    assert_eq!(first.remove_node(NodeId(2)), Err(Error::ShutDown));
    assert_eq!(first.status().stopped, Some(Error::ShutDown));
    assert!(first.status().applied > 1);
    // Neither the handle nor the database holds the folder.
    cluster.start(NodeId(1));
}

#[test]
fn nobody_gets_a_database_before_it_is_set_up() {
    let folder = TempDir::new().unwrap();
    let options = NodeOptions::new().set_up(|db| {
        let seats = db.table::<u32, u32>("seats")?;
        thread::sleep(Duration::from_millis(50));
        seats.unique_index("seat", |_, &seat| [seat])?;
        Ok((db, seats))
    });
    let node =
        Node::start_with(NodeId(1), folder.path(), [(NodeId(1), any_port())], options).unwrap();
    for booking in 0..3 {
        let (db, seats) = eventually("a database", || node.database().ok());
        let outcome = db.put(&seats, booking, 7);
        assert_eq!(
            matches!(outcome, Err(Duplicate { .. })),
            booking > 0,
            "{outcome:?}"
        );
        db.close().unwrap();
    }
}

#[test]
fn a_node_that_cannot_set_up_stops_and_another_leads() {
    let mut cluster = Cluster::planned(|id| {
        Cluster::calm().set_up(move |db| match id {
            NodeId(1) => db
                .table::<u8, u8>("rows")
                .and(db.table::<u8, i8>("rows"))
                .map(|_| db),
            _ => Ok(db),
        })
    });
    Cluster::FIRST.into_iter().for_each(|id| cluster.start(id));
    assert_ne!(cluster.leader(), NodeId(1));
    let first = cluster.node(NodeId(1));
    // It may have lost the lead before it had its turn.
    if let Some(cause) = first.status().stopped {
        assert_says(&cause, "cannot set up the database: the table");
        assert_eq!(first.shutdown(), Err(cause));
    }

    let folder = TempDir::new().unwrap();
    let options = NodeOptions::new().set_up::<()>(|_| std::panic::resume_unwind(Box::new(())));
    let node =
        Node::start_with(NodeId(1), folder.path(), [(NodeId(1), any_port())], options).unwrap();
    assert_says(node.wait_to_lead().unwrap_err(), "it panicked");
}

#[test]
fn a_waker_may_drop_the_last_handle_of_a_node() {
    struct Owner(Mutex<Option<Node>>);
    impl Wake for Owner {
        fn wake(self: Arc<Self>) {
            self.0.lock().unwrap().take();
        }
    }
    let folder = TempDir::new().unwrap();
    let start =
        |options| Node::start_with(NodeId(1), folder.path(), [(NodeId(1), any_port())], options);
    let gate = Arc::new(Barrier::new(2));
    let own_gate = Arc::clone(&gate);
    let node = start(NodeOptions::new().set_up(move |db| Ok((own_gate.wait(), db).1))).unwrap();
    // The wait is leaked, so its waker stays with the node, whose own thread will call it.
    let owner = Arc::new(Owner(Mutex::new(None)));
    let (waker, mut wait) = (
        Waker::from(Arc::clone(&owner)),
        Box::pin(node.wait_to_lead_async()),
    );
    assert!(
        wait.as_mut()
            .poll(&mut Context::from_waker(&waker))
            .is_pending()
    );
    std::mem::forget(wait);
    *owner.0.lock().unwrap() = Some(node);
    gate.wait();
    eventually("the folder to be free", || start(NodeOptions::new()).ok());
}
