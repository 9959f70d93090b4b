//! TPC-C on a small database.

use std::time::Duration;

use super::access::{RowTxn, Take};
use super::consistency::audit;
use super::database::{Body, Database};
use super::input::Terminal;
use super::on_database::Stored;
use super::on_mutex::{InPlace, Locked};
use super::run::Run;
use super::schema::*;
use super::tables::*;
use super::transactions::{Totals, attempt};
use super::{load, simulate};
use crate::client::ClientSlot;
use crate::driver::{Contender, Loaded, compare};
use crate::engine::{Access, Attempt};
use crate::engines::{Updates, is_claimed};
use crate::simulation::{Ending, Schedule};
use crate::{EngineKind, Settings, Tuning};

const SMALL: Scale = Scale {
    warehouses: 2,
    items: 200,
    customers: 30,
};
const ENGINES: [EngineKind; 2] = [EngineKind::Store, EngineKind::Mutex];

fn settings() -> Settings {
    Settings {
        seed: 1,
        ..Settings::default()
    }
}

fn small<D: Database>() -> Run<D> {
    Run::new(SMALL, Tuning::default(), &settings()).unwrap()
}

/// The rows of every table, as text.
fn dump(database: &impl Database) -> Vec<String> {
    fn all<R: Row>(txn: &mut impl RowTxn) -> Attempt<Vec<String>> {
        txn.scan(.., Take::All, |key, row: &R| format!("{key:?} {row:?}"))
    }
    let mut rows = Vec::new();
    let outcome = database.execute(Access::ReadOnly, false, &mut |txn| {
        let tables = [
            all::<ItemRow>(txn)?,
            all::<WarehouseRow>(txn)?,
            all::<StockRow>(txn)?,
            all::<DistrictRow>(txn)?,
            all::<CustomerRow>(txn)?,
            all::<NameEntry>(txn)?,
            all::<HistoryRow>(txn)?,
            all::<NewOrderRow>(txn)?,
            all::<OrderRow>(txn)?,
            all::<OrderEntry>(txn)?,
            all::<OrderLineRow>(txn)?,
        ];
        rows = tables.concat();
        Ok(Ending::Commit)
    });
    outcome.map(|()| rows).unwrap()
}

#[test]
fn both_engines_reach_one_state_from_one_series_of_inputs() {
    fn final_state<D: Database>() -> Vec<String> {
        let database = small::<D>().database;
        let mut terminal = Terminal::new(SMALL, ClientSlot::all(1, 1).next().unwrap());
        let (mut committed, mut rollbacks) = (Totals::default(), 0);
        for _ in 0..2000 {
            let (input, mut totals) = (terminal.next_input(), Totals::default());
            let body: Body<'_, D> = &mut |txn| attempt(&input, txn, &mut totals);
            (database.execute(input.access(), input.will_roll_back(), body)).unwrap();
            committed.merge(totals);
            rollbacks += u32::from(input.will_roll_back());
        }
        assert!(rollbacks > 0 && committed.delivered > 0);
        assert!(
            (850..950).contains(&committed.ordered),
            "45% are new orders"
        );
        assert_eq!(audit(&database, SMALL, committed), Ok(None));
        dump(&database)
    }
    assert!(final_state::<Stored>() == final_state::<Locked>());
}

#[test]
fn the_conditions_hold_on_threads_and_in_simulation() {
    for engine in ENGINES {
        let run = load(SMALL, engine, Tuning::default(), &settings()).unwrap();
        let mut contenders = [Contender::new(engine.name(), run, 1)];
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
fn plain_and_merged_updates_keep_the_conditions() {
    for (plain, merge) in [(true, false), (false, true)] {
        let settings = Settings {
            plain,
            merge,
            ..settings()
        };
        let run = load(SMALL, EngineKind::Store, Tuning::default(), &settings).unwrap();
        let mut contender = Contender::new("store", run, 1);
        contender.time(4, 1000).unwrap();
        assert_eq!(contender.verify(), Ok(None));
    }
}

#[test]
fn a_plain_update_makes_no_claim() {
    for updates in [Updates::Claiming, Updates::Plain] {
        let mut rows = Tables::<Lists>::default();
        ItemRow::table_mut(&mut rows).push((0, ItemRow { price: 1 }));
        let stored = Stored::load(rows, Tuning::default(), updates).unwrap();
        let (database, items) = (&stored.database, ItemRow::table(&stored.tables));
        let body: Body<'_, Stored> = &mut |txn| {
            txn.modify(0, |row: &mut ItemRow| row.price += 1)?;
            let claimed = is_claimed(|| {
                items
                    .try_get_for_update(&mut database.begin(), &0)
                    .map(drop)
            });
            assert_eq!(claimed, updates == Updates::Claiming);
            Ok(Ending::Commit)
        };
        stored.execute(Access::ReadWrite, false, body).unwrap();
    }
}

#[test]
fn each_planted_inconsistency_is_caught_and_outlives_a_reload() {
    const DISTRICT: District = District {
        warehouse: Warehouse(1),
        number: 3,
    };
    type Fault = fn(&mut InPlace<'_>) -> Attempt<()>;
    let faults: [(Fault, &str); 6] = [
        (
            |txn| txn.modify(DISTRICT.key(), |row: &mut DistrictRow| row.ytd += 1),
            "condition 1",
        ),
        (
            |txn| txn.delete::<OrderRow>(DISTRICT.order(30)),
            "condition 2",
        ),
        (
            |txn| txn.delete::<NewOrderRow>(DISTRICT.order(30)),
            "condition 2",
        ),
        (
            |txn| txn.delete::<NewOrderRow>(DISTRICT.order(25)),
            "condition 3",
        ),
        (
            |txn| txn.delete::<OrderLineRow>(DISTRICT.order_line(2, 0)),
            "condition 4",
        ),
        (
            |txn| txn.delete::<NewOrderRow>(DISTRICT.order(22)),
            "1 orders delivered",
        ),
    ];
    for (fault, expected) in faults {
        let mut run = small::<Locked>();
        let body: Body<'_, Locked> = &mut |txn| fault(txn).map(|()| Ending::Commit);
        run.database
            .execute(Access::ReadWrite, false, body)
            .unwrap();
        run.committed.get_mut().rows_added = u64::MAX;
        run.tidy().unwrap();
        assert_eq!(audit(&run.database, SMALL, Totals::default()), Ok(None));
        let violation = run.verify().unwrap().expect(expected);
        assert!(violation.0.contains(expected), "{violation}");
    }
}
