//! docs/flood.md: its configuration and its commands, run on the flood that it describes.

use std::net::IpAddr;

use freqmon_lab::{Need, Outcome, Pair, Signal, Udp, require};

use super::during;
use crate::config::{ConfigFile, blocks, ip};
use crate::freqmon;

const PAGE: &str = include_str!("../../docs/flood.md");

/// The parts of an output that say what and who, and not how much.
fn findings(text: &str) -> Vec<&str> {
    let lines = text.lines().map(str::trim);
    let accounts = lines.clone().filter_map(|line| line.split("  ").next().filter(|&it| it == "Example Ltd"));
    lines
        .filter(|line| line.contains("198.51.100.7"))
        .chain(accounts)
        .chain(text.matches("203.0.113.0/24"))
        .collect()
}

#[test]
fn each_command_of_the_walk_through_finds_what_the_page_says() {
    require!(Need::Root);
    let (pair, customer) = (Pair::new(), ip("198.51.100.7"));
    let reflectors: Vec<_> = (1..=40).map(|host| IpAddr::from([203, 0, 113, host])).collect();
    pair.near.add_addresses("eth0", &[customer]);
    pair.far.add_addresses("eth0", &reflectors);
    pair.far.ip([format!("route add {customer} dev eth0")]);
    let flow = |from, to, port, payload, count| {
        (&pair.far, Udp::new(from, to).ports(port, Udp::DISCARD).payload(payload).count(count))
    };
    let mut mix = vec![flow(Pair::FAR, Pair::NEAR, 443, 1400, 30), flow(Pair::FAR, customer, 443, 1400, 10)];

    let file = ConfigFile::new(blocks(PAGE, "toml").next().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let [history, saved] = ["history.db", "saved"].map(|name| folder.path().join(name).display().to_string());
    let mut daemon = freqmon().daemon(&pair.near, &format!("{} --history {history}", file.flag()));
    let calm = during(&mix, || {
        daemon.json_when("top --window all", |top| top["window"]["seconds"].as_f64() >= Some(2.5));
        daemon.json("explain")
    });
    assert!(calm["filter"].is_null(), "{calm}");

    mix.extend(reflectors.iter().map(|&from| flow(from, customer, 123, 468, 15)));
    during(&mix, || {
        // The calm traffic has an alert of its own.
        daemon.json_when("alerts", |report| report["alerts"].to_string().contains(r#""key":"198.51.100.7""#));
        let steps: Vec<_> = blocks(PAGE, "console")
            .map(|block| block.strip_prefix("$ ").unwrap().split_once('\n').unwrap())
            .collect();
        assert!(steps.len() >= 3, "the page has lost its commands");
        for (line, shown) in steps {
            let args = line.trim_start_matches("sudo ").strip_prefix("freqmon ").unwrap();
            let outcome =
                Outcome::of(freqmon().command_in(&pair.near, args).arg("--socket").arg(daemon.socket()));
            println!("$ {line}\n{}{}", outcome.stderr, outcome.success());
            assert!(!findings(shown).is_empty(), "{shown}");
            assert_eq!(findings(&outcome.stdout), findings(shown));
        }
    });

    // The page's other sources.
    let filter = "dst host 198.51.100.7 and udp src port 123 and ip[2:2] = 496\n";
    daemon.ask(&format!("top --window all --save {saved}")).success();
    daemon.stop(Signal::SIGTERM);
    for source in [format!("--history {history} --from -10m"), saved] {
        assert_eq!(
            freqmon().run(&format!("explain {source} --format tcpdump")).success(),
            filter,
            "{source}"
        );
    }
}
