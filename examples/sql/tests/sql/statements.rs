//! One connection: failed statements, and constraints that GlueSQL leaves unchecked.

use gluesql_core::prelude::Payload;

use crate::common::{Fixture, Sql};

const USERS: &str = "
    CREATE TABLE users (id INT PRIMARY KEY, rank INT UNIQUE);
    INSERT INTO users VALUES (1, 10), (2, 20);";

#[test]
fn a_failed_statement_leaves_nothing_and_its_transaction_goes_on() {
    let fixture = Fixture::new(USERS);
    let [mut a] = fixture.connections();
    a.run("BEGIN; INSERT INTO users VALUES (3, 30)");
    for sql in [
        "INSERT INTO users VALUES (4, 40), (5, 10)",
        "UPDATE users SET rank = 40",
        "DROP TABLE users, missing",
        "CREATE INDEX broken ON users (1 / (id - 3))",
        "ALTER TABLE users ADD COLUMN code INT UNIQUE DEFAULT 1",
        "CREATE TABLE copy AS SELECT * FROM users WHERE 1 / (id - 3) < 9",
        "BEGIN",
    ] {
        assert!(!a.fail(sql).is_retryable(), "{sql}");
        assert!(a.in_transaction(), "{sql}");
    }
    a.run("INSERT INTO users VALUES (4, 40); COMMIT");
    assert_eq!(
        a.rows("SELECT * FROM users"),
        ["1 10", "2 20", "3 30", "4 40"]
    );
    assert_eq!(a.rows("SELECT OBJECT_NAME FROM GLUE_OBJECTS"), ["users"]);
}

#[test]
fn a_failed_transaction_closure_is_rolled_back() {
    let fixture = Fixture::new(USERS);
    let [mut a] = fixture.connections();
    let error = a
        .transaction(|a| a.execute("DELETE FROM users; SELECT * FROM missing"))
        .unwrap_err();
    assert!(
        error.to_string().contains("table not found: missing"),
        "{error}"
    );
    assert!(!a.in_transaction());
    assert_eq!(a.rows("SELECT COUNT(*) FROM users"), ["2"]);
}

#[test]
fn a_row_that_the_file_refuses_is_not_retried() {
    let fixture = Fixture::new("CREATE TABLE t (list LIST); INSERT INTO t VALUES ('[]')");
    let [mut a] = fixture.connections();
    // The file's decoder limits nesting.
    let error = (0..500)
        .find_map(|_| {
            a.execute("UPDATE t SET list = APPEND(CAST('[]' AS LIST), list)")
                .err()
        })
        .unwrap();
    assert!(
        matches!(error, sgt_sql::Error::Transaction(sgt::Error::Sink(_))),
        "{error}"
    );
    assert_eq!(a.rows("SELECT COUNT(*) FROM t"), ["1"]);
}

#[test]
fn an_insert_may_not_repeat_a_primary_key_or_omit_a_column() {
    let fixture = Fixture::new(USERS);
    let [mut a] = fixture.connections();
    assert!(
        a.fail("INSERT INTO users VALUES (3, 30), (3, 31)")
            .to_string()
            .contains("duplicate")
    );
    assert!(
        a.fail("INSERT INTO users SELECT 3")
            .to_string()
            .contains("not matched")
    );
    assert_eq!(a.rows("SELECT COUNT(*) FROM users"), ["2"]);
}

#[test]
fn an_update_may_move_unique_values_between_rows() {
    let fixture = Fixture::new(USERS);
    let [mut a] = fixture.connections();
    assert_eq!(
        a.run("UPDATE users SET rank = 30 - rank"),
        Payload::Update(2)
    );
    assert_eq!(a.rows("SELECT * FROM users"), ["1 20", "2 10"]);
}

#[test]
fn a_subquery_of_an_update_reads_the_whole_table() {
    let fixture = Fixture::new(USERS);
    let [mut a] = fixture.connections();
    a.run("UPDATE users SET rank = (SELECT SUM(rank) FROM users) WHERE id = 1");
    assert_eq!(a.rows("SELECT * FROM users"), ["1 30", "2 20"]);
}

#[test]
fn a_copied_table_keeps_its_keys() {
    let fixture = Fixture::new(&format!("{USERS} CREATE TABLE copy AS SELECT * FROM users"));
    let [mut a] = fixture.connections();
    assert_eq!(a.rows("SELECT rank FROM copy WHERE id = 2"), ["20"]);
    for row in ["(1, 30)", "(3, 10)"] {
        assert!(
            a.fail(&format!("INSERT INTO copy VALUES {row}"))
                .to_string()
                .contains("duplicate")
        );
    }
}

#[test]
fn indexes_and_constraints_follow_a_rename() {
    let fixture = Fixture::new(&format!(
        "{USERS} CREATE INDEX doubled ON users (rank * 2);
         CREATE TABLE posts (author INT, FOREIGN KEY (author) REFERENCES users (id));
         ALTER TABLE users RENAME COLUMN rank TO score;
         ALTER TABLE users RENAME TO members"
    ));
    let [mut a] = fixture.connections();
    a.run("INSERT INTO members VALUES (3, 5); INSERT INTO posts VALUES (3)");
    assert_eq!(
        a.rows("SELECT id FROM members WHERE score * 2 <= 20"),
        ["3", "1"]
    );
    for (sql, reason) in [
        ("INSERT INTO members VALUES (4, 10)", "duplicate"),
        ("DELETE FROM members WHERE id = 3", "referencing"),
        ("ALTER TABLE members RENAME TO posts", "already exists"),
    ] {
        assert!(a.fail(sql).to_string().contains(reason), "{sql}");
    }
}

#[test]
fn a_table_named_like_an_index_is_its_own() {
    let fixture = Fixture::new(&format!(
        r#"{USERS} CREATE INDEX i ON users (rank);
           CREATE TABLE "users/i" (n INT); CREATE TABLE "/catalog" (n INT);
           INSERT INTO "users/i" VALUES (1); DROP TABLE "/catalog";"#
    ));
    let [mut a] = fixture.connections();
    assert_eq!(a.rows(r#"SELECT * FROM "users/i""#), ["1"]);
    assert_eq!(a.rows("SELECT id FROM users WHERE rank > 10"), ["2"]);
}
