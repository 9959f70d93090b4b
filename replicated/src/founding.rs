//! How a node with a new folder comes to be in a cluster.
//!
//! The peer with the lowest id founds one, once every other has answered and is in none. It writes
//! the first state straight into its file, as if an entry 0 had been applied and trimmed. So the
//! others always get that state as a snapshot, however large it is.
//!
//! Any other node waits until a cluster calls it. So does a founder that has lost its folder,
//! because its peers are taken.

use std::collections::BTreeMap;
use std::io;

use futures_util::future::join_all;
use sgt_durable::Database;

use crate::error::Error;
use crate::format::{LogId, Membership, Position};
use crate::id::{ClusterId, NodeId};
use crate::network::CallKind;
use crate::settings::Settings;
use crate::shared::Shared;
use crate::storage::{Folder, off_thread};
use crate::types::Member;

/// The first rows of the cluster that this node is to found, if it is to.
pub(crate) fn prepare(settings: &Settings, folder: &Folder) -> Result<Option<Database>, Error> {
    let position = folder
        .replica
        .position()
        .map_err(|cause| folder.failed(cause))?;
    let has_position = position.is_some();
    let position = Position::from_bytes(position).map_err(|cause| folder.failed(cause))?;
    if position
        .membership
        .is_some_and(|(_, known)| known.members.len() > 1)
    {
        settings.check_has_company()?;
    }
    let is_new = match *folder.cluster.borrow() {
        None => true,
        // It may have been stopped in the middle of founding.
        Some(cluster) => cluster == ClusterId(folder.id) && !has_position && !folder.log.has_vote(),
    };
    let founder = settings.founder();
    match &settings.options.first_file {
        _ if !is_new => Ok(None),
        Some(path) if founder != settings.id => Err(Error::invalid(format_args!(
            "only node {founder} can start the cluster from {}, because it has the lowest id",
            path.display()
        ))),
        Some(path) => Database::open_read_only(path).map(Some).map_err(|cause| {
            Error::invalid(format_args!(
                "cannot start from {}: {cause}",
                path.display()
            ))
        }),
        None if founder != settings.id => Ok(None),
        None => Database::in_memory()
            .map(Some)
            .map_err(|cause| folder.failed(cause)),
    }
}

/// Waits until the folder is in a cluster. With `first_rows`, it tries to found one meanwhile.
pub(crate) async fn join(
    shared: &Shared,
    folder: &Folder,
    first_rows: Option<Database>,
) -> Result<ClusterId, Error> {
    let own = ClusterId(folder.id);
    if let Some(rows) = first_rows {
        while folder.cluster.borrow().is_none_or(|cluster| cluster == own) {
            if let Some(members) = free_peers(shared, folder).await {
                found(shared.settings.id, folder, members, rows)
                    .await
                    .map_err(|cause| folder.failed(cause))?;
                break;
            }
            tokio::time::sleep(shared.settings.heartbeat()).await;
        }
    }
    let mut bound = folder.cluster.subscribe();
    let cluster = bound
        .wait_for(Option::is_some)
        .await
        .ok()
        .and_then(|cluster| *cluster);
    Ok(cluster.expect("the folder has the sender"))
}

/// Every peer, if all answer and are in no cluster.
async fn free_peers(shared: &Shared, folder: &Folder) -> Option<BTreeMap<NodeId, Member>> {
    let ask = async |(&node, address): (&NodeId, &String)| {
        let folder = match node == shared.settings.id {
            true => Ok(folder.id),
            false => (shared.dialer.identify(node, address).await).and_then(|found| {
                match found.cluster {
                    None => Ok(found.folder),
                    Some(_) => Err(io::Error::other(
                        "it is in a cluster already: add this node to that one, or empty its folder",
                    )),
                }
            }),
        };
        let folder = shared.dialer.note(node, CallKind::Message, folder).ok()?;
        Some((
            node,
            Member {
                address: address.clone(),
                folder,
            },
        ))
    };
    join_all(shared.settings.peers.iter().map(ask))
        .await
        .into_iter()
        .collect()
}

async fn found(
    founder: NodeId,
    folder: &Folder,
    members: BTreeMap<NodeId, Member>,
    rows: Database,
) -> io::Result<()> {
    // This comes first, so that no other cluster can get a folder that has these rows.
    if !folder.bind(ClusterId(folder.id)).await? {
        return Ok(());
    }
    let (first, voters) = (
        LogId(0, founder, 0),
        vec![members.keys().copied().collect()],
    );
    let position = Position {
        applied: Some(first),
        membership: Some((first, Membership { voters, members })),
    };
    let replica = folder.replica.clone();
    off_thread(move || replica.restore(&rows, &position.to_bytes())).await
}
