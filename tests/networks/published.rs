//! MaxMind's and IPinfo's sample databases, against the values that they were made from.

use std::fs;
use std::path::PathBuf;

use freqmon_lab::{Need, require, shared};
use ipnet::IpNet;
use serde_json::{Map, Value};

use super::capture_from;
use crate::answer::rows;
use crate::freqmon;

fn path(name: &str) -> PathBuf {
    shared().join("networks").join(name)
}

/// Both ends of each prefix must have its `field`, which is `none` where it is empty.
fn assert_reads(table: &str, field: &str, truth: &[(IpNet, String)]) {
    let ends = truth.iter().flat_map(|(prefix, _)| [prefix.network(), prefix.broadcast()]);
    let sources: Vec<String> = ends.map(|address| address.to_string()).collect();
    let capture = capture_from(&sources.iter().map(String::as_str).collect::<Vec<_>>());
    let args =
        format!("--networks {} --by src+{field} --counters 4096 -k all --format json", path(table).display());
    let top = freqmon().read(&capture, &args).json();
    assert!(rows(&top).len() >= truth.len() && truth.len() > 40);
    for row in rows(&top) {
        let (source, found) = row["key"].as_str().unwrap().split_once(',').unwrap();
        let source: std::net::IpAddr = source.parse().unwrap();
        let holders = truth.iter().filter(|(prefix, _)| prefix.contains(&source));
        let (_, expected) = holders.max_by_key(|(prefix, _)| prefix.prefix_len()).unwrap();
        assert_eq!(found, if expected.is_empty() { "none" } else { expected }, "{source} in {table}");
    }
}

#[test]
fn the_nested_layout_gives_the_values_of_its_source() {
    require!(Need::Shared("networks"));
    for (name, field, pointer) in [
        ("GeoLite2-ASN-Test", "src-as", "/autonomous_system_number"),
        ("GeoLite2-Country-Test", "src-country", "/country/iso_code"),
    ] {
        let entries: Vec<Map<String, Value>> =
            serde_json::from_slice(&fs::read(path(&format!("{name}.json"))).unwrap()).unwrap();
        let entry = |(prefix, record): (String, Value)| {
            let value = record.pointer(pointer).map(|it| it.to_string().replace('"', ""));
            (prefix.parse().unwrap(), value.unwrap_or_default())
        };
        assert_reads(
            &format!("{name}.mmdb"),
            field,
            &entries.into_iter().flatten().map(entry).collect::<Vec<_>>(),
        );
    }
}

#[test]
fn the_flat_layout_and_its_csv_give_the_same_values() {
    require!(Need::Shared("networks"));
    for (field, column) in [("src-as", 5), ("src-country", 2)] {
        let entry = |record: csv::StringRecord| {
            let prefix = freqmon_summary::selection::parse_network(&record[0]).unwrap();
            (prefix, if column == 5 { record[column].replace("AS", "") } else { record[column].to_owned() })
        };
        let records = csv::Reader::from_path(path("ipinfo_lite_sample.csv")).unwrap().into_records();
        let truth: Vec<_> = records.map(Result::unwrap).map(entry).collect();
        ["ipinfo_lite_sample.mmdb", "ipinfo_lite_sample.csv"]
            .iter()
            .for_each(|table| assert_reads(table, field, &truth));
    }
}
