//! Views by AS and country, in files and in the kernel.

use std::fs;
use std::net::Ipv4Addr;

use freqmon_lab::{Need, Pair, Signal, Udp, eventually, require};
use serde_json::Value;

use super::{label_of, read};
use crate::answer::{exact, number, rows};
use crate::config::ConfigFile;
use crate::freqmon;

const SYSTEMS: &[u8] =
    b"192.0.2.0/24,64500,One\n192.0.2.128/25,4200000000,Two\n2001:db8::/32,64500,One\n10.0.0.0/8,7,Own\n";
const COUNTRIES: &[u8] = b"192.0.2.0,192.0.2.200,DE\n2001:db8::,2001:db8::9,na\n";
const SOURCES: [&str; 5] = ["192.0.2.1", "192.0.2.130", "192.0.2.201", "2001:db8::1", "198.51.100.1"];

fn packets(top: &Value) -> String {
    exact(top).iter().map(|(key, count)| format!("{key}={}", count.packets)).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_capture_is_counted_by_the_as_and_country_of_either_end() {
    let top = |args: &str| read(&[SYSTEMS, COUNTRIES], &SOURCES, &format!("{args} --format json")).json();
    for (args, expected) in [
        ("--by src-as", "4200000000=2 64500=2 none=1"),
        ("--by src-as --exact", "4200000000=2 64500=2 none=1"),
        ("--by src-country", "DE=2 NA=1 none=2"),
        ("--by dst-as+dst-country", "7,none=4 none,none=1"),
        ("--by src-as+src-country", "4200000000,DE=1 4200000000,none=1 64500,DE=1 64500,NA=1 none,none=1"),
    ] {
        assert_eq!(packets(&top(args)), expected, "{args}");
    }
    assert_eq!(label_of(&top("--by src-as"), "4200000000"), "Two");
    assert_eq!(label_of(&top("--by src-as --exact"), "64500"), "One");
    assert_eq!(label_of(&top("--by src-as+dst-as"), "none,7"), "? → Own");
}

#[test]
fn a_view_that_no_table_can_fill_is_refused_with_advice() {
    read(&[], &SOURCES, "--by src-as").assert_refused(2, &["src-as", "--networks FILE"]);
    read(&[], &SOURCES, "--by dst-as --exact").assert_refused(2, &["dst-as", "--networks FILE"]);
    read(&[SYSTEMS], &SOURCES, "--by dst-country").assert_refused(2, &["countries", "have none"]);
    freqmon().run("run --iface nothing0 --by src-country").assert_refused(2, &["--networks FILE"]);
}

#[test]
fn the_kernel_looks_up_each_packet_and_a_reload_loses_none() {
    require!(Need::Root);
    let (pair, folder) = (Pair::new(), ConfigFile::new(""));
    let table = folder.beside("table");
    // The second table is too large for the kernel's quicker form of map.
    let scattered =
        (0..50_000u32).map(|it| format!("{},{it},FR\n", Ipv4Addr::from_bits(it.wrapping_mul(2_654_435_761))));
    let large = scattered.collect::<String>() + "192.0.2.0/24,4200000000,NL,Large\n";
    for hook in ["xdp", "tc"] {
        fs::write(&table, "192.0.2.0/24,64500,DE,Small\n").unwrap();
        let views = "--by src-as+dst-country --by src --metric packets --interval 100ms --direction in";
        let daemon = freqmon().daemon(
            &pair.near,
            &format!("--iface eth0 --hook {hook} {views} --networks {}", table.display()),
        );
        let send = |count: u64| Udp::new(Pair::FAR, Pair::NEAR).count(count).send(&pair.far).packets;
        let mut sent = send(10);
        assert_eq!(label_of(&daemon.top_after(sent, "--by src"), "192.0.2.2"), "AS64500 Small");

        for (text, logged) in
            [("192.0.2.0/24,x\n", "line 1"), ("192.0.2.0/24,1\n", "dst-country needs"), (&large, "reloaded")]
        {
            fs::write(&table, text).unwrap();
            daemon.signal(Signal::SIGHUP);
            eventually("the reload", || {
                sent += send(50);
                daemon.log().contains(logged).then_some(())
            });
        }
        sent += send(10);
        let top = daemon.top_after(sent, "--by src-as+dst-country");
        assert_eq!(exact(&top).keys().collect::<Vec<_>>(), ["4200000000,NL", "64500,DE"], "at {hook}");
        assert_eq!(rows(&top).iter().map(|row| number(&row["packets"])).sum::<u64>(), sent);
        assert_eq!(label_of(&top, "4200000000,NL"), "Large");
    }
}

#[test]
fn a_client_can_bring_the_table_to_a_daemon_without_one() {
    require!(Need::Root);
    let (pair, folder) = (Pair::new(), ConfigFile::new(""));
    fs::write(folder.beside("table"), SYSTEMS).unwrap();
    let daemon = freqmon().daemon(&pair.near, "--iface eth0 --by src --interval 100ms");
    Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
    let top = daemon.top_after(1, &format!("--networks {}", folder.beside("table").display()));
    assert_eq!(label_of(&top, "192.0.2.2"), "AS64500 One");
}
