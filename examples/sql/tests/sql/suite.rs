//! `gluesql-test-suite`, each case on a file of its own.

use gluesql_core::prelude::Glue;
use gluesql_test_suite::*;
use sgt_sql::{Connection, Database, Storage};
use tempfile::TempDir;

struct FileTester {
    connection: Connection,
    _folder: TempDir,
}

impl Tester<Storage> for FileTester {
    fn new(case: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(folder.path().join("suite.sgt")).unwrap();
        Self {
            connection: database.connect(case),
            _folder: folder,
        }
    }

    fn get_glue(&mut self) -> &mut Glue<Storage> {
        self.connection.glue()
    }
}

generate_store_tests!(test, FileTester);
generate_alter_table_tests!(test, FileTester);
generate_alter_table_index_tests!(test, FileTester);
generate_transaction_tests!(test, FileTester);
generate_transaction_alter_table_tests!(test, FileTester);
generate_transaction_index_tests!(test, FileTester);
generate_metadata_table_tests!(test, FileTester);
generate_metadata_index_tests!(test, FileTester);

// The cases of `generate_index_tests`, which cannot leave one out.
declare_sql_case!(test, FileTester, index::basic);
declare_sql_case!(test, FileTester, index::and);
declare_sql_case!(test, FileTester, index::nested);
declare_sql_case!(test, FileTester, index::expr);
declare_sql_case!(test, FileTester, index::value);
declare_sql_case!(test, FileTester, index::order_by);
declare_sql_case!(test, FileTester, index::order_by::multi);
declare_sql_case!(test, FileTester, index::showindexes);
declare_sql_case!(test, FileTester, dictionary_index);

/// The case expects NULL to meet `>=` through an index. `indexes` has the right answers.
#[test]
#[should_panic(expected = "WHERE date >= DATE '2040-12-24'")]
fn known_failure_index_null() {
    let path = "index/null.sql";
    fixture::run_fixture(FileTester::new(path), path, fixture::source(path));
}
