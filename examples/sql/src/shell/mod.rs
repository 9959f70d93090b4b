//! Reads commands and SQL, and runs them on the current connection.

mod input;
mod output;

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, BufRead, IsTerminal, Write};
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitCode;

use gluesql_core::prelude::translate;
use sgt_sql::{Connection, Database};

use self::input::Pending;

pub(crate) const HELP: &str = "\
SQL ends with a semicolon. A command takes a line of its own:
  .connect NAME   switch to this connection, and open it if it is new
  .help           show this
  .quit           roll back open transactions, and exit";

struct Shell {
    database: Database,
    connections: BTreeMap<String, Connection>,
    current: String,
    has_failed: bool,
}

/// Goes on after an error, and then exits with failure.
pub(crate) fn run(database: Database) -> io::Result<ExitCode> {
    let mut shell = Shell {
        database,
        connections: BTreeMap::new(),
        current: "main".to_owned(),
        has_failed: false,
    };
    let mut stdin = io::stdin().lock();
    let mut pending = Pending::default();
    loop {
        if stdin.is_terminal() {
            shell.prompt(&pending)?;
        }
        let mut bytes = Vec::new();
        if stdin.read_until(b'\n', &mut bytes)? == 0 {
            shell.execute(&pending.take())?;
            break;
        }
        let Ok(line) = str::from_utf8(&bytes) else {
            pending.take();
            shell.report("the line is not UTF-8, so its statement was dropped")?;
            continue;
        };
        if line.trim_start().starts_with('.') && pending.is_blank() {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                [".connect", name] => shell.current = name.to_owned(),
                [".help"] => writeln!(io::stdout(), "{HELP}")?,
                [".quit"] => break,
                _ => shell.report(format!("cannot run {}; try .help", line.trim()))?,
            }
        } else if let Some(sql) = pending.push(line) {
            shell.execute(&sql)?;
        }
    }
    for (name, connection) in &shell.connections {
        if connection.in_transaction() {
            writeln!(io::stderr(), "rolled back the open transaction of {name}")?;
        }
    }
    Ok(ExitCode::from(u8::from(shell.has_failed)))
}

impl Shell {
    fn connection(&mut self) -> &mut Connection {
        let entry = self.connections.entry(self.current.clone());
        entry.or_insert_with_key(|name| self.database.connect(name))
    }

    fn prompt(&mut self, pending: &Pending) -> io::Result<()> {
        let open = if self.connection().in_transaction() {
            "*"
        } else {
            ""
        };
        let end = if pending.is_blank() { '>' } else { '-' };
        write!(io::stdout(), "{}{open}{end} ", self.current)?;
        io::stdout().flush()
    }

    fn execute(&mut self, sql: &str) -> io::Result<()> {
        let statements = match input::parse(sql) {
            Ok(statements) => statements,
            Err(error) => return self.report(error),
        };
        for statement in &statements {
            let connection = self.connection();
            let run = AssertUnwindSafe(|| connection.execute_statement(&translate(statement)?));
            match panic::catch_unwind(run) {
                Ok(Ok(payload)) => output::write(&mut io::stdout().lock(), payload)?,
                Ok(Err(error)) => self.report(error)?,
                Err(payload) => self.report(describe_panic(&*payload))?,
            }
        }
        Ok(())
    }

    fn report(&mut self, error: impl Display) -> io::Result<()> {
        self.has_failed = true;
        writeln!(io::stderr(), "error: {error}")
    }
}

pub(crate) fn describe_panic(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text.or(payload.downcast_ref::<&str>().copied());
    format!("internal failure: {}", text.unwrap_or("no message"))
}
