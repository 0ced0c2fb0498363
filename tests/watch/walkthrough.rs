//! docs/flood.md: its configuration and its commands, run on the flood that it describes.

use std::net::IpAddr;

use freqmon_lab::{Need, Outcome, Pair, Udp, require};

use super::during;
use crate::config::{ConfigFile, blocks, ip};
use crate::freqmon;

const PAGE: &str = include_str!("../../docs/flood.md");
/// The columns that say who, and not how much.
const NAMING: [&str; 10] = ["RULE", "LEVEL", "BY", "KEY", "SRC", "DST", "SPORT", "PROTO", "LABEL", "ACCOUNT"];

/// Whom the first row of a table names.
fn first_named(text: &str) -> Vec<&str> {
    let mut lines = text.lines().map(|line| line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()));
    let titles = lines.find(|cells| cells.clone().next().is_some_and(|cell| NAMING.contains(&cell)));
    let cells = titles.into_iter().flatten().zip(lines.next().into_iter().flatten());
    cells.take_while(|(title, _)| NAMING.contains(title)).map(|(_, cell)| cell).collect()
}

#[test]
fn each_command_of_the_walk_through_names_what_the_page_says() {
    require!(Need::Root);
    let (pair, customer) = (Pair::new(), ip("198.51.100.7"));
    let reflectors: Vec<_> = (1..=40).map(|host| IpAddr::from([203, 0, 113, host])).collect();
    pair.near.add_addresses("eth0", &[customer]);
    pair.far.add_addresses("eth0", &reflectors);
    pair.far.ip([format!("route add {customer} dev eth0")]);
    let flow = |from, to, port, payload, count| {
        (&pair.far, Udp::new(from, to).ports(port, Udp::DISCARD).payload(payload).count(count))
    };
    let mut mix: Vec<_> = reflectors.iter().map(|&from| flow(from, customer, 123, 468, 15)).collect();
    mix.extend([flow(Pair::FAR, Pair::NEAR, 443, 1400, 30), flow(Pair::FAR, customer, 443, 1400, 10)]);

    let file = ConfigFile::new(blocks(PAGE, "toml").next().unwrap());
    let daemon = freqmon().daemon(&pair.near, &file.flag());
    during(&mix, || {
        daemon.json_when("alerts", |report| report["alerts"][0].is_object());
        let steps: Vec<_> = blocks(PAGE, "console")
            .map(|block| block.strip_prefix("$ ").unwrap().split_once('\n').unwrap())
            .collect();
        assert!(steps.len() >= 5, "the page has lost its commands");
        for (line, shown) in steps {
            let args = line.trim_start_matches("sudo ").strip_prefix("freqmon ").unwrap();
            let outcome =
                Outcome::of(freqmon().command_in(&pair.near, args).arg("--socket").arg(daemon.socket()));
            println!("$ {line}\n{}{}", outcome.stderr, outcome.success());
            assert!(!first_named(shown).is_empty(), "{shown}");
            assert_eq!(first_named(&outcome.stdout), first_named(shown));
        }
    });
}
