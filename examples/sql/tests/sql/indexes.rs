//! An index or a primary key must not change an answer.

use sgt_sql::Connection;

use crate::common::{Fixture, Sql};

/// A table `keyed (id, v)` in which `expr` has each kind of key in turn, beside a table `plain` that
/// has the same rows and no key.
fn fixtures(data_type: &str, expr: &str, values: &[&str]) -> Vec<(&'static str, Fixture)> {
    // GlueSQL allows neither constraint on a float.
    let kinds = match expr {
        "v" if !data_type.starts_with("FLOAT") => &["INDEX", "UNIQUE", "PRIMARY KEY"][..],
        _ => &["INDEX"],
    };
    let fixture = |kind: &str| {
        let keyed = match kind {
            "INDEX" => format!("(id INT, v {data_type}); CREATE INDEX i ON keyed ({expr})"),
            _ => format!("(id INT, v {data_type} {kind})"),
        };
        let fixture = Fixture::new(&format!(
            "CREATE TABLE plain (id INT, v {data_type}); CREATE TABLE keyed {keyed}"
        ));
        let [mut a] = fixture.connections();
        a.run("BEGIN");
        for (id, value) in values.iter().chain(&["NULL"]).enumerate() {
            let insert = |table| format!("INSERT INTO {table} VALUES ({id}, {value})");
            match a.execute(&insert("keyed")) {
                Ok(_) => drop(a.run(&insert("plain"))),
                // A constraint refuses a duplicate or a NULL.
                Err(error) => assert!(kind != "INDEX" && id > 0, "{value}: {error}"),
            }
        }
        a.run("COMMIT");
        fixture
    };
    kinds.iter().map(|kind| (*kind, fixture(kind))).collect()
}

/// Runs `sql` with each table for `$t`, takes it back, and describes any difference in the results.
fn difference(a: &mut Connection, sql: &str) -> Option<String> {
    let [plain, keyed] = ["plain", "keyed"].map(|table| {
        a.run("BEGIN");
        let result = a.execute(&sql.replace("$t", table));
        a.run("ROLLBACK");
        match result {
            Ok(payloads) => format!("{payloads:?}"),
            Err(error) if table == "plain" => panic!("{sql}: {error}"),
            Err(error) => error.to_string(),
        }
    });
    (plain != keyed).then(|| format!("{sql}\n  plain: {plain}\n  keyed: {keyed}"))
}

#[track_caller]
fn compare_statements(data_type: &str, expr: &str, values: &[&str], statements: &[String]) {
    let mut differences = Vec::new();
    for (kind, fixture) in fixtures(data_type, expr, values) {
        let [mut a] = fixture.connections();
        let found = statements.iter().filter_map(|sql| difference(&mut a, sql));
        differences.extend(found.map(|text| format!("{data_type} {kind}: {text}")));
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

/// Compares every operator and constant, in both orders, on a table with a key and on one without.
#[track_caller]
fn compare(data_type: &str, expr: &str, values: &[&str], constants: &[&str]) {
    let mut filters = vec![format!("{expr} IS NULL"), format!("{expr} IS NOT NULL")];
    for constant in constants.iter().chain(&["NULL"]) {
        for op in ["=", "<", "<=", ">", ">="] {
            filters.push(format!("{expr} {op} {constant}"));
            filters.push(format!("{constant} {op} {expr}"));
        }
    }
    let ids = "SELECT id FROM $t ORDER BY id";
    let statements = filters.iter().flat_map(|filter| {
        [
            format!("SELECT id FROM $t WHERE {filter} ORDER BY id"),
            format!("UPDATE $t SET id = id + 100 WHERE {filter}; {ids}"),
            format!("DELETE FROM $t WHERE {filter}; {ids}"),
        ]
    });
    compare_statements(data_type, expr, values, &statements.collect::<Vec<_>>());

    let (_, fixture) = &fixtures(data_type, expr, values)[0];
    let [mut a] = fixture.connections();
    let matches = |filter| {
        !a.rows(&format!("SELECT id FROM plain WHERE {filter}"))
            .is_empty()
    };
    assert!(
        filters[2..].iter().any(matches),
        "{data_type}: no comparison matched"
    );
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
        &[
            "0",
            "2",
            "-1.5",
            "CAST('NaN' AS FLOAT)",
            "CAST('inf' AS FLOAT)",
        ],
    );
    let special = ["CAST('NaN' AS FLOAT32)", "CAST('inf' AS FLOAT32)"];
    let floats = [&["0.1", "2"][..], &special].concat();
    compare("FLOAT32", "v", &floats, &floats);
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
        "LOWER('2020-01-01')",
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

/// GlueSQL's `=` is exact between a float and a literal, and allows an epsilon between two floats.
#[test]
fn floats_that_are_almost_equal() {
    let values = ["0.3", "0.30000000000000004", "0", "1e-20", "2"];
    let constants = [
        "0.3",
        "0.1 + 0.2",
        "0.30000000000000001",
        "CAST(0.3 AS FLOAT)",
        "CAST(0.1 AS FLOAT) + 0.2",
        "CAST(0.3 AS FLOAT32)",
        "CAST(0 AS INT)",
        "ABS(-0.3)",
    ];
    compare("FLOAT", "v", &values, &constants);
    compare("FLOAT", "v * 1", &values, &constants);
    compare(
        "FLOAT32",
        "v",
        &["0.3", "0.30000004", "0", "1e-20"],
        &constants,
    );
}

/// GlueSQL converts the right side to the type of the left, so the order of the sides matters too.
#[test]
fn a_computed_value_of_another_type() {
    let constants = [
        "CAST(2.5 AS FLOAT)",
        "CAST(2 AS FLOAT)",
        "CAST(2.5 AS DECIMAL)",
        "CAST(2 AS TEXT)",
        "CAST(2 AS INT8)",
        "CAST(300 AS INT)",
    ];
    for data_type in ["INT", "INT8", "DECIMAL"] {
        compare(data_type, "v", &["1", "2", "3"], &constants);
    }
}

#[test]
fn a_literal_that_gluesql_rounds() {
    let values = ["18446744073709551614", "18446744073709551615"];
    compare("UINT64", "v", &values, &values);
}

#[test]
fn lookups_in_larger_queries() {
    let found = "SELECT id FROM $t WHERE v = CAST(2.5 AS FLOAT)";
    let statements = [
        format!("{found} AND id >= 0 ORDER BY id LIMIT 5"),
        format!("SELECT id FROM plain WHERE id IN ({found})"),
        format!("SELECT id FROM plain WHERE NOT (id IN ({found}) OR id = 7)"),
        format!("SELECT id FROM plain WHERE EXISTS ({found} AND id = 1)"),
        format!("SELECT id FROM plain WHERE id BETWEEN 0 AND ({found} AND id = 1)"),
        format!("SELECT id FROM plain WHERE CASE WHEN id IN ({found}) THEN TRUE ELSE FALSE END"),
        format!("SELECT id FROM plain WHERE id = CAST(({found} AND id = 1) AS INT)"),
        format!("SELECT COUNT(*) FROM plain WHERE id IN ({found}) HAVING COUNT(*) > 0"),
        format!("SELECT a.id FROM plain a JOIN plain b ON b.id IN ({found})"),
        format!("SELECT a.id FROM plain a LEFT JOIN plain b ON b.id IN ({found}) JOIN plain c"),
        format!("SELECT * FROM ({found}) AS found ORDER BY id"),
        "SELECT COUNT(*) FROM $t WHERE v = CAST(2.5 AS FLOAT)".to_owned(),
        "SELECT * FROM $t AS swapped (v, id) WHERE v = 1".to_owned(),
    ];
    compare_statements("INT", "v", &["1", "2", "3"], &statements);
}

#[test]
fn the_order_of_integers_and_decimals() {
    let statements = [
        "SELECT v FROM $t ORDER BY v",
        "SELECT v FROM $t ORDER BY v DESC LIMIT 3",
        "SELECT v FROM $t ORDER BY id % 2, v DESC",
        "SELECT v, COUNT(*) FROM $t GROUP BY v ORDER BY v DESC",
    ]
    .map(str::to_owned);
    for data_type in ["INT", "DECIMAL"] {
        compare_statements(data_type, "v", &["3", "-1", "10", "3", "2"], &statements);
    }
}

/// GlueSQL sorts by the sign of a zero or a NaN, which an index does not keep.
#[test]
fn the_order_of_floats() {
    let values = ["0", "-CAST(0 AS FLOAT)", "-CAST('NaN' AS FLOAT)", "1"];
    let statements = ["SELECT id FROM $t ORDER BY v".to_owned()];
    compare_statements("FLOAT", "v", &values, &statements);
}

/// A scan would read the row that the other transaction writes, and the two would conflict.
#[test]
fn an_exact_comparison_still_uses_its_key() {
    for (data_type, filter) in [
        ("FLOAT", "v = 1.0"),
        ("FLOAT", "v = 0.5 + 0.5"),
        ("FLOAT32", "v = 1"),
        ("FLOAT", "v < CAST(1.5 AS FLOAT)"),
        ("INT", "v = ABS(-1)"),
        ("DECIMAL", "v = CAST(1 AS DECIMAL)"),
    ] {
        for (kind, fixture) in fixtures(data_type, "v", &["1", "2"]) {
            if kind == "UNIQUE" {
                continue;
            }
            let [mut a, mut b] = fixture.connections();
            let found = a.rows(&format!("BEGIN; SELECT id FROM keyed WHERE {filter}"));
            assert_eq!(found, ["0"], "{data_type} {kind}: {filter}");
            a.run("INSERT INTO plain VALUES (7, 7)");
            b.run("BEGIN; SELECT * FROM plain; INSERT INTO keyed VALUES (3, 3); COMMIT");
            assert!(a.execute("COMMIT").is_ok(), "{data_type} {kind}: {filter}");
        }
    }
}
