//! Interleaving many clients on one thread, through the engines' non-blocking calls.
//!
//! A workload's transaction is straight-line code. To take one step of it, the simulation runs
//! it again from the top: the operations already done get their recorded answers, the next one
//! goes to the engine, and the one after that is stopped.

mod scripted;

use rand::{RngExt, SeedableRng};

pub(crate) use scripted::scripted;

use crate::Violation;
use crate::client::{Random, Role};
use crate::engine::{Access, Attempt, Stop};
use crate::engines::{GraphSize, Lifecycle};

/// What a simulation found. It predicts conflicts, not throughput.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Forecast {
    /// Transactions that committed.
    pub commits: u64,
    /// Attempts that aborted.
    pub aborts: u64,
    /// Operations and commits of attempts that committed.
    pub useful_steps: u64,
    /// Operations and commits of attempts that aborted.
    pub wasted_steps: u64,
    /// Steps in which a client could only wait.
    pub blocked_steps: u64,
    /// The long reader's part of `commits`.
    pub scans: u64,
    /// The long reader's part of `aborts`.
    pub reader_aborts: u64,
    /// The most vertices and the most edges seen, if the engine has a graph.
    pub peak_graph: Option<GraphSize>,
    /// The invariant that the engine broke.
    pub violation: Option<Violation>,
}

impl Forecast {
    /// `steps` as a share of the useful, wasted and blocked steps together.
    pub fn share(&self, steps: u64) -> f64 {
        let all = self.useful_steps + self.wasted_steps + self.blocked_steps;
        steps as f64 / all.max(1) as f64
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Schedule {
    pub(crate) clients: usize,
    pub(crate) steps: u64,
    pub(crate) seed: u64,
}

/// The results of the operations that the current attempt has run so far.
pub(crate) struct Replay<A> {
    answers: Vec<A>,
    position: usize,
    /// Whether this run from the top has called the engine.
    stepped: bool,
}

impl<A> Default for Replay<A> {
    fn default() -> Self {
        Self {
            answers: Vec::new(),
            position: 0,
            stepped: false,
        }
    }
}

impl<A> Replay<A> {
    /// The answer to the next operation: as recorded, or else from `operation`.
    pub(crate) fn answer(&mut self, operation: impl FnOnce() -> Attempt<A>) -> Attempt<&mut A> {
        if self.position == self.answers.len() {
            self.take_step()?;
            self.answers.push(operation()?);
        }
        self.position += 1;
        Ok(&mut self.answers[self.position - 1])
    }

    fn take_step(&mut self) -> Attempt<()> {
        match std::mem::replace(&mut self.stepped, true) {
            true => Err(Stop::Paused),
            false => Ok(()),
        }
    }
}

/// How a transaction's body ended.
pub(crate) enum Ending {
    Commit,
    /// The workload itself asks for a rollback. That is work done, and is not retried.
    RollBack,
}

/// A workload's client, joined to its engine.
pub(crate) trait SimulatedClient {
    type Answer;

    /// Chooses the next transaction.
    fn advance(&mut self) -> Access;

    /// Runs the transaction from the top, with each operation going through `replay`.
    fn rerun(&mut self, replay: &mut Replay<Self::Answer>) -> Attempt<Ending>;

    fn engine(&mut self) -> &mut dyn Lifecycle;

    /// The last run has ended as it asked.
    fn finished(&mut self);

    fn role(&self) -> Role {
        Role::Committer
    }
}

/// How far a client is in its current attempt.
struct Progress<A> {
    access: Access,
    begun: bool,
    steps: u64,
    replay: Replay<A>,
}

impl<A> Progress<A> {
    /// Runs one operation, or the commit. Returns whether the transaction is over.
    fn step(&mut self, client: &mut impl SimulatedClient<Answer = A>) -> Attempt<bool> {
        if !self.begun {
            client.engine().begin(self.access)?;
            self.begun = true;
        }
        (self.replay.position, self.replay.stepped) = (0, false);
        match client.rerun(&mut self.replay) {
            Err(Stop::Paused) => return Ok(false),
            Err(stop) => return Err(stop),
            Ok(_) if self.replay.stepped => return Ok(false),
            Ok(Ending::Commit) => client.engine().commit()?,
            Ok(Ending::RollBack) => client.engine().abort(),
        }
        Ok(true)
    }

    /// Readies the next attempt, and returns the steps of this one, its last included.
    fn reset(&mut self) -> u64 {
        self.begun = false;
        self.replay.answers.clear();
        std::mem::take(&mut self.steps) + 1
    }
}

/// Gives each step to a random client. An aborted attempt is retried at the client's next step.
/// Attempts still open at the end are aborted, and their operations count neither way.
pub(crate) fn interleave<T: SimulatedClient>(
    clients: &mut [T],
    schedule: Schedule,
    graph_size: impl Fn() -> Option<GraphSize>,
) -> Forecast {
    let start = |client: &mut T| Progress {
        access: client.advance(),
        begun: false,
        steps: 0,
        replay: Replay::default(),
    };
    let mut states: Vec<_> = clients.iter_mut().map(start).collect();
    let mut random = Random::seed_from_u64(schedule.seed);
    let mut forecast = Forecast::default();
    for _ in 0..schedule.steps {
        let index = random.random_range(0..clients.len());
        let (client, state) = (&mut clients[index], &mut states[index]);
        let scanner = u64::from(client.role() == Role::Scanner);
        match state.step(client) {
            Ok(false) => state.steps += 1,
            Ok(true) => {
                forecast.commits += 1;
                forecast.scans += scanner;
                forecast.useful_steps += state.reset();
                client.finished();
                state.access = client.advance();
            }
            Err(Stop::Conflict) => {
                client.engine().abort();
                forecast.aborts += 1;
                forecast.reader_aborts += scanner;
                forecast.wasted_steps += state.reset();
            }
            Err(Stop::Blocked | Stop::Paused) => forecast.blocked_steps += 1,
        }
        if let Some(size) = graph_size() {
            let peak = forecast.peak_graph.get_or_insert(size);
            peak.vertices = peak.vertices.max(size.vertices);
            peak.edges = peak.edges.max(size.edges);
        }
    }
    for client in &mut *clients {
        client.engine().abort();
    }
    forecast
}
