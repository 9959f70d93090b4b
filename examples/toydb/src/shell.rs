//! A shell in which one person interleaves named transactions.

use std::collections::BTreeMap;
use std::io::{self, BufRead, IsTerminal, Write};

use crate::command::Command;
use crate::db::{Db, Session};
use crate::error::Error;

const HELP: &str = "\
begin NAME              start a transaction, such as `begin alice`
NAME get KEY
NAME put KEY NUMBER
NAME add KEY NUMBER     an absent row counts as 0
NAME delete KEY
NAME scan [FROM [TO]]   the rows from FROM, up to but not including TO
NAME commit
NAME abort
get, put, add, ...      without a name: a transaction of its own
status                  who is open, and who waits for whom
graph                   the live graph, as Graphviz DOT
quit                    abort what is open, and leave";
const KEYWORDS: [&str; 8] = [
    "begin", "commit", "abort", "status", "graph", "help", "quit", "exit",
];

/// Returns whether every line could be carried out. A wait or a conflict is no failure.
pub(crate) fn run(db: &Db) -> io::Result<bool> {
    let mut shell = Shell {
        db,
        open: BTreeMap::new(),
        waiting: Vec::new(),
        replies: Vec::new(),
        all_well: true,
    };
    let (mut out, mut lines) = (io::stdout(), io::stdin().lock().lines());
    let interactive = io::stdin().is_terminal();
    if interactive {
        writeln!(out, "Type `help` for the commands.")?;
    }
    loop {
        if interactive {
            write!(out, "> ").and_then(|()| out.flush())?;
        }
        let Some(line) = lines.next().transpose()? else {
            if interactive {
                writeln!(out)?;
            }
            break;
        };
        let mut words: Vec<_> = line
            .trim_start_matches('\u{feff}')
            .split_whitespace()
            .collect();
        if let Some(first) = words.first_mut() {
            *first = first.trim_end_matches(':');
        }
        if matches!(words[..], ["quit" | "exit"]) {
            break;
        }
        if let Err(error) = shell.obey(&words) {
            shell.complain(&error);
        }
        shell.retry_waiting();
        shell
            .replies
            .drain(..)
            .try_for_each(|reply| writeln!(out, "{reply}"))?;
    }
    for name in shell.open.into_keys() {
        writeln!(out, "{name}: aborted, as the shell ends")?;
    }
    Ok(shell.all_well || interactive)
}

struct Shell<'db> {
    db: &'db Db,
    open: BTreeMap<String, Session<'db>>,
    /// The earliest first.
    waiting: Vec<Wait>,
    replies: Vec<String>,
    all_well: bool,
}

struct Wait {
    name: String,
    command: Command,
    holder: String,
}

impl<'db> Shell<'db> {
    fn obey(&mut self, words: &[&str]) -> Result<(), String> {
        match *words {
            [] => {}
            [first, ..] if first.starts_with('#') => {}
            ["help"] => self.replies.push(HELP.into()),
            ["graph"] => self
                .replies
                .push(self.db.scheduler.to_dot().trim_end().into()),
            ["status"] => self.status(),
            ["begin", name] | [name, "begin"] if Command::usage(words[0]).is_none() => {
                self.begin(name)?
            }
            [verb @ ("begin" | "commit" | "abort")] => {
                return Err(format!("say which transaction: `NAME {verb}`"));
            }
            [verb, ref arguments @ ..] if Command::usage(verb).is_some() => {
                self.on_its_own(&Command::parse(verb, arguments)?)?
            }
            [name, "abort"] | ["abort", name] => {
                self.waiting.retain(|wait| wait.name != name);
                drop(self.take(name)?);
                self.replies.push(format!("{name}: aborted"));
            }
            [name, "commit"] | ["commit", name] => {
                self.take(name)?
                    .commit()
                    .map_err(|error| format!("{name}: {error}"))?;
                self.replies.push(format!("{name}: committed"));
            }
            [name, verb, ref arguments @ ..] if Command::usage(verb).is_some() => {
                let command = Command::parse(verb, arguments)?;
                let session = self.take(name)?;
                self.attempt(name.into(), session, command, None);
            }
            _ => return Err(format!("`{}` is no command; try `help`", words.join(" "))),
        }
        Ok(())
    }

    fn begin(&mut self, name: &str) -> Result<(), String> {
        if self.open.contains_key(name) {
            return Err(format!("{name} is already open"));
        } else if KEYWORDS.contains(&name)
            || Command::usage(name).is_some()
            || !name.chars().all(char::is_alphanumeric)
        {
            return Err(format!(
                "`{name}` cannot be a name: use letters and digits, and no command"
            ));
        }
        self.open.insert(name.into(), self.db.begin(name));
        self.replies.push(format!("{name}: begun"));
        Ok(())
    }

    /// Takes out a transaction that is ready for its next command.
    fn take(&mut self, name: &str) -> Result<Session<'db>, String> {
        if let Some(Wait { holder, .. }) = self.waiting.iter().find(|wait| wait.name == name) {
            return Err(format!(
                "{name} is waiting; commit or abort {holder}, or abort {name}"
            ));
        }
        self.open
            .remove(name)
            .ok_or_else(|| format!("{name} is not open; start it with `begin {name}`"))
    }

    fn on_its_own(&mut self, command: &Command) -> Result<(), String> {
        let mut session = self.db.begin("shell");
        let reply = command.execute(&mut session.access());
        let reply = reply.and_then(|reply| session.commit().map(|()| reply));
        self.replies
            .push(reply.map_err(|error| match holder_of(&error) {
                Some(holder) => {
                    format!("this would wait for {holder}; to wait, use a named transaction")
                }
                None => error.to_string(),
            })?);
        Ok(())
    }

    /// `waited_for` is the holder that an earlier attempt met.
    fn attempt(
        &mut self,
        name: String,
        mut session: Session<'db>,
        command: Command,
        waited_for: Option<String>,
    ) {
        match command.execute(&mut session.access()) {
            Ok(reply) => self.replies.push(format!("{name}: {reply}")),
            Err(error @ Error::Overflow) => self.complain(&format!("{name}: {error}")),
            Err(error) => {
                let Some(holder) = holder_of(&error) else {
                    // Dropping the session undoes its writes, and then aborts it.
                    return self.replies.push(format!("{name}: {}", explain(&error)));
                };
                if waited_for.as_ref() != Some(&holder) {
                    self.replies.push(format!("{name}: waits for {holder}"));
                }
                self.waiting.push(Wait {
                    name: name.clone(),
                    command,
                    holder,
                });
            }
        }
        self.open.insert(name, session);
    }

    /// Rule 7: a call that would have blocked is made again. An abort here may free others in turn.
    fn retry_waiting(&mut self) {
        let open_before = self.open.len();
        for Wait {
            name,
            command,
            holder,
        } in std::mem::take(&mut self.waiting)
        {
            let session = self.open.remove(&name).expect("a waiter is open");
            self.attempt(name, session, command, Some(holder));
        }
        if self.open.len() < open_before {
            self.retry_waiting();
        }
    }

    fn status(&mut self) {
        for name in self.open.keys() {
            self.replies
                .push(match self.waiting.iter().find(|wait| wait.name == *name) {
                    Some(wait) => format!("{name}: waits for {}", wait.holder),
                    None => format!("{name}: open"),
                });
        }
        let stats = self.db.scheduler.stats();
        self.replies.push(format!(
            "{} open, {} committed ({} still in the graph), {} aborted",
            self.open.len(),
            stats.commits,
            stats.retained,
            stats.aborts
        ));
    }

    fn complain(&mut self, error: &str) {
        self.all_well = false;
        self.replies.push(format!("error: {error}"));
    }
}

/// The name of the transaction that a call would have waited for.
fn holder_of(error: &Error) -> Option<String> {
    match error {
        Error::Scheduler(sgt::Error::WouldBlock { holder, .. }) => holder.label().map(Into::into),
        _ => None,
    }
}

/// An error prints its cycle by itself, but with ids. People here know only the names.
fn explain(error: &Error) -> String {
    let Error::Scheduler(sgt::Error::Conflict(cycle)) = error else {
        return format!("aborted: {error}");
    };
    let mut text = "aborted, as this would close a cycle".to_owned();
    for edge in cycle.edges() {
        let [from, to] = [edge.from(), edge.to()].map(|txn| txn.label().unwrap_or_default());
        let key = edge.key().map_or(String::new(), |key| format!(" on {key}"));
        text += &format!("\n  {from} before {to}: {}{key}", edge.kind());
    }
    text
}
