//! What the file keeps.

use crate::common::{Fixture, Sql};

/// Each type, whether it can be indexed, and some values.
const TYPES: &[(&str, bool, &[&str])] = &[
    ("BOOLEAN", true, &["TRUE", "FALSE"]),
    ("INT8", true, &["-128", "127"]),
    ("INT16", true, &["-32768"]),
    ("INT32", true, &["-2147483648"]),
    ("INT", true, &["-9223372036854775808"]),
    (
        "INT128",
        true,
        &[
            "-170141183460469231731687303715884105728",
            "170141183460469231731687303715884105727",
            "0",
        ],
    ),
    ("UINT8", true, &["255"]),
    ("UINT16", true, &["65535"]),
    ("UINT32", true, &["4294967295"]),
    ("UINT64", true, &["18446744073709551615"]),
    (
        "UINT128",
        true,
        &["340282366920938463463374607431768211455", "1"],
    ),
    (
        "FLOAT32",
        true,
        &["0.1", "CAST('NaN' AS FLOAT32)", "CAST('-inf' AS FLOAT32)"],
    ),
    (
        "FLOAT",
        true,
        &[
            "0.1",
            "-CAST(0 AS FLOAT)",
            "CAST('NaN' AS FLOAT)",
            "-CAST('NaN' AS FLOAT)",
            "CAST('inf' AS FLOAT)",
        ],
    ),
    (
        "DECIMAL",
        true,
        &[
            "1.50",
            "-79228162514264337593543950335",
            "0.0000000000000000000000000001",
        ],
    ),
    ("TEXT", true, &["''", "'it''s 茶'"]),
    ("BYTEA", true, &["X''", "X'00ff'"]),
    ("INET", true, &["'192.0.2.1'", "'2001:db8::1'"]),
    ("DATE", true, &["'0001-01-01'", "'2024-02-29'"]),
    ("TIMESTAMP", true, &["'2024-02-29 23:59:59.123456789'"]),
    ("TIME", true, &["'23:59:59.999'"]),
    (
        "INTERVAL",
        true,
        &["INTERVAL '-14' MONTH", "INTERVAL '3' SECOND"],
    ),
    ("UUID", true, &["'ffffffff-ffff-4fff-bfff-ffffffffffff'"]),
    (
        "MAP",
        false,
        &["'{}'", r#"'{"a": null, "b": {"c": [1, 2.5, "d"]}}'"#],
    ),
    ("LIST", false, &["'[]'", "'[null, [true], {}]'"]),
    ("POINT", false, &["POINT(1.5, -2.25)"]),
];

#[test]
fn every_type_survives_in_rows_indexes_and_defaults() {
    let (mut setup, mut queries) = ("BEGIN;".to_owned(), Vec::new());
    for (number, (data_type, can_index, values)) in TYPES.iter().enumerate() {
        setup += &format!(
            "CREATE TABLE t{number} (n INT, v {data_type} DEFAULT {});",
            values[0]
        );
        for value in values.iter().chain(&["NULL"]) {
            setup += &format!("INSERT INTO t{number} VALUES (0, {value});");
        }
        queries.push(format!("SELECT v FROM t{number}"));
        if *can_index {
            setup += &format!("CREATE INDEX i ON t{number} (v);");
            queries.push(format!("SELECT v FROM t{number} ORDER BY v DESC"));
        }
    }
    // As text, because equality would hide a lost sign of zero or a decimal's scale.
    let read = |fixture: &Fixture| {
        let [mut a] = fixture.connections();
        queries
            .iter()
            .map(|sql| format!("{:?}", a.values(sql)))
            .collect::<Vec<_>>()
    };
    let fixture = Fixture::new(&(setup + "COMMIT"));
    let before = read(&fixture);
    let fixture = fixture.reopen();
    assert_eq!(read(&fixture), before);

    let [mut a] = fixture.connections();
    a.run("BEGIN");
    for (number, (data_type, _, values)) in TYPES.iter().enumerate() {
        let rows = a.values(&format!(
            "INSERT INTO t{number} (n) VALUES (1); SELECT v FROM t{number}"
        ));
        assert_eq!(rows.len(), values.len() + 2, "{data_type}");
        assert_eq!(rows.last(), rows.first(), "{data_type}");
    }
}

#[test]
fn schemas_and_schemaless_rows_survive() {
    let fixture = Fixture::new(
        r#"CREATE TABLE docs; INSERT INTO docs VALUES ('{"a": 1, "b": [null, {"c": 2.5}]}');
           CREATE TABLE t (
               id UUID PRIMARY KEY DEFAULT GENERATE_UUID(),
               n INT UNIQUE DEFAULT CASE WHEN 1 IN (1, 2) THEN 2 * (3 + 4) END,
               at TIMESTAMP NOT NULL DEFAULT NOW(),
               note TEXT COMMENT 'free text'
           )"#,
    );
    let read = |fixture: &Fixture| {
        let [mut a] = fixture.connections();
        ["docs", "GLUE_TABLE_COLUMNS", "GLUE_OBJECTS"]
            .map(|table| a.run(&format!("SELECT * FROM {table}")))
    };
    let before = read(&fixture);
    let fixture = fixture.reopen();
    assert_eq!(read(&fixture), before);
    let [mut a] = fixture.connections();
    let insert = "INSERT INTO t (note) VALUES ('')";
    assert_eq!(a.rows(&format!("{insert}; SELECT n FROM t")), ["14"]);
    assert!(a.fail(insert).to_string().contains("duplicate entry '14'"));
}

#[test]
fn row_ids_are_not_reused() {
    let mut fixture = Fixture::new("CREATE TABLE log (n INT); INSERT INTO log VALUES (0)");
    for n in 1..3 {
        fixture = fixture.reopen();
        fixture
            .database
            .connect("a")
            .run(&format!("INSERT INTO log VALUES ({n})"));
    }
    assert_eq!(
        fixture.database.connect("a").rows("SELECT * FROM log"),
        ["0", "1", "2"]
    );
}

#[test]
fn equal_decimals_are_one_key() {
    let fixture = Fixture::new(
        "CREATE TABLE t (k DECIMAL PRIMARY KEY); INSERT INTO t VALUES (1.0);
         BEGIN; DELETE FROM t; INSERT INTO t VALUES (1.00); COMMIT; DELETE FROM t",
    )
    .reopen();
    assert_eq!(
        fixture.database.connect("a").rows("SELECT COUNT(*) FROM t"),
        ["0"]
    );
}

#[test]
fn a_dropped_table_leaves_nothing_for_its_successor() {
    let create = "CREATE TABLE t (n INT UNIQUE); CREATE INDEX i ON t (n); INSERT INTO t VALUES (1)";
    let fixture = Fixture::new(create).reopen();
    fixture.database.connect("a").run("DROP TABLE t");
    let fixture = fixture.reopen();
    let [mut a] = fixture.connections();
    assert_eq!(
        a.rows(&format!("{create}; SELECT n FROM t WHERE n > 0")),
        ["1"]
    );
}
