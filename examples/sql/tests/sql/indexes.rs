//! An index must not change an answer.

use crate::common::{Fixture, Sql};

/// Compares every operator and constant on a table with an index and on one without.
#[track_caller]
fn compare(data_type: &str, expr: &str, values: &[&str], constants: &[&str]) {
    let rows: Vec<_> = (values.iter().chain(&["NULL"]).enumerate())
        .map(|(id, value)| format!("({id}, {value})"))
        .collect();
    let fixture = Fixture::new(&format!(
        "CREATE TABLE plain (id INT PRIMARY KEY, v {data_type});
         INSERT INTO plain VALUES {};
         CREATE TABLE indexed AS SELECT * FROM plain;
         CREATE INDEX i ON indexed ({expr})",
        rows.join(", ")
    ));
    let [mut a] = fixture.connections();
    let mut filters = vec![format!("{expr} IS NULL"), format!("{expr} IS NOT NULL")];
    for constant in constants {
        filters.extend(["=", "<", "<=", ">", ">="].map(|op| format!("{expr} {op} {constant}")));
        filters.push(format!("{constant} > {expr}"));
    }
    let mut matches = 0;
    for filter in &filters {
        let [plain, indexed] = ["plain", "indexed"].map(|table| {
            let found = a.rows(&format!(
                "SELECT id FROM {table} WHERE {filter} ORDER BY id"
            ));
            a.run(&format!("BEGIN; DELETE FROM {table} WHERE {filter}"));
            let left = a.rows(&format!("SELECT id FROM {table}"));
            a.run("ROLLBACK");
            (found, left)
        });
        assert_eq!(indexed, plain, "{data_type}: {filter}");
        matches += plain.0.len();
    }
    assert!(matches > rows.len(), "{data_type}: no comparison matched");
}

#[test]
fn integers() {
    compare(
        "INT",
        "v",
        &["-1", "2", "2", "3"],
        &["2", "-5", "2.5", "2.0", "'2'", "1 + 1"],
    );
    compare(
        "INT8",
        "v",
        &["-128", "2", "127"],
        &["2", "300", "CAST(2 AS INT16)"],
    );
    compare(
        "UINT64",
        "v",
        &["0", "18446744073709551615"],
        &["-1", "0", "CAST(18446744073709551615 AS UINT64)"],
    );
}

#[test]
fn floats_and_decimals() {
    let floats = [
        "-1.5",
        "0.0",
        "-CAST(0 AS FLOAT)",
        "2",
        "CAST('NaN' AS FLOAT)",
        "CAST('inf' AS FLOAT)",
    ];
    compare(
        "FLOAT",
        "v",
        &floats,
        &["0", "2", "-1.5", "CAST('NaN' AS FLOAT)"],
    );
    compare("FLOAT32", "v", &["0.1", "2"], &["0.1", "2"]);
    let decimals = ["1.0", "1.00", "1.00000000000000000001"];
    compare(
        "DECIMAL",
        "v",
        &decimals,
        &["1", "1.00000000000000000001", "CAST(1 AS DECIMAL)"],
    );
}

#[test]
fn text_and_times() {
    compare("TEXT", "v", &["''", "'a'", "'ab'"], &["'a'", "1"]);
    let days = ["'2020-01-01'", "'2020-01-02'"];
    let constants = [
        "'2020-01-02'",
        "DATE '2020-01-01'",
        "TIMESTAMP '2020-01-01 12:00:00'",
        "'never'",
    ];
    compare("DATE", "v", &days, &constants);
    compare("TIMESTAMP", "v", &days, &constants);
    let intervals = [
        "INTERVAL '1' DAY",
        "INTERVAL '1' MONTH",
        "INTERVAL '2' MONTH",
    ];
    compare("INTERVAL", "v", &intervals, &intervals);
}

#[test]
fn expressions() {
    compare("INT8", "v + 1", &["1", "2", "3"], &["3", "500"]);
    compare("INT", "CAST(v AS TEXT)", &["9", "10"], &["'9'", "9"]);
    compare("INT", "6 / (v - 1)", &["2", "3"], &["3"]);
}

#[test]
fn a_literal_that_gluesql_rounds_is_refused() {
    let fixture = Fixture::new("CREATE TABLE t (v UINT64); CREATE INDEX i ON t (v)");
    let [mut a] = fixture.connections();
    let error = a
        .fail("SELECT * FROM t WHERE v = 18446744073709551615")
        .to_string();
    assert!(error.contains("CAST(... AS UINT64)"), "{error}");
}
