//! A fixture of each stored format. They are never made again: every later release must open them as they are.

use std::fs;
use std::path::{Path, PathBuf};

use freqmon::history::{Retention, Store};
use freqmon_lab::clickhouse::{URL, sql};
use freqmon_lab::{Namespace, Outcome, stream};
use serde_json::Value;

use super::fleet::fleet;
use super::simulated::{DAY, Simulated};
use super::{figures, from_file, packets};
use crate::freqmon;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/history/fixtures").join(name)
}

/// The first fixtures hold the same minutes, and this is their `top -k all` by `src`.
fn expected() -> Value {
    serde_json::from_slice(&fs::read(fixture("answer.json")).unwrap()).unwrap()
}

#[test]
fn a_saved_summary_of_format_1_opens() {
    let merged =
        Outcome::of(freqmon().command("merge -k all --format json").arg(fixture("v1.summary"))).json();
    assert_eq!(figures(&merged), figures(&expected()));
}

#[test]
fn a_saved_summary_of_format_2_answers_from_its_samples() {
    let ask = |args: &str| {
        let top =
            Outcome::of(freqmon().command(&format!("merge {args} --format json")).arg(fixture("v2.summary")));
        top.json()["rows"]
            .as_array()
            .unwrap()
            .iter()
            .map(|row| format!("{} {}", row["key"], row["upper"]))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        ask("--by service+ttl+length --metric packets"),
        [r#""128,57,udp/123" 30"#, r#""60,64,tcp/443" 10"#]
    );
    assert_eq!(ask("--by dst --metric flows --match udp[0:2]=123"), [r#""198.51.100.7" 3"#]);
}

#[test]
fn a_history_of_format_3_has_its_samples_and_incidents() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.db");
    fs::copy(fixture("v3.history"), &path).unwrap();
    let row = &from_file(&path, "top --by service+length --metric packets")["rows"][0];
    assert_eq!((row["key"].as_str(), row["lower"].as_u64()), (Some("128,udp/123"), Some(30)));
    let incident = &from_file(&path, "alerts")["incidents"][0];
    assert_eq!(
        (incident["key"].as_str(), incident["volume"]["lower"].as_u64()),
        (Some("192.0.2.7"), Some(4260))
    );
}

#[test]
fn a_history_of_each_format_opens_and_takes_more() {
    for name in ["v1.history", "v2.history"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("history.db");
        fs::copy(fixture(name), &path).unwrap();
        let assert_whole = || {
            let top = from_file(&path, "top -k all");
            assert_eq!((figures(&top), &top["warnings"]), (figures(&expected()), &expected()["warnings"]));
            // 1,000 of its bytes are in a period of which two minutes were counted.
            let usage = &from_file(&path, "get acme --by account")["usage"]["in"];
            assert_eq!(
                [&usage["volume"]["lower"], &usage["p95"]["upper"], &usage["samples"]],
                [1500, 2500, 2]
            );
        };
        assert_whole();
        assert!(fs::read(&path).unwrap() == fs::read(fixture(name)).unwrap(), "reading changed {name}");

        let mut router = Simulated::new(&[], None);
        router.store = Store::open(&path, Retention::new(&[], None)).unwrap();
        // The first write converts it.
        router.store.add(&[]).unwrap();
        assert_whole();
        router.run(3 * DAY..3 * DAY + 60, 60, 0);
        let top = from_file(&path, "top");
        assert!(
            packets(&top) == packets(&expected()) + 602 && !top["warnings"].to_string().contains("damaged")
        );
    }
}

/// For each engine.
pub(super) fn assert_rows_of_format_1_answer(namespace: &Namespace) {
    let mut curl =
        namespace.command_line("curl --disable --silent --noproxy * --fail -H Expect: --data-binary");
    curl.arg(format!("@{}", fixture("v1.rowbinary").display()));
    Outcome::of(curl.arg(format!("{URL}/?query=INSERT+INTO+freqmon_minutes_v1+FORMAT+RowBinary"))).success();
    sql(namespace, "OPTIMIZE TABLE freqmon_minutes_v1");
    assert_eq!(figures(&fleet(namespace, "--router fixture -k all")), figures(&expected()));

    let page = include_str!("../../docs/internals/formats.md");
    let example = page.split_once("```sql").and_then(|(_, rest)| rest.split_once("```")).unwrap().0;
    let largest = sql(namespace, example);
    // A frequent source of every crowd, and the one with the longest packets.
    assert!(largest.contains(&format!("{}\t", stream::ipv4(6))), "{largest}");
}
