//! Labels and accounts from a spreadsheet.

use std::fs;

use freqmon_lab::Outcome;

use super::{capture_from, label_of};
use crate::answer::keys;
use crate::config::{ConfigFile, label};
use crate::freqmon;

const SOURCES: [&str; 4] = ["192.0.2.1", "192.0.2.130", "2001:db8::1", "198.51.100.1"];
const FROM_FILE: &str = "[[label]]\nfile = \"customers.csv\"\naccount = true\n";

fn with_sheet(config: &str, sheet: impl AsRef<[u8]>) -> ConfigFile {
    let file = ConfigFile::new(config);
    fs::write(file.beside("customers.csv"), sheet).unwrap();
    file
}

fn read(file: &ConfigFile, args: &str) -> Outcome {
    freqmon().read(&capture_from(&SOURCES), &format!("{} {args} --format json", file.flag()))
}

#[test]
fn a_sheet_of_customers_gives_labels_and_accounts() {
    for sheet in [
        "192.0.2.0/25,Acme Ltd\n198.51.100.1,Büro\n2001:db8::/48,Acme Ltd\n",
        "Acme Ltd\t192.0.2.0-192.0.2.129, 2001:db8::1\nBüro\t198.51.100.0/24\n",
        "192.0.2.0/25 Acme Ltd\n198.51.100.1   Büro\n2001:db8::/48 Acme Ltd\n",
        "Customers\n\nId;City;Customer;IPv4;Gateway;IPv6\n1;Ulm;Acme Ltd;\"192.0.2.0/26\n192.0.2.64/26\";192.0.2.130;2001:db8::/48\n\
         2;Ulm;Büro;198.51.100.1;192.0.2.130;\n3;Ulm;Not yet;;;\n",
    ] {
        let file = with_sheet(FROM_FILE, sheet);
        let top = read(&file, "").json();
        assert_eq!(SOURCES.map(|it| label_of(&top, it)), ["Acme Ltd", "", "Acme Ltd", "Büro"], "{sheet}");
        assert_eq!(keys(&read(&file, "--by account").json()), ["Acme Ltd", "Büro"], "{sheet}");
    }
    let some = with_sheet(FROM_FILE, "name,prefix,account\nAcme,192.0.2.0/24,no\nBüro,198.51.100.1,yes\n");
    assert_eq!(keys(&read(&some, "--by account").json()), ["Büro"]);
}

#[test]
fn a_label_stands_before_its_as() {
    let file = with_sheet(&format!("networks = \"as.txt\"\n{FROM_FILE}"), "192.0.2.0/25,Acme\n");
    fs::write(file.beside("as.txt"), "192.0.2.0/24 64500").unwrap();
    let top = read(&file, "").json();
    assert_eq!([label_of(&top, SOURCES[0]), label_of(&top, SOURCES[1])], ["Acme (AS64500)", "AS64500"]);
}

#[test]
fn a_slip_that_would_change_a_bill_is_refused_with_both_files_lines() {
    let config = label("office", &["10.0.0.0/8"]) + FROM_FILE;
    for (row, words) in [
        (&b"B,192.0.2.0/25"[..], "also on line 2:"),
        (b"B,10.0.0.0/8", "line 3 of the configuration"),
        (b"office,11.0.0.0/8", "line 2 of the configuration"),
        (b"B,192.0.2.129/25", "bits set past its length"),
        (b",192.0.2.128/25", "cannot name an account"),
        (b"B\xfcro,192.0.2.128/25", "UTF-8"),
        (b"#1 Hosting,192.0.2.128/25", "a row or a comment"),
    ] {
        let file = with_sheet(&config, [b"name,prefix\nA,192.0.2.0/25\n", row].concat());
        read(&file, "").assert_refused(2, &["freqmon.toml, line 5", "customers.csv, line 3", words]);
    }
}

#[test]
fn long_names_that_start_alike_stay_apart_in_a_saved_summary() {
    let names = ["a".repeat(32), "a".repeat(33), "北京市朝阳区第一网络科技有限公司".into(), "a".repeat(255)];
    let sheet: String =
        names.iter().zip(SOURCES).map(|(name, source)| format!("{name},{source}\n")).collect();
    let file = with_sheet(FROM_FILE, sheet);
    let saved = file.beside("saved").display().to_string();
    let counted = read(&file, &format!("--by account --save {saved}")).json();
    let mut listed = keys(&counted);
    listed.sort_by_key(|name| name.len());
    assert_eq!(listed, names);
    assert_eq!(freqmon().run(&format!("merge {saved} --format json")).json()["rows"], counted["rows"]);
    let one = freqmon().run(&format!("get {} --by account --read {saved} --format json", names[2])).json();
    assert_eq!((keys(&one), &one["rows"][0]["packets"]), (vec![names[2].as_str()], &1.into()));
}
