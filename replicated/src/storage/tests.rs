//! openraft's own suite for a log and a state machine, and updates that come in parts.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use openraft::StorageError;
use openraft::storage::RaftStateMachine;
use openraft::testing::log::{StoreBuilder, Suite};
use parking_lot::Mutex;
use sgt_durable::replica::{self, Replica};
use sgt_durable::{Database, FileOptions};
use tempfile::TempDir;

use super::Machine;
use super::log::{Identity, Log};
use crate::format::{LogId, Payload};
use crate::id::NodeId;
use crate::tuning::PART_BYTES;
use crate::types::{Part, Types};

fn machine_in(folder: &TempDir) -> Machine {
    let replica = Replica::open(folder.path().join("data.sgt")).unwrap();
    Machine::new(replica, folder.path()).unwrap()
}

struct InNewFolder;

impl StoreBuilder<Types, Log, Machine, TempDir> for InNewFolder {
    async fn build(&self) -> Result<(TempDir, Log, Machine), StorageError<Types>> {
        let folder = TempDir::new().unwrap();
        let log = folder.path().join("log");
        std::fs::create_dir(&log).unwrap();
        let (log, machine) = (
            Log::open(log.to_str().unwrap(), 0).unwrap(),
            machine_in(&folder),
        );
        Ok((folder, log, machine))
    }
}

#[tokio::test]
async fn openrafts_storage_suite_passes() {
    Suite::test_all(InNewFolder).await.unwrap();
}

/// Folders hold these bytes, so every later release must read them.
#[test]
fn an_identity_of_format_1_is_read() {
    let bytes = b"\xa5fformat\x01lcluster_namecsgtdnode\x02ffolder\x03gcluster\x04";
    let identity: Identity = crate::format::decode(bytes).unwrap();
    assert_eq!((identity.node, &*identity.cluster_name), (NodeId(2), "sgt"));
    assert!(
        identity
            .cluster
            .is_some_and(|cluster| cluster.0 != identity.folder)
    );
}

struct Capturing(Arc<Mutex<Vec<u8>>>);

impl replica::Log for Capturing {
    fn append(&self, update: Vec<u8>) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        *self.0.lock() = update;
        Ok(())
    }

    fn confirm(&self) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        Ok(())
    }
}

/// The three parts of a commit that writes the row `key`.
fn parts_of_commit(key: u32) -> [Part; 3] {
    let (folder, update) = (TempDir::new().unwrap(), Arc::default());
    let replica = Replica::open(folder.path().join("data.sgt")).unwrap();
    let db = replica
        .lead(FileOptions::new(), Capturing(Arc::clone(&update)))
        .unwrap();
    db.put(&db.table("rows").unwrap(), key, "x".repeat(2 * PART_BYTES))
        .unwrap();
    let update = Bytes::from(update.lock().clone());
    Vec::from_iter(Part::all_of(update)).try_into().unwrap()
}

async fn apply(machine: &mut Machine, first_index: u64, parts: &[Part]) {
    let entries = (first_index..).zip(parts).map(|(index, part)| {
        let entry = Payload::Part(part.clone()).into_entry(LogId(1, NodeId(1), index))?;
        Ok((entry, None))
    });
    machine
        .apply(stream::iter(Vec::from_iter(entries)))
        .await
        .unwrap();
}

#[tokio::test]
async fn an_update_takes_effect_with_its_last_part_or_never() {
    let folder = TempDir::new().unwrap();
    let [whole, cut_by_a_restart, abandoned, last] = [1, 2, 3, 4].map(parts_of_commit);
    let mut machine = machine_in(&folder);
    apply(
        &mut machine,
        1,
        &[&whole[..], &cut_by_a_restart[..2]].concat(),
    )
    .await;
    let snapshot = machine.get_current_snapshot().await.unwrap().unwrap();
    assert_eq!(snapshot.meta.last_log_id.unwrap().index, 3);
    drop((snapshot, machine));

    let mut machine = machine_in(&folder);
    assert_eq!(machine.applied_state().await.unwrap().0.unwrap().index, 3);
    apply(&mut machine, 4, &cut_by_a_restart).await;
    apply(&mut machine, 7, &abandoned[..2]).await;
    apply(&mut machine, 9, &last).await;
    drop(machine);

    let db = Database::open_read_only(folder.path().join("data.sgt")).unwrap();
    let rows = db.table::<u32, String>("rows").unwrap();
    let found = [1, 2, 3, 4].map(|key| db.get(&rows, &key).unwrap().is_some());
    assert_eq!(found, [true, true, false, true]);
}
