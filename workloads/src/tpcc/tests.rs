//! TPC-C on a small database.

use std::time::Duration;

use super::access::{Entries, RowTxn, Take};
use super::consistency::audit;
use super::database::{Body, Database};
use super::input::Terminal;
use super::on_store::Stored;
use super::schema::*;
use super::transactions::{Totals, attempt};
use super::{Run, simulate};
use crate::client::ClientSlot;
use crate::driver::{Contender, Loaded, compare};
use crate::engine::{Access, Attempt};
use crate::engines::{Updates, fill, is_claimed};
use crate::simulation::{Ending, Schedule};
use crate::{EngineKind, Settings, Tuning};

const SMALL: Scale = Scale {
    warehouses: 2,
    items: 200,
    customers: 30,
};
const ENGINES: [EngineKind; 2] = [EngineKind::Store, EngineKind::Mutex];

fn small(engine: EngineKind) -> Run {
    small_with(engine, false)
}

fn small_with(engine: EngineKind, plain: bool) -> Run {
    let settings = Settings {
        plain,
        seed: 1,
        ..Settings::default()
    };
    Run::new(SMALL, engine, Tuning::default(), &settings).unwrap()
}

fn dump(database: &dyn Database) -> Entries {
    let mut entries = Entries::new();
    let body: Body<'_> = &mut |txn| {
        entries = txn.scan(0..u64::MAX, Take::All)?;
        Ok(Ending::Commit)
    };
    database.execute(Access::ReadOnly, false, body).unwrap();
    entries
}

#[test]
fn both_engines_reach_one_state_from_one_series_of_inputs() {
    let [store, mutex] = ENGINES.map(|engine| {
        let database = small(engine).database;
        let mut terminal = Terminal::new(SMALL, ClientSlot::all(1, 1).next().unwrap());
        let (mut committed, mut rollbacks) = (Totals::default(), 0);
        for _ in 0..2000 {
            let (input, mut totals) = (terminal.next_input(), Totals::default());
            let body: Body<'_> = &mut |txn| attempt(&input, txn, &mut totals);
            (database.execute(input.access(), input.will_roll_back(), body)).unwrap();
            committed.merge(totals);
            rollbacks += u32::from(input.will_roll_back());
        }
        assert!(rollbacks > 0 && committed.delivered > 0);
        assert!(
            (850..950).contains(&committed.ordered),
            "45% are new orders"
        );
        assert_eq!(audit(&*database, SMALL, committed), Ok(None));
        dump(&*database)
    });
    assert!(store == mutex);
}

#[test]
fn the_conditions_hold_on_threads_and_in_simulation() {
    for engine in ENGINES {
        let mut contenders = [Contender::new(engine.name(), Box::new(small(engine)), 1)];
        let time = Duration::from_millis(150);
        let measured = compare(&mut contenders, &[4], time, &mut |_, _, _| {}).unwrap();
        assert!(measured[0].commits > 0);
        assert_eq!(measured[0].violation, None);

        let schedule = Schedule {
            clients: 8,
            steps: 30_000,
            seed: 1,
        };
        let forecast = simulate(SMALL, engine, Tuning::default(), schedule).unwrap();
        assert!(forecast.commits > 20, "{forecast:?}");
        assert_eq!(forecast.violation, None);
    }
}

#[test]
fn plain_updates_keep_the_conditions() {
    let run = small_with(EngineKind::Store, true);
    let mut contender = Contender::new("store", Box::new(run), 1);
    contender.time(4, 1000).unwrap();
    assert_eq!(contender.verify(), Ok(None));
}

#[test]
fn a_plain_update_makes_no_claim() {
    for updates in [Updates::Claiming, Updates::Plain] {
        let rows = [(0, Reference { number: 1 }.into())].into_iter();
        let store = fill(rows, Tuning::default().options()).unwrap();
        let database = Stored { store, updates };
        let body: Body<'_> = &mut |txn| {
            txn.modify(0, |row: &mut Reference| row.number += 1)?;
            let claimed = is_claimed(|| database.store.begin().try_get_for_update(&0).map(drop));
            assert_eq!(claimed, updates == Updates::Claiming);
            Ok(Ending::Commit)
        };
        database.execute(Access::ReadWrite, false, body).unwrap();
    }
}

#[test]
fn each_planted_inconsistency_is_caught_and_outlives_a_reload() {
    const DISTRICT: District = District {
        warehouse: Warehouse(1),
        number: 3,
    };
    fn delete(txn: &mut dyn RowTxn, key: u64) -> Attempt<()> {
        txn.update(key, &|_| None).map(drop)
    }
    type Fault = fn(&mut dyn RowTxn) -> Attempt<()>;
    let faults: [(Fault, &str); 6] = [
        (
            |txn| (txn.modify(DISTRICT.key(), |row: &mut DistrictRow| row.ytd += 1)).map(drop),
            "condition 1",
        ),
        (|txn| delete(txn, DISTRICT.order(30)), "condition 2"),
        (|txn| delete(txn, DISTRICT.new_order(30)), "condition 2"),
        (|txn| delete(txn, DISTRICT.new_order(25)), "condition 3"),
        (|txn| delete(txn, DISTRICT.order_line(2, 0)), "condition 4"),
        (
            |txn| delete(txn, DISTRICT.new_order(22)),
            "1 orders delivered",
        ),
    ];
    for (fault, expected) in faults {
        let mut run = small(EngineKind::Mutex);
        let body: Body<'_> = &mut |txn| fault(txn).map(|()| Ending::Commit);
        run.database
            .execute(Access::ReadWrite, false, body)
            .unwrap();
        run.committed.get_mut().rows_added = u64::MAX;
        run.tidy().unwrap();
        assert_eq!(audit(&*run.database, SMALL, Totals::default()), Ok(None));
        let violation = run.verify().unwrap().expect(expected);
        assert!(violation.0.contains(expected), "{violation}");
    }
}
