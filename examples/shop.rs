//! A small shop on a file, as a tokio service.
//!
//! Customers sign up with an e-mail address that must be unique, and place orders. Workers sleep
//! until there is an order to pack. A client can watch how many are waiting. A client sends one
//! command on each line:
//!
//! | Command | Reply |
//! |---|---|
//! | `join EMAIL` | The new customer's number |
//! | `order EMAIL ITEM` | The order's number |
//! | `waiting` | How many orders wait to be packed, now and after each change |
//! | `backup` | Where it has written a copy of the file |
//! | `report` | What transactions have lost time to |
//!
//! With a file and an address, such as `shop.sgt 127.0.0.1:7000`, it serves until it is stopped.
//! Without them it serves a few clients of its own, on a temporary file.

use std::env;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sgt::database::{Index, Transaction};
use sgt::durable::Database;
use sgt::{Attempts, Error, Table};
use tokio::io::{AsyncBufReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::sleep;

type Failure = Box<dyn std::error::Error + Send + Sync>;

const WORKERS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct CustomerId(u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct OrderId(u64);

#[derive(Clone, Serialize, Deserialize)]
struct Order {
    customer: CustomerId,
    item: String,
    stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
enum Stage {
    Waiting,
    Packing,
    Packed,
}

#[derive(Clone)]
struct Shop {
    db: Database,
    backup: PathBuf,
    last_ids: Table<String, u64>,
    emails: Table<CustomerId, String>,
    by_email: Index<CustomerId, String, String>,
    orders: Table<OrderId, Order>,
    /// The queue of jobs: the orders that are not packed yet, by stage and then by age.
    unpacked: Index<OrderId, Order, Stage>,
}

impl Shop {
    fn open(path: &Path) -> Result<Self, Error> {
        let db = Database::open(path)?;
        let emails = db.table::<CustomerId, String>("emails")?;
        let orders = db.table::<OrderId, Order>("orders")?;
        let unpacked = |_: &_, order: &Order| (order.stage != Stage::Packed).then_some(order.stage);
        let shop = Self {
            backup: path.with_extension("backup"),
            last_ids: db.table("last ids")?,
            by_email: emails.unique_index("email", |_, email| [email.to_lowercase()])?,
            unpacked: orders.index("unpacked", unpacked)?,
            emails,
            orders,
            db,
        };
        // An order that was being packed when the service last stopped goes back in the queue.
        shop.db.run(|txn| {
            while let Some((id, order)) = shop.unpacked.get(txn, &Stage::Packing)? {
                shop.move_to(Stage::Waiting, txn, id, order)?;
            }
            Ok::<_, Error>(())
        })?;
        Ok(shop)
    }

    fn move_to(
        &self,
        stage: Stage,
        txn: &mut Transaction,
        id: OrderId,
        order: Order,
    ) -> Result<(), Error> {
        self.orders.put(txn, id, Order { stage, ..order })
    }

    async fn next_id(&self, txn: &mut Transaction, of: &str) -> Result<u64, Error> {
        let id = self
            .last_ids
            .get_for_update_async(txn, of)
            .await?
            .unwrap_or(0)
            + 1;
        self.last_ids.put(txn, of.to_owned(), id).map(|()| id)
    }

    async fn join(&self, email: &str) -> Result<String, Failure> {
        let joined = self
            .db
            .run_with_async(Attempts::new().label("join"), async |txn| {
                let id = CustomerId(self.next_id(txn, "customer").await?);
                self.emails.put(txn, id, email.to_owned()).map(|()| id)
            });
        match joined.await {
            Ok(CustomerId(id)) => Ok(format!("customer {id}")),
            Err(Error::Duplicate { .. }) => Err("that address is taken".into()),
            Err(error) => Err(error.into()),
        }
    }

    async fn order(&self, email: &str, item: &str) -> Result<String, Failure> {
        let ordered = self
            .db
            .run_with_async(Attempts::new().label("order"), async |txn| {
                let (customer, _) =
                    (self.by_email.get(txn, &email.to_lowercase())?).ok_or("join first")?;
                let (id, item) = (self.next_id(txn, "order").await?, item.to_owned());
                let stage = Stage::Waiting;
                self.orders.put(
                    txn,
                    OrderId(id),
                    Order {
                        customer,
                        item,
                        stage,
                    },
                )?;
                Ok(format!("order {id}"))
            });
        ordered.await
    }

    /// Packs orders until the database is closed. One new order wakes one worker.
    async fn work(self) -> Result<(), Error> {
        loop {
            let taken = self
                .db
                .run_with_async(Attempts::new().label("take"), async |txn| {
                    let Some((id, order)) = self.unpacked.get(txn, &Stage::Waiting)? else {
                        return txn.retry();
                    };
                    self.move_to(Stage::Packing, txn, id, order.clone())
                        .map(|()| (id, order))
                });
            let (id, order) = taken.await?;
            // The slow work is done outside any transaction.
            sleep(Duration::from_millis(5)).await;
            let packed = Order {
                stage: Stage::Packed,
                ..order
            };
            self.db.put_async(&self.orders, id, packed).await?;
        }
    }

    /// Sends the count until the client has gone.
    async fn send_waiting(
        &self,
        client: &mut (impl AsyncWrite + Unpin),
    ) -> Result<String, Failure> {
        let waiting = Stage::Waiting..=Stage::Waiting;
        let mut count = self
            .db
            .watch(|txn| self.unpacked.scan(txn, waiting.clone()).try_count());
        loop {
            let line = format!("{} waiting\n", count.next_async().await?);
            client.write_all(line.as_bytes()).await?;
        }
    }

    async fn back_up(&self) -> Result<String, Failure> {
        self.db.backup_to_async(&self.backup).await?;
        Ok(format!("copied to {}", self.backup.display()))
    }

    async fn serve_client(self, mut client: TcpStream) -> Result<(), Failure> {
        let (reader, mut writer) = client.split();
        let mut lines = BufReader::new(reader).lines();
        while let Some(line) = lines.next_line().await? {
            let reply = match Vec::from_iter(line.split_whitespace())[..] {
                ["join", email] => self.join(email).await,
                ["order", email, item] => self.order(email, item).await,
                ["waiting"] => self.send_waiting(&mut writer).await,
                ["backup"] => self.back_up().await,
                ["report"] => Ok(self.db.contention().to_string()),
                _ => Err("the commands are join, order, waiting, backup and report".into()),
            };
            let reply = reply.unwrap_or_else(|failure| format!("error: {failure}"));
            writer.write_all(format!("{reply}\n").as_bytes()).await?;
        }
        Ok(())
    }

    async fn serve(self, listener: TcpListener) -> Result<(), Failure> {
        for _ in 0..WORKERS {
            tokio::spawn(self.clone().work());
        }
        loop {
            tokio::spawn(self.clone().serve_client(listener.accept().await?.0));
        }
    }
}

/// Serves a few clients, waits until all their orders are packed, and returns what was said.
async fn serve_a_few(path: &Path) -> Result<Vec<String>, Failure> {
    let (shop, listener) = (Shop::open(path)?, TcpListener::bind("127.0.0.1:0").await?);
    let address = listener.local_addr()?;
    tokio::spawn(shop.clone().serve(listener));
    let ask = async |command: &str| {
        let mut shop = BufReader::new(TcpStream::connect(address).await?);
        shop.write_all(format!("{command}\n").as_bytes()).await?;
        let reply = shop.lines().next_line().await?.unwrap_or_default();
        Ok::<_, Failure>(format!("{command}: {reply}"))
    };
    let mut said = Vec::new();
    for command in [
        "join tea@example.org",
        "join TEA@example.org",
        "order cake@example.org tea",
    ] {
        said.push(ask(command).await?);
    }
    let order = || ask("order tea@example.org scones");
    let (first, second, third) = tokio::try_join!(order(), order(), order())?;
    let mut orders = [first, second, third];
    orders.sort();
    said.extend(orders);
    let all_packed = shop.db.run_async(async |txn| {
        let unpacked = shop.unpacked.scan(txn, ..).try_count()?;
        txn.guard(unpacked == 0)
    });
    all_packed.await?;
    said.extend([ask("waiting").await?, ask("backup").await?]);
    said.push(shop.db.contention().to_string());
    shop.db.close_async().await?;
    Ok(said)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Failure> {
    match &Vec::from_iter(env::args().skip(1))[..] {
        [path, address] => {
            Shop::open(path.as_ref())?
                .serve(TcpListener::bind(address).await?)
                .await
        }
        [] => {
            let folder = tempfile::tempdir()?;
            println!(
                "{}",
                serve_a_few(&folder.path().join("shop.sgt"))
                    .await?
                    .join("\n")
            );
            Ok(())
        }
        _ => Err("usage: shop [FILE ADDRESS]".into()),
    }
}

#[tokio::test]
async fn every_order_is_packed_and_the_backup_has_them() {
    let folder = tempfile::tempdir().unwrap();
    let said = serve_a_few(&folder.path().join("shop.sgt")).await.unwrap();
    let replies = Vec::from_iter(
        said[..7]
            .iter()
            .map(|line| line.split_once(": ").unwrap().1),
    );
    let refusals = ["error: that address is taken", "error: join first"];
    let expected = [
        "customer 1",
        refusals[0],
        refusals[1],
        "order 1",
        "order 2",
        "order 3",
        "0 waiting",
    ];
    assert_eq!(replies, expected);

    let copy = Shop::open(&folder.path().join("shop.backup")).unwrap();
    let mut txn = copy.db.begin_read_only();
    let stages = copy
        .orders
        .scan(&mut txn, ..)
        .map(|row| row.unwrap().1.stage);
    assert_eq!(Vec::from_iter(stages), [Stage::Packed; 3]);
}
