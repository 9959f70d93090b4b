//! `sgt inspect`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::json;
use sgt::durable::Database;

use crate::{command, outcome};

fn inspect(path: &Path, flags: &[&str]) -> (i32, String, String) {
    outcome(command("inspect").arg(path).args(flags).output().unwrap())
}

#[derive(Clone, Serialize, Deserialize)]
struct Order {
    note: String,
    serial: i128,
    price: f64,
    photo: Vec<u8>,
    gift: Option<Option<bool>>,
    counts: BTreeMap<u8, bool>,
    cells: BTreeMap<(u8, u8), ()>,
}

const ODD_NAME: &str = "two\nlines\u{1b}[m";

fn shop(path: &Path) -> Database {
    let db = Database::open(path).unwrap();
    db.migrate("orders", 4, |(): (), (): ()| ((), ())).unwrap();
    let order = Order {
        note: "\"tea\"\n".to_owned(),
        serial: i128::MIN,
        price: f64::NAN,
        photo: vec![1, 200],
        gift: Some(None),
        counts: BTreeMap::from([(3, true)]),
        cells: BTreeMap::from([((1, 2), ())]),
    };
    db.put(&db.table("orders").unwrap(), (7_u8, -1_i8), order)
        .unwrap();
    let odd = db.table::<u8, String>(ODD_NAME).unwrap();
    (0..3).for_each(|key| db.put(&odd, key, "abc".to_owned()).unwrap());
    db.remove(&odd, &1).unwrap();
    db
}

#[test]
fn it_lists_and_dumps_a_closed_file_or_a_crashed_one_and_changes_neither() {
    let folder = tempfile::tempdir().unwrap();
    let (closed, crashed) = (folder.path().join("closed"), folder.path().join("crashed"));
    let db = shop(&closed);
    fs::copy(&closed, &crashed).unwrap();
    db.close().unwrap();
    for (path, batches) in [(closed, 0), (crashed, 5)] {
        let before = fs::read(&path).unwrap();
        let (status, text, _) = inspect(&path, &[]);
        assert!(status == 0 && text.starts_with("Format: 2\n") && text.contains("Check: passed"));
        let last_line = Vec::from_iter(text.lines().last().unwrap().split_whitespace());
        assert_eq!(last_line, [r"two\nlines\u{1b}[m", "0", "2", "10"]);

        let summary: serde_json::Value =
            serde_json::from_str(&inspect(&path, &["--json"]).1).unwrap();
        assert_eq!(summary["journal_batches"], batches);
        assert_eq!(summary["tables"][0]["version"], 4);
        assert_eq!(
            summary["tables"][1],
            json!({"name": ODD_NAME, "version": 0, "rows": 2, "bytes": 10})
        );

        let expected = r#"{"key":[7,-1],"value":{"note":"\"tea\"\n","serial":-170141183460469231731687303715884105728,"price":"NaN","photo":[1,200],"gift":{"Some":null},"counts":{"3":true},"cells":[[[1,2],null]]}}"#;
        assert_eq!(
            inspect(&path, &["--dump", "orders"]),
            (0, format!("{expected}\n"), String::new())
        );
        assert_eq!(inspect(&path, &["--dump", ODD_NAME]).1.lines().count(), 2);
        assert!(fs::read(&path).unwrap() == before);
    }
}

#[test]
fn damage_is_status_1_and_any_other_failure_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name| folder.path().join(name);
    let db = shop(&at("db"));
    let refusal = |name, flags: &[&str]| {
        let (status, stdout, stderr) = inspect(&at(name), flags);
        assert!(
            status == 2 && stdout.is_empty() && stderr.contains(at(name).to_str().unwrap()),
            "{stderr}"
        );
        stderr
    };
    assert!(refusal("db", &[]).contains("inspect a backup"));
    db.backup_to(at("damaged")).unwrap();
    db.close().unwrap();
    assert!(refusal("db", &["--dump", "users"]).contains(r#"no table "users""#));
    refusal("missing", &[]);
    fs::write(at("notes"), "mine").unwrap();
    assert!(refusal("notes", &[]).contains("not an sgt database"));

    let mut bytes = fs::read(at("damaged")).unwrap();
    let position = bytes.windows(3).position(|text| text == b"abc").unwrap();
    bytes[position] ^= 1;
    fs::write(at("damaged"), bytes).unwrap();
    let (status, text, _) = inspect(&at("damaged"), &[]);
    assert!(status == 1 && text.starts_with("Check: failed: "), "{text}");
    let (status, rows, message) = inspect(&at("damaged"), &["--dump", "orders"]);
    assert!(status == 1 && rows.is_empty() && message.contains("damaged"));
}
