//! A tokio service whose transactions span an `.await`.
//!
//! A client sends an item's name on a line. The shop claims the item, asks a slow payment service,
//! and only then takes it out of stock. Orders for other items go on meanwhile, on the same thread.
//!
//! With an address, such as `127.0.0.1:7000`, it serves until it is stopped. Without one it serves a
//! crowd of its own.

use std::time::Duration;
use std::{env, io};

use sgt::Store;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

type Stock = Store<String, u32>;
type Failure = Box<dyn std::error::Error + Send + Sync>;

const IN_STOCK: u32 = 5;
const PATIENCE: Duration = Duration::from_secs(10);

/// Stands for a call to another service. An attempt may run again, so it must be safe to repeat.
async fn authorize_payment() {
    sleep(Duration::from_millis(2)).await;
}

/// Returns how many are left.
async fn buy(stock: &Stock, item: &str) -> Result<u32, Failure> {
    let purchase = stock.run_async(async |txn| {
        let count = txn.get_for_update_async(item).await?;
        let count = count.ok_or("no such item")?;
        let left = count.checked_sub(1).ok_or("sold out")?;
        authorize_payment().await;
        txn.put(item.to_owned(), left)?;
        Ok(left)
    });
    // A timeout drops the future, which aborts the transaction.
    timeout(PATIENCE, purchase).await?
}

async fn serve_client(stock: Stock, mut client: TcpStream) -> io::Result<()> {
    let (reader, mut writer) = client.split();
    let mut lines = BufReader::new(reader).lines();
    while let Some(item) = lines.next_line().await? {
        let reply = match buy(&stock, item.trim()).await {
            Ok(left) => format!("sold, {left} left\n"),
            Err(failure) => format!("{failure}\n"),
        };
        writer.write_all(reply.as_bytes()).await?;
    }
    Ok(())
}

async fn serve(listener: TcpListener) -> Result<(), Failure> {
    let stock = Stock::from_iter(["tea", "cake"].map(|item| (item.to_owned(), IN_STOCK)));
    loop {
        let (client, _) = listener.accept().await?;
        tokio::spawn(serve_client(stock.clone(), client));
    }
}

/// Has twice as many clients as there are goods order at once, and returns the replies, sorted.
async fn serve_a_crowd() -> Result<Vec<String>, Failure> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(serve(listener));
    let order = |item| async move {
        let mut shop = BufReader::new(TcpStream::connect(address).await?);
        shop.write_all(format!("{item}\n").as_bytes()).await?;
        let reply = shop.lines().next_line().await?.unwrap_or_default();
        Ok::<_, io::Error>(format!("{item}: {reply}"))
    };
    let items = ["tea", "cake"].repeat(2 * IN_STOCK as usize);
    let orders = JoinSet::from_iter(items.into_iter().map(order));
    let mut replies = Result::<Vec<_>, _>::from_iter(orders.join_all().await)?;
    replies.sort();
    Ok(replies)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Failure> {
    match env::args().nth(1) {
        Some(address) => serve(TcpListener::bind(address).await?).await?,
        None => println!("{}", serve_a_crowd().await?.join("\n")),
    }
    Ok(())
}

#[tokio::test]
async fn each_good_is_sold_once() {
    let replies_for = |item| {
        let sold = (0..IN_STOCK).map(move |left| format!("{item}: sold, {left} left"));
        (0..IN_STOCK)
            .map(move |_| format!("{item}: sold out"))
            .chain(sold)
    };
    let expected = Vec::from_iter(["cake", "tea"].into_iter().flat_map(replies_for));
    assert_eq!(serve_a_crowd().await.unwrap(), expected);
}
