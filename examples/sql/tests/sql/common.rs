//! A database in a temporary folder, and short ways to run SQL on it.

use gluesql_core::prelude::{Payload, Value};
use sgt_sql::{Connection, Database, Error};
use tempfile::TempDir;

pub struct Fixture {
    pub database: Database,
    folder: TempDir,
}

impl Fixture {
    pub fn new(setup: &str) -> Self {
        let fixture = Self::open(tempfile::tempdir().unwrap());
        fixture.database.connect("setup").run(setup);
        fixture
    }

    /// Every connection must have been dropped.
    pub fn reopen(self) -> Self {
        drop(self.database);
        Self::open(self.folder)
    }

    /// Connections labelled `a`, `b` and so on.
    pub fn connections<const N: usize>(&self) -> [Connection; N] {
        std::array::from_fn(|n| {
            self.database
                .connect(&char::from(b'a' + n as u8).to_string())
        })
    }

    fn open(folder: TempDir) -> Self {
        let database = Database::open(folder.path().join("test.sgt")).unwrap();
        Self { database, folder }
    }
}

pub trait Sql {
    /// The last statement's result.
    fn run(&mut self, sql: &str) -> Payload;
    fn fail(&mut self, sql: &str) -> Error;

    #[track_caller]
    fn values(&mut self, sql: &str) -> Vec<Vec<Value>> {
        match self.run(sql) {
            Payload::Select { rows, .. } => rows,
            other => panic!("{sql} gave {other:?}"),
        }
    }

    /// Each row as its values with spaces between.
    #[track_caller]
    fn rows(&mut self, sql: &str) -> Vec<String> {
        let text = |row: &Vec<Value>| row.iter().map(String::from).collect::<Vec<_>>().join(" ");
        self.values(sql).iter().map(text).collect()
    }

    /// Commits, expecting a conflict, and returns the edges of its cycle.
    #[track_caller]
    fn conflict(&mut self) -> Vec<String> {
        let error = self.fail("COMMIT");
        assert!(error.is_retryable(), "{error}");
        let text = |edge: &sgt::Edge| {
            let (from, to) = (edge.from().label().unwrap(), edge.to().label().unwrap());
            format!(
                "{from} {to} {} {}",
                edge.kind(),
                edge.key().unwrap_or_default()
            )
        };
        error.cycle().unwrap().edges().iter().map(text).collect()
    }
}

impl Sql for Connection {
    #[track_caller]
    fn run(&mut self, sql: &str) -> Payload {
        match self.execute(sql) {
            Ok(mut payloads) => payloads.pop().unwrap(),
            Err(error) => panic!("{sql}: {error}"),
        }
    }

    #[track_caller]
    fn fail(&mut self, sql: &str) -> Error {
        self.execute(sql).expect_err(sql)
    }
}
