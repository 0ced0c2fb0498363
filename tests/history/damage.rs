//! No damage to a history changes an answer without a warning or an error.

use std::fs;
use std::path::{Path, PathBuf};

use freqmon::api::parameters;
use freqmon::history::{Retention, Store, answer_from_file};
use freqmon_summary::answer::Direction::In;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rusqlite::Connection;
use serde_json::{Value, json};

use super::simulated::{DAY, HOUR, MINUTE, Simulated, host, time};

/// A history with parts of every grain, the file's bytes, and its answers.
struct Sample {
    router: Simulated,
    bytes: Vec<u8>,
    answers: Vec<Option<Value>>,
}

impl Sample {
    fn new() -> Self {
        let mut router = Simulated::new(&[], None);
        router.restart("src account", 16);
        for (start, number) in [0, MINUTE, HOUR, DAY].into_iter().zip(1..) {
            router
                .flip(start..start + MINUTE, &[("eth0", In, vec![(host(number), 100 * u64::from(number))])]);
        }
        let (bytes, answers) = (fs::read(&router.path).unwrap(), answers(&router.path));
        assert!(answers.iter().all(Option::is_some));
        Self { router, bytes, answers }
    }

    fn copy(&self, bytes: &[u8]) -> PathBuf {
        let path = self.router.folder.path().join("copy");
        let _ = fs::remove_file(path.with_file_name("copy-wal"));
        fs::write(&path, bytes).unwrap();
        path
    }

    /// Returns whether the damage was noticed.
    #[track_caller]
    fn assert_same_or_noticed(&self, path: &Path, damage: &str) -> bool {
        let answers = answers(path);
        for (now, before) in answers.iter().zip(&self.answers) {
            assert!(now.is_none() || now == before, "{damage}: {now:?}, and before {before:?}");
        }
        answers.contains(&None)
    }
}

/// None for an answer that fails, warns, or refuses its percentile.
fn answers(path: &Path) -> Vec<Option<Value>> {
    let answer = |query: String| {
        let answer = json!(answer_from_file(path, &parameters::decode(&query).unwrap()).ok()?);
        let figures = ["total", "rows", "usage", "link_usage", "window"].map(|field| &answer[field]);
        (answer["warnings"].is_null() && !answer.to_string().contains("only coarser")).then(|| json!(figures))
    };
    let to = |second| format!("to={}", time(second));
    let queries = [format!("by=src&{}", to(MINUTE)), format!("by=account&value=acme&{}", to(2 * DAY))];
    queries.map(answer).into()
}

#[test]
fn a_changed_value_or_a_missing_row_is_noticed() {
    let sample = Sample::new();
    let columns = [
        ("parts", "id series grain start parent clock children"),
        ("series", "id interface direction key metric"),
        ("pages", "part first_key body"),
    ];
    for (table, columns) in columns {
        let changes = columns.split(' ').map(|column| match column {
            "first_key" => "UPDATE pages SET first_key = x'05'".into(),
            "body" => "UPDATE pages SET body = (SELECT body FROM pages ORDER BY rowid DESC LIMIT 1)".into(),
            _ => format!("UPDATE {table} SET {column} = {column} + 4096"),
        });
        for change in changes.chain([format!("DELETE FROM {table}")]) {
            let mut noticed = false;
            for row in 0..4 {
                let (path, damage) =
                    (sample.copy(&sample.bytes), format!("{change} WHERE rowid % 4 = {row}"));
                let db = Connection::open(&path).unwrap();
                db.execute_batch(&format!("PRAGMA foreign_keys = OFF; PRAGMA synchronous = OFF; {damage}"))
                    .unwrap();
                drop(db);
                noticed |= sample.assert_same_or_noticed(&path, &damage);
            }
            assert!(noticed, "{change}");
        }
    }
}

#[test]
fn a_flipped_bit_is_noticed_or_harmless() {
    let (sample, mut random) = (Sample::new(), SmallRng::seed_from_u64(1));
    // Most of the file is free space, and the first page is the schema's text.
    let used: Vec<usize> = (4096..sample.bytes.len()).filter(|&at| sample.bytes[at] != 0).collect();
    let flips = std::env::var("FREQMON_FLIPS").map_or(200, |count| count.parse().unwrap());
    let mut noticed = 0;
    for _ in 0..flips {
        let (at, bit) = (used[random.random_range(..used.len())], random.random_range(0..8));
        let mut bytes = sample.bytes.clone();
        bytes[at] ^= 1 << bit;
        noticed +=
            u32::from(sample.assert_same_or_noticed(&sample.copy(&bytes), &format!("byte {at}, bit {bit}")));
    }
    assert!(noticed > flips / 10, "{noticed}");
}

#[test]
fn a_damaged_clock_expires_nothing() {
    let mut sample = Sample::new();
    let path = sample.copy(&sample.bytes);
    Connection::open(&path).unwrap().execute_batch("UPDATE clock SET now = now + (1 << 50)").unwrap();
    sample.router.store = Store::open(&path, Retention::new(&[], None)).unwrap();
    sample.router.flip(3 * DAY..3 * DAY + MINUTE, &[("eth0", In, vec![])]);
    assert_eq!(answers(&path), sample.answers);
}
