//! `--match`, `--only` and `--except`.

mod generate;
mod tcpdump;

use freqmon_lab::capture::pcap;
use freqmon_lab::packet::{HOP_BY_HOP, ICMP};
use freqmon_lab::{Count, Need, Outcome, Packet, Pair, Udp, require};

use crate::answer::{counts, exact};
use crate::freqmon;

/// The source's last number says which is which.
fn capture() -> tempfile::NamedTempFile {
    let packets = [
        Packet::tcp([192, 0, 2, 1], [198, 51, 100, 9]).ports(40_000, 443),
        Packet::udp([192, 0, 2, 2], [198, 51, 100, 200]).ports(53, 6001).payload(1000),
        Packet::tcp([192, 0, 2, 3], [203, 0, 113, 1]).ports(22, 50_000).vlan(0x8100),
        Packet::new(ICMP, [192, 0, 2, 4], [192, 0, 2, 1]).mpls(1),
        Packet::udp([0x2001, 0xdb8, 0, 0, 0, 0, 0, 5], Pair::NEAR_V6)
            .ports(6008, 53)
            .extension(HOP_BY_HOP, 8),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, pcap(packets.iter().map(Packet::frame))).unwrap();
    file
}

fn read(flags: &[&str]) -> Outcome {
    Outcome::of(freqmon().command("read --format json").args(flags).arg(capture().path()))
}

fn selected(outcome: Outcome) -> String {
    exact(&outcome.json()).keys().filter_map(|key| key.chars().last()).collect()
}

#[test]
fn only_and_except_take_every_field_with_lists_ranges_and_names() {
    for (term, expected) in [
        ("host=192.0.2.1", "14"),
        ("host=203.0.113.0/24, 2001:db8::5", "35"),
        ("dst=198.51.100.9-198.51.100.199", "1"),
        ("port=domain", "25"),
        ("PORT=ssh,https", "13"),
        ("port=6000-6007", "2"),
        ("dport=53,40000-65535", "35"),
        ("proto=icmp,17", "245"),
        ("tcp-flags=ack", "13"),
        ("tcp-flags=none", "245"),
        ("length=1000-1500", "2"),
        ("ttl=0-63", ""),
        ("dscp=0", "12345"),
        ("icmp=0", "4"),
        ("icmp=0/1", ""),
        ("fragment=first,later", ""),
        ("vlan=1-100", "3"),
        ("vlan=none", "1245"),
        ("src-mac=02-00-00-00-00-02", "12345"),
        ("dst-mac=02:00:00:00:00:02", ""),
        ("service=tcp/443,udp/53", "125"),
        ("service=ssh", "3"),
    ] {
        assert_eq!(selected(read(&["--only", term])), expected, "{term}");
        let others: String = "12345".chars().filter(|&it| !expected.contains(it)).collect();
        assert_eq!(selected(read(&["--except", term])), others, "{term}");
    }
    let all = ["--only", "port=22", "--only", "port=53,443", "--match", "ip", "--except", "vlan=100"];
    assert_eq!(selected(read(&all)), "12");
    for (term, words) in [("port=9-1", "backwards"), ("port=htps", "https"), ("tcp port 80", "--match")] {
        read(&["--only", term]).assert_refused(2, &[words]);
    }
}

#[test]
fn only_and_except_take_systems_and_countries() {
    let table = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&table, "192.0.2.0/31,64500,DE\n192.0.2.2/31,64501,FR\n").unwrap();
    let with = |flag, term| selected(read(&["--networks", table.path().to_str().unwrap(), flag, term]));
    assert_eq!(with("--only", "src-as=AS64500-64501"), "123");
    assert_eq!(with("--except", "src-country=fr,none"), "1");
    assert_eq!(with("--only", "dst-as=64500"), "4");
    read(&["--only", "src-as=64500"]).assert_refused(2, &["--networks"]);
}

#[test]
fn unlike_tcpdump_every_test_looks_under_tags_and_labels() {
    for (expression, expected) in [
        ("tcp", "13"),
        ("icmp", "4"),
        ("vlan and port 22", "3"),
        ("port 22 and vlan 100", "3"),
        ("vlan 7 or vlan 100", "3"),
        ("not vlan", "1245"),
        // As in tcpdump, only `protochain` follows IPv6's extension headers.
        ("udp", "2"),
        ("protochain udp", "25"),
    ] {
        assert_eq!(selected(read(&["--match", expression])), expected, "{expression}");
    }
}

#[test]
fn several_keys_from_one_pass_over_a_pipe_give_the_answers_of_each_alone() {
    let capture = std::fs::read(capture()).unwrap();
    for flags in
        ["--format json", "--format csv --metric packets", "--format json --every 1s", "--from 2000-01-01"]
    {
        let read =
            |keys: &str| freqmon().read(&capture, &format!("{keys} {flags} --seed 1")).success().to_owned();
        let sorted = |text: String| {
            text.lines()
                .filter(|it| !it.is_empty())
                .map(str::to_owned)
                .collect::<std::collections::BTreeSet<_>>()
        };
        let alone = ["src", "proto+dport", "ttl"].map(|key| read(&format!("--by {key}"))).concat();
        assert_eq!(sorted(read("--by src --by proto+dport --by ttl")), sorted(alone), "{flags}");
    }
    freqmon().read(&capture, "--by src --by dst --exact").assert_refused(2, &["one --by"]);
}

#[test]
fn aggregates_are_tested_segment_by_segment() {
    require!(Need::Root);
    let pair = Pair::new();
    let mut run =
        freqmon().command_in(&pair.near, "run --iface eth0 --direction out --interval 100ms --by dst");
    run.args(["--match", "udp and len = 1042 and ip[2:2] = 1028"]);
    let daemon = freqmon().daemon_from(run);
    Udp::new(Pair::NEAR, Pair::FAR).payload(5500).segment(1000).send(&pair.near);
    assert_eq!(exact(&daemon.top_after(6, "")), counts([(Pair::FAR, Count::new(5, 5 * 1042))]));
}

#[test]
fn an_expression_works_in_top_and_in_the_configuration() {
    let (capture, config) = (capture(), tempfile::NamedTempFile::new().unwrap());
    let mut top = freqmon().command("top --format json --read");
    assert_eq!(selected(Outcome::of(top.arg(capture.path()).args(["--match", "src port 22 or 53"]))), "23");

    let path = config.path().to_str().unwrap();
    std::fs::write(path, "match = \"\"\"\n  tcp and\n  not port 22\"\"\"\n").unwrap();
    assert_eq!(selected(read(&["--config", path])), "1");
    std::fs::write(path, "\nmatch = \"tcp and prot 22\"\n").unwrap();
    freqmon().run(&format!("check-config {path}")).assert_refused(2, &["line 2", "prot", "^^^^"]);
}
