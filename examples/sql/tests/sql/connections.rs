//! Several connections: anomalies that must be refused, and work that must not be.

use std::sync::Barrier;
use std::thread;

use gluesql_core::prelude::{Payload, Value};
use sgt_sql::{Connection, Error};

use crate::common::{Fixture, Sql};

const ACCOUNTS: &str = "
    CREATE TABLE accounts (id INT PRIMARY KEY, branch TEXT, balance INT);
    INSERT INTO accounts VALUES (1, 'east', 100), (2, 'west', 100);";

fn indexed_accounts() -> Fixture {
    Fixture::new(&format!(
        "{ACCOUNTS} CREATE INDEX by_branch ON accounts (branch)"
    ))
}

/// Runs `first` in `a` and `second` in `b`, commits `a`, and returns `b` with its transaction open.
fn overlap(fixture: &Fixture, first: &str, second: &str) -> Connection {
    let [mut a, mut b] = fixture.connections();
    a.run(&format!("BEGIN; {first}"));
    b.run(&format!("BEGIN; {second}"));
    a.run("COMMIT");
    b
}

#[test]
fn a_lost_update_is_refused() {
    let fixture = Fixture::new(ACCOUNTS);
    let add = |sum| format!("UPDATE accounts SET balance = balance + {sum} WHERE id = 1");
    let mut b = overlap(&fixture, &add(10), &add(20));
    assert_eq!(
        b.conflict(),
        ["b a read-write accounts[1]", "a b write-write accounts[1]"]
    );
    assert!(!b.in_transaction());
    b.run(&format!("BEGIN; {}; COMMIT", add(20)));
    assert_eq!(b.rows("SELECT balance FROM accounts WHERE id = 1"), ["130"]);
}

#[test]
fn write_skew_is_refused() {
    let fixture = Fixture::new(ACCOUNTS);
    let withdraw = |id| {
        format!(
            "SELECT SUM(balance) FROM accounts; UPDATE accounts SET balance = -50 WHERE id = {id}"
        )
    };
    let mut b = overlap(&fixture, &withdraw(1), &withdraw(2));
    assert_eq!(
        b.conflict(),
        ["b a read-write accounts[1]", "a b read-write accounts[2]"]
    );
    assert_eq!(b.rows("SELECT balance FROM accounts"), ["-50", "100"]);
}

fn open_if_none(id: u32, branch: &str) -> String {
    format!(
        "SELECT * FROM accounts WHERE branch = '{branch}';
         INSERT INTO accounts VALUES ({id}, '{branch}', 0)"
    )
}

#[test]
fn a_phantom_is_refused_without_an_index() {
    let fixture = Fixture::new(ACCOUNTS);
    let mut b = overlap(
        &fixture,
        &open_if_none(3, "north"),
        &open_if_none(4, "north"),
    );
    assert_eq!(
        b.conflict(),
        ["b a read-write accounts[3]", "a b read-write accounts[4]"]
    );
    assert_eq!(
        b.rows("SELECT id FROM accounts WHERE branch = 'north'"),
        ["3"]
    );
}

#[test]
fn a_phantom_is_refused_in_an_index() {
    let fixture = indexed_accounts();
    let mut b = overlap(
        &fixture,
        &open_if_none(3, "north"),
        &open_if_none(4, "north"),
    );
    let edges = [
        "b a read-write accounts/by_branch[('north', 3)]",
        "a b read-write accounts/by_branch[('north', 4)]",
    ];
    assert_eq!(b.conflict(), edges);
    assert_eq!(
        b.rows("SELECT id FROM accounts WHERE branch = 'north'"),
        ["3"]
    );
}

#[test]
fn a_row_that_moves_into_a_range_is_a_phantom() {
    let fixture = indexed_accounts();
    let enter = |id| {
        format!(
            "DELETE FROM accounts WHERE branch > 'x'; UPDATE accounts SET branch = 'z' WHERE id = {id}"
        )
    };
    let mut b = overlap(&fixture, &enter(1), &enter(2));
    assert_eq!(
        b.conflict()[0],
        "b a read-write accounts/by_branch[('z', 1)]"
    );
}

#[test]
fn an_open_transaction_sees_no_new_rows() {
    for fixture in [Fixture::new(ACCOUNTS), indexed_accounts()] {
        let [mut a, mut b] = fixture.connections();
        let east = "SELECT id FROM accounts WHERE branch = 'east'";
        assert_eq!(a.rows(&format!("BEGIN; {east}")), ["1"]);
        b.run("INSERT INTO accounts VALUES (3, 'east', 0)");
        assert_eq!(a.rows(east), ["1"]);
        assert_eq!(a.rows(&format!("COMMIT; {east}")), ["1", "3"]);
    }
}

#[test]
fn uncommitted_work_is_private_and_ends_with_its_connection() {
    let fixture = Fixture::new(ACCOUNTS);
    let [mut a, mut b] = fixture.connections();
    a.run("BEGIN; DELETE FROM accounts; CREATE TABLE notes (text TEXT)");
    assert_eq!(b.rows("SELECT COUNT(*) FROM accounts"), ["2"]);
    drop(a);
    assert_eq!(b.rows("SELECT TABLE_NAME FROM GLUE_TABLES"), ["accounts"]);
}

#[test]
fn one_primary_key_commits_once() {
    let fixture = Fixture::new(ACCOUNTS);
    let insert = |branch| format!("INSERT INTO accounts VALUES (3, '{branch}', 0)");
    let mut b = overlap(&fixture, &insert("first"), &insert("second"));
    assert_eq!(b.conflict()[0], "b a read-write accounts[3]");
    assert!(
        b.fail(&insert("second"))
            .to_string()
            .contains("duplicate entry")
    );
    assert_eq!(
        b.rows("SELECT branch FROM accounts WHERE id = 3"),
        ["first"]
    );
}

const USERS: &str = "
    CREATE TABLE users (id INT PRIMARY KEY, handle TEXT UNIQUE);
    INSERT INTO users VALUES (1, 'one'), (2, 'two');";

#[test]
fn one_unique_value_commits_once() {
    for second in [
        "INSERT INTO users VALUES (4, 'new')",
        "UPDATE users SET handle = 'new' WHERE id = 1",
    ] {
        let fixture = Fixture::new(USERS);
        let mut b = overlap(&fixture, "INSERT INTO users VALUES (3, 'new')", second);
        assert_eq!(
            b.conflict()[0],
            "b a read-write users/unique(handle)[('new', 3)]"
        );
        assert!(b.fail(second).to_string().contains("duplicate entry 'new'"));
        assert_eq!(b.rows("SELECT id FROM users WHERE handle = 'new'"), ["3"]);
    }
}

#[test]
fn work_on_different_rows_does_not_conflict() {
    let setup = format!(
        "{ACCOUNTS} {USERS} CREATE INDEX by_branch ON accounts (branch); CREATE TABLE log (n INT)"
    );
    let (north, south) = (open_if_none(3, "north"), open_if_none(4, "south"));
    let pairs = [
        (
            "UPDATE accounts SET balance = 0 WHERE id = 1",
            "UPDATE accounts SET balance = 0 WHERE 2 = accounts.id",
        ),
        (
            "DELETE FROM accounts WHERE id < 2",
            "DELETE FROM accounts WHERE balance > 0 AND (id >= 2)",
        ),
        (
            "UPDATE accounts SET balance = 0 WHERE branch = 'east'",
            "DELETE FROM accounts WHERE branch > 'east'",
        ),
        (
            "INSERT INTO users VALUES (3, 'three')",
            "INSERT INTO users VALUES (4, 'four')",
        ),
        (
            "UPDATE users SET handle = 'a' WHERE id = 1",
            "UPDATE users SET handle = 'b' WHERE handle = 'two'",
        ),
        ("INSERT INTO log VALUES (1)", "INSERT INTO log VALUES (1)"),
        (&north, &south),
        // A scan that stops early has not read the rest.
        (
            "SELECT * FROM accounts LIMIT 1; INSERT INTO accounts VALUES (3, 'x', 0)",
            "SELECT * FROM accounts LIMIT 1; INSERT INTO accounts VALUES (4, 'x', 0)",
        ),
    ];
    for (first, second) in pairs {
        let outcome = overlap(&Fixture::new(&setup), first, second).execute("COMMIT");
        assert_eq!(outcome, Ok(vec![Payload::Commit]), "{first}; {second}");
    }
}

#[test]
fn ddl_and_an_insert_cannot_both_miss_the_other() {
    let insert = "INSERT INTO accounts VALUES (3, 'east', 0)";
    for ddl in [
        "CREATE INDEX by_branch ON accounts (branch)",
        "ALTER TABLE accounts ADD COLUMN note TEXT",
        "ALTER TABLE accounts DROP COLUMN branch",
        "ALTER TABLE accounts RENAME TO ledger",
        "DROP TABLE accounts",
    ] {
        for (first, second) in [(ddl, insert), (insert, ddl)] {
            let edges = overlap(&Fixture::new(ACCOUNTS), first, second)
                .conflict()
                .join("\n");
            assert!(edges.contains(r#"/catalog["accounts"]"#), "{ddl}: {edges}");
            assert!(edges.contains("accounts[3]"), "{ddl}: {edges}");
        }
    }
}

#[test]
fn a_dropped_index_keeps_no_entry_of_a_concurrent_insert() {
    let fixture = indexed_accounts();
    let insert = "INSERT INTO accounts VALUES (3, 'east', 0)";
    let mut b = overlap(&fixture, "DROP INDEX accounts.by_branch", insert);
    assert_eq!(
        b.conflict()[1],
        "a b read-write accounts/by_branch[('east', 3)]"
    );
}

#[test]
fn one_table_name_commits_once() {
    let fixture = Fixture::new(ACCOUNTS);
    let mut b = overlap(
        &fixture,
        "CREATE TABLE t (x INT)",
        "CREATE TABLE t (y TEXT)",
    );
    assert_eq!(b.conflict()[0], r#"b a read-write /catalog["t"]"#);
}

#[test]
fn a_parent_is_not_deleted_under_a_new_child() {
    let child = "CREATE TABLE cards (account INT, FOREIGN KEY (account) REFERENCES accounts (id))";
    let fixture = Fixture::new(&format!("{ACCOUNTS} {child}"));
    let mut b = overlap(
        &fixture,
        "DELETE FROM accounts WHERE id = 1",
        "INSERT INTO cards VALUES (1)",
    );
    assert_eq!(
        b.conflict(),
        [
            "b a read-write accounts[1]",
            "a b read-write cards[row 1.0]"
        ]
    );
}

#[test]
fn an_open_transaction_keeps_its_view_of_a_dropped_table() {
    let fixture = indexed_accounts();
    let [mut a, mut b] = fixture.connections();
    a.run("BEGIN; SELECT * FROM accounts WHERE id = 1");
    b.run("DROP TABLE accounts; CREATE TABLE accounts (other TEXT)");
    assert_eq!(
        a.rows("SELECT * FROM accounts WHERE branch = 'west'"),
        ["2 west 100"]
    );
    a.run("COMMIT");
}

#[test]
fn a_plan_from_before_a_schema_change_is_refused() {
    for ddl in [
        "DROP INDEX accounts.by_branch",
        "DROP INDEX accounts.by_branch; CREATE INDEX by_branch ON accounts (balance)",
        "ALTER TABLE accounts RENAME COLUMN id TO number",
        "DROP TABLE accounts; CREATE TABLE accounts (other INT PRIMARY KEY, id INT)",
    ] {
        for filter in ["branch = 'east'", "id = 1"] {
            let fixture = indexed_accounts();
            let [mut a, mut b] = fixture.connections();
            let plans = a
                .glue()
                .plan(format!("SELECT * FROM accounts WHERE {filter}"))
                .unwrap();
            b.run(ddl);
            let error = a.glue().execute_stmt(&plans[0]).unwrap_err().to_string();
            assert!(
                error.contains("accounts has changed since"),
                "{ddl}: {error}"
            );
            assert_eq!(a.rows("SELECT 1"), ["1"]);
        }
    }
}

#[test]
fn a_transaction_closure_runs_again_after_a_conflict() {
    let fixture = Fixture::new(ACCOUNTS);
    let [mut a, mut b] = fixture.connections();
    let mut attempts = 0;
    a.transaction(|a| {
        attempts += 1;
        a.execute("UPDATE accounts SET balance = balance * 2 WHERE id = 1")?;
        if attempts == 1 {
            b.run("UPDATE accounts SET balance = 7 WHERE id = 1");
        }
        Ok(())
    })
    .unwrap();
    assert_eq!(attempts, 2);
    assert_eq!(a.rows("SELECT balance FROM accounts WHERE id = 1"), ["14"]);
}

/// Gives each connection a thread, and starts them together.
fn on_threads<const N: usize>(fixture: &Fixture, work: impl Fn(usize, &mut Connection) + Sync) {
    let (start, work) = (&Barrier::new(N), &work);
    thread::scope(|scope| {
        for (number, mut connection) in fixture.connections::<N>().into_iter().enumerate() {
            scope.spawn(move || {
                start.wait();
                work(number, &mut connection);
            });
        }
    });
}

#[test]
fn autocommit_statements_are_retried_while_an_index_comes_and_goes() {
    let fixture = Fixture::new(ACCOUNTS);
    on_threads::<4>(&fixture, |number, connection| {
        for _ in 0..25 {
            if number == 0 {
                connection.run("CREATE INDEX i ON accounts (balance); DROP INDEX accounts.i");
            } else {
                let add = "UPDATE accounts SET balance = balance + 1 WHERE balance >= 100";
                assert_eq!(connection.run(add), Payload::Update(2));
                assert_eq!(
                    connection.rows("SELECT COUNT(*) FROM accounts WHERE balance > 100"),
                    ["2"]
                );
            }
        }
    });
    let [mut a] = fixture.connections();
    assert_eq!(a.rows("SELECT balance FROM accounts"), ["175", "175"]);
}

#[test]
fn concurrent_transfers_keep_the_total() {
    fn transfer(connection: &mut Connection, from: usize, to: usize) -> Result<(), Error> {
        for (id, change) in [(from, -7), (to, 7)] {
            // The sum is computed here, so that a lost update would show.
            let read =
                connection.execute(&format!("SELECT balance FROM accounts WHERE id = {id}"))?;
            let Value::I64(old) = read[0].select().unwrap().next().unwrap()["balance"] else {
                panic!("{read:?}");
            };
            let new = old + change;
            connection.execute(&format!(
                "UPDATE accounts SET balance = {new} WHERE id = {id}"
            ))?;
        }
        connection
            .execute(&format!("INSERT INTO transfers VALUES ({from}, {to})"))
            .map(drop)
    }

    let fixture = Fixture::new(
        "CREATE TABLE accounts (id INT PRIMARY KEY, balance INT);
         CREATE INDEX by_balance ON accounts (balance);
         CREATE TABLE transfers (payer INT, payee INT);
         INSERT INTO accounts VALUES (0, 100), (1, 100), (2, 100), (3, 100)",
    );
    let total = "SELECT SUM(balance), COUNT(*) FROM accounts WHERE balance IS NOT NULL";
    on_threads::<4>(&fixture, |number, connection| {
        for round in 0..30 {
            let (from, to) = (number, (number + 1 + round % 3) % 4);
            connection
                .transaction(|connection| transfer(connection, from, to))
                .unwrap();
            assert_eq!(connection.rows(total), ["400 4"]);
        }
    });
    let fixture = fixture.reopen();
    let [mut a] = fixture.connections();
    // Each account paid 30 times and was paid 30 times.
    assert_eq!(a.rows("SELECT balance FROM accounts"), ["100"; 4]);
    assert_eq!(a.rows(total), ["400 4"]);
    assert_eq!(a.rows("SELECT COUNT(*) FROM transfers"), ["120"]);
}
