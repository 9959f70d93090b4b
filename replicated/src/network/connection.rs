//! Messages on a connection. Each is its length, as four bytes with the highest first, and then
//! CBOR.

use std::io;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::format::{self, malformed};
use crate::tuning::{KEEPALIVE, PART_BYTES};

trait Stream: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + Sync> Stream for S {}

/// After an error or a dropped call it may be in the middle of a message, and must not be used
/// again.
pub(super) struct Connection(BufReader<Box<dyn Stream>>);

/// Keepalives end the waits that have no limit: for the next request, and for a snapshot to be
/// installed.
pub(super) fn prepare(socket: &TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new()
        .with_time(KEEPALIVE)
        .with_interval(KEEPALIVE);
    SockRef::from(socket).set_tcp_keepalive(&keepalive)
}

pub(super) async fn within<T>(
    limit: Duration,
    call: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer in {limit:?}"));
    tokio::time::timeout(limit, call).await.map_err(late)?
}

/// Copies exactly `bytes`. No piece of them may take longer than `limit`.
async fn copy(
    from: &mut (impl AsyncRead + Unpin),
    to: &mut (impl AsyncWrite + Unpin),
    mut bytes: u64,
    limit: Duration,
) -> io::Result<()> {
    let mut buffer = vec![0; PART_BYTES];
    while bytes > 0 {
        let piece = &mut buffer[..bytes.min(PART_BYTES as u64) as usize];
        within(limit, from.read_exact(piece)).await?;
        within(limit, to.write_all(piece)).await?;
        bytes -= piece.len() as u64;
    }
    within(limit, to.flush()).await
}

impl Connection {
    pub(super) fn new(stream: impl AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    pub(super) async fn send(&mut self, message: &(impl Serialize + Sync)) -> io::Result<()> {
        let mut bytes = vec![0; size_of::<u32>()];
        format::encode(message, &mut bytes);
        let (length, rest) = bytes.split_at_mut(size_of::<u32>());
        length.copy_from_slice(&u32::try_from(rest.len()).map_err(malformed)?.to_be_bytes());
        self.0.write_all(&bytes).await?;
        self.0.flush().await
    }

    /// Waits until the next message begins. Returns false if the other end has closed instead.
    pub(super) async fn has_more(&mut self) -> bool {
        use tokio::io::AsyncBufReadExt;
        self.0.fill_buf().await.is_ok_and(|bytes| !bytes.is_empty())
    }

    pub(super) async fn receive<T: DeserializeOwned>(
        &mut self,
        most_bytes: usize,
    ) -> io::Result<T> {
        let length = self.0.read_u32().await? as usize;
        if length > most_bytes {
            return Err(malformed(format_args!(
                "a message of {length} bytes, where the limit is {most_bytes}"
            )));
        }
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).await?;
        format::decode(&bytes)
    }

    pub(super) async fn send_file(
        &mut self,
        file: &mut tokio::fs::File,
        bytes: u64,
        limit: Duration,
    ) -> io::Result<()> {
        copy(file, &mut self.0, bytes, limit).await
    }

    pub(super) async fn receive_file(
        &mut self,
        file: &mut tokio::fs::File,
        bytes: u64,
        limit: Duration,
    ) -> io::Result<()> {
        copy(&mut self.0, file, bytes, limit).await
    }
}
