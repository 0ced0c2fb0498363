//! Labels beside addresses, in every format.

use freqmon_lab::{Packet, capture};
use serde_json::json;

use super::{ConfigFile, HOSTILE, account, ip, label};
use crate::answer::rows;

fn read(config: &str, pairs: &[(&str, &str)], args: &str) -> freqmon_lab::Outcome {
    let capture = capture::pcap(pairs.iter().map(|(src, dst)| Packet::udp(ip(src), ip(dst)).frame()));
    ConfigFile::new(config).read(&capture, args)
}

#[test]
fn the_longest_prefix_that_holds_all_of_a_key_labels_it() {
    let config = label("wide", &["10.0.0.0/8", "2001:db8::/32"]) + &label("narrow", &["10.1.1.0/25"]);
    let pairs = [
        ("10.1.1.1", "192.0.2.1"),
        ("10.1.1.200", "10.1.1.1"),
        ("11.0.0.1", "10.9.9.9"),
        ("2001:db8::1", "::1"),
    ];
    let labels = |by: &str| {
        let top = read(&config, &pairs, &format!("--by {by} --format json")).json();
        json!(rows(&top).iter().map(|row| &row["label"]).collect::<Vec<_>>())
    };
    assert_eq!(labels("src"), json!(["wide", "narrow", "wide", null]));
    assert_eq!(labels("src/24"), json!(["wide", "wide", null]));
    assert_eq!(labels("pair"), json!(["wide → ?", "narrow → ?", "wide → narrow", "? → wide"]));
}

#[test]
fn a_hostile_label_stays_text_in_the_table_in_csv_and_in_json() {
    let (toml, shown) = HOSTILE;
    let config = account(toml, &["10.0.0.0/8"]);
    for by in ["src", "account"] {
        let print = |format: &str| {
            read(&config, &[("10.0.0.1", "192.0.2.1")], &format!("--by {by} --format {format}"))
        };
        let table = print("table");
        assert!(table.success().contains(shown) && !table.stdout.contains(['\x1b', '\u{202e}']), "{table:?}");

        let csv = print("csv");
        let records: Vec<_> =
            csv::Reader::from_reader(csv.success().as_bytes()).into_records().map(Result::unwrap).collect();
        let [record] = &records[..] else { panic!("{csv:?}") };
        assert!(record.iter().any(|cell| cell == format!("'{shown}")), "{record:?}");
        assert!(!record.iter().any(|cell| cell.starts_with('=')), "{record:?}");

        let field = if by == "src" { "label" } else { "key" };
        assert_eq!(print("json").json()["rows"][0][field], "=\x1b[2J\"a,b\"\n$(id)\u{202e}");
    }
}
