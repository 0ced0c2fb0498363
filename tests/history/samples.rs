//! Questions that no counted view can answer, on every source that keeps samples.

use std::fs;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use freqmon::clickhouse::Expiry;
use freqmon::history::{MinuteBuilder, Retention, Store};
use freqmon::model::Reading;
use freqmon_common::packet::{self, Start, ether_type};
use freqmon_lab::clickhouse::{Clickhouse, sql};
use freqmon_lab::{Namespace, Need, Outcome, Packet, Pair, Signal, Udp, capture, require};
use freqmon_summary::answer::Direction;
use freqmon_summary::counting::DEFAULT_KEYS;
use freqmon_summary::sample::{SampleSettings, Sizes};
use freqmon_summary::{Counting, Metric, Recorder, Slot, Span};
use serde_json::Value;

use super::fleet::{expire, fleet, send_history};
use super::from_file;
use super::simulated::{HOUR, span, time};
use crate::answer::{keys, number};
use crate::freqmon;

const SCANNER: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);
const VICTIM: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 7);

/// 3,000 packets to port 443 in 300 flows, and one to port 22 of each of 1,000 hosts.
fn calm() -> Vec<Vec<u8>> {
    let web =
        (0..3000).map(|at| Packet::tcp([192, 0, 2, (at % 100) as u8], VICTIM).ports(1000 + at % 300, 443));
    let scan = (0..1000).map(|at| Packet::tcp(SCANNER, Ipv4Addr::from(0x0a00_0000 + at)).ports(40_000, 22));
    web.map(|packet| packet.payload(900)).chain(scan).map(|packet| packet.frame()).collect()
}

/// 20,000 packets from port 123, each from a new source.
fn flood() -> Vec<Vec<u8>> {
    (0..20_000)
        .map(|at| Packet::udp(Ipv4Addr::from(0x6440_0000 + at), VICTIM).ports(123, 9).frame())
        .collect()
}

/// The row of `key` is marked as sampled, and has `truth` between bounds that are no more than `width` apart.
#[track_caller]
fn assert_sampled(top: &Value, key: &str, truth: u64, width: u64) {
    assert_eq!((&top["confidence"], &top["algorithm"]), (&0.999.into(), &"sample".into()), "{top}");
    let row = top["rows"].as_array().unwrap().iter().find(|row| row["key"] == key);
    let [lower, upper] = ["lower", "upper"].map(|end| number(&row.unwrap_or_else(|| panic!("{top}"))[end]));
    assert!((lower..=upper).contains(&truth) && upper - lower <= width, "{truth} of {key} in {top}");
}

/// Two calm minutes and one with a flood, and then a calm one in the next hour.
fn history(path: &Path, keep: &[&str], seed: u64) {
    let keep: Vec<_> = keep.iter().map(|text| text.parse().unwrap()).collect();
    let mut store = Store::open(path, Retention::new(&keep, None)).unwrap();
    let counting = Counting::new(Counting::views_of(&DEFAULT_KEYS, &[Metric::Bytes, Metric::Packets]), seed);
    let samples = SampleSettings { sizes: Sizes::USUAL, flow_key: 1, seed };
    let mut recorder = Recorder::new(counting.layout().unwrap().with_samples(Some(samples)));
    let (mut builder, duration) = (MinuteBuilder::default(), Duration::from_secs(60));
    for (end, frames) in
        [(60, calm()), (120, calm()), (180, flood()), (HOUR + 60, calm()), (HOUR + 120, Vec::new())]
    {
        for frame in &frames {
            let (start, bytes) = (Start { kind: ether_type::ETHERNET, offset: 0 }, frame.len() as u64);
            let record =
                packet::read(&&frame[..], start, bytes, freqmon_common::sample::FIELDS, false).unwrap();
            recorder.count(Ok(&record), freqmon_common::Count { packets: 1, bytes });
        }
        let sample = recorder.sample().unwrap();
        let slot = Slot { span: Span { end: time(end), duration }, summaries: recorder.take() };
        let (source, direction, evidence) = ("eth0".into(), Direction::In, Default::default());
        let reading = Reading { source, index: None, direction, attached: true, slot, evidence };
        store.add(&builder.add_sampled(&[reading], &[sample], duration, Vec::new)).unwrap();
    }
}

fn stored(folder: &tempfile::TempDir, keep: &[&str], seed: u64) -> PathBuf {
    let path = folder.path().join(format!("{seed}.db"));
    history(&path, keep, seed);
    path
}

#[test]
fn a_history_answers_any_key_and_filter_from_samples_and_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let (path, hour) = (stored(&folder, &[], 1), span(&(0..HOUR)));
    let top = |args: &str| from_file(&path, &format!("top {hour} {args}"));
    let ports = top("--by dport --metric packets");
    assert_eq!((keys(&ports), number(&ports["total"]["packets"])), (vec!["9", "443", "22"], 28_000));
    assert_sampled(&ports, "9", 20_000, 1700);
    assert_sampled(&top("--by ttl+proto"), "6,64", 2 * (3000 * 954 + 1000 * 154), 1_200_000);
    assert_sampled(&top("--prefixes src --metric packets"), "192.0.2.0/24", 6000, 1700);
    assert_sampled(&top("--by sport --metric packets --peak"), "123", 20_000, 200);
    assert_sampled(&from_file(&path, &format!("get 23 {hour} --by dport --metric packets")), "23", 0, 120);

    let matched = top("--by src --metric packets --match tcp[2:2]=22&&ip[2:2]=140");
    assert_sampled(&matched, "203.0.113.9", 2000, 1000);
    let [keyed, excluded] =
        [&matched["keyed"], &matched["skipped"]["excluded"]].map(|it| number(&it["packets"]));
    assert_eq!((keys(&matched).len(), keyed + excluded), (1, 28_000));

    assert_sampled(
        &top("--by host+proto --metric packets --local 198.51.100.0/24"),
        "17,198.51.100.7",
        20_000,
        2000,
    );

    // The counted destination bounds it from above, and the counted flows from below.
    assert_sampled(
        &from_file(&path, &format!("top {} --by dst+dport --metric packets", span(&(0..60)))),
        "198.51.100.7,443",
        3000,
        0,
    );
    assert_eq!(top("--by dst")["confidence"], 1.0);

    let ask = |args: &str| Outcome::of(freqmon().command(&format!("top {hour} {args} --history")).arg(&path));
    assert!(ask("--by dport").success().contains("sampled"));
    assert!(ask("--by dport --format csv").success().contains(",0.999,"));
    assert_eq!(ask("--by dport --every 1m --format json").success().matches("\"sample\"").count(), 6);
    ask("--by dport --certain").assert_refused(2, &["not counted"]);
    ask("--metric flows --certain").assert_refused(2, &["--certain", "flows"]);
    ask("--by dport --save /dev/null").assert_refused(2, &["--save"]);
}

#[test]
fn a_folded_hour_keeps_a_sample_and_counts_a_flow_once() {
    let folder = tempfile::tempdir().unwrap();
    let path = stored(&folder, &["minutes=1s"], 1);
    assert_sampled(
        &from_file(&path, &format!("top {} --by dport --metric packets", span(&(0..HOUR)))),
        "22",
        2000,
        2500,
    );
    let flows = from_file(&path, "top --by dport --metric flows");
    assert_sampled(&flows, "9", 20_000, 15_000);
    assert_sampled(&flows, "22", 1000, 4500);
}

#[test]
fn a_scanner_tops_the_flows_of_a_capture_and_of_saved_summaries_that_share_flows() {
    let folder = tempfile::tempdir().unwrap();
    let run = |args: &str| Outcome::of(freqmon().command(args).current_dir(&folder));
    fs::write(folder.path().join("a"), capture::pcap(calm())).unwrap();
    fs::write(folder.path().join("b"), capture::pcap([calm(), calm()].concat())).unwrap();
    for name in ["a", "b"] {
        run(&format!("read {name} --save {name}.summary")).success();
    }
    for command in ["read a b", "merge a.summary b.summary"] {
        let top = run(&format!("{command} --metric flows --format json")).json();
        assert_eq!((keys(&top)[0], &top["metric"]), ("203.0.113.9", &"flows".into()));
        assert_sampled(&top, "203.0.113.9", 1000, 0);
        assert_eq!(top["sample"]["flows"]["estimate"], 1300);
        assert_eq!(keys(&run(&format!("{command} --metric flows --over 50% --format json")).json()).len(), 1);
        assert!(run(&format!("{command} --metric flows")).success().contains("FLOWS"));
    }
    assert_sampled(
        &run("merge a.summary b.summary --by dport --metric packets --format json").json(),
        "22",
        3000,
        720,
    );
    run("read a --save bare --no-samples").success();
    run("merge bare --by dport").assert_refused(2, &["no samples", "--save"]);
}

#[test]
fn a_daemon_answers_from_its_windows_and_its_history_unless_samples_are_off() {
    require!(Need::Root);
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let path = folder.path().join("history.db");
    let args = "--iface eth0 --interval 100ms --by src --counters 64";
    let mut daemon = freqmon().daemon(&pair.near, &format!("{args} --history {}", path.display()));
    let bare = freqmon().daemon(&pair.near, &format!("{args} --no-samples"));
    Udp::new(Pair::FAR, Pair::NEAR).ports(123, 9).count(30).send(&pair.far);
    Udp::new(Pair::NEAR, Pair::FAR).ports(53, 9).payload(10_000).segment(1000).send(&pair.near);
    daemon.top_after(40, "");
    for span in ["--window 1m", "--from -5m"] {
        let top = daemon.json(&format!("top {span} --by sport+length --metric packets"));
        assert_sampled(&top, "123,128", 30, 0);
        assert_sampled(&top, "53,1028", 10, 0);
        assert_sampled(&daemon.json(&format!("top {span} --by dport --metric flows")), "9", 2, 0);
    }
    daemon.ask("top --by sport --certain").assert_refused(2, &["--by sport"]);
    bare.top_after(40, "");
    bare.ask("top --by sport").assert_refused(2, &["no samples", "--by sport"]);
    daemon.stop(Signal::SIGTERM).success();
    assert_sampled(&from_file(&path, "top --by dport --metric packets --match udp[0:2]=123"), "9", 30, 0);
}

#[test]
fn a_fleet_adds_the_routers_packets_and_counts_their_common_flows_once() {
    require!(Need::Root, Clickhouse::NEED, Need::Tool("curl"));
    let (namespace, folder) = (Namespace::new(), tempfile::tempdir().unwrap());
    let _server = Clickhouse::start(&namespace, 0, "");
    for (seed, name) in [(1, "edge-1"), (2, "edge-2")] {
        send_history(&namespace, &stored(&folder, &[], seed), name);
    }
    let calm = span(&(0..120));
    assert_sampled(&fleet(&namespace, &format!("{calm} --by dport --metric packets")), "22", 4000, 900);
    assert_sampled(
        &fleet(&namespace, &format!("{calm} --router edge-2 --by ttl --metric packets")),
        "64",
        8000,
        30,
    );
    assert_sampled(&fleet(&namespace, &format!("{calm} --metric flows")), "203.0.113.9", 1000, 600);

    // All samples are old, and one of the incidents is.
    sql(&namespace, include_str!("../../contrib/clickhouse-incidents.sql"));
    let starts = "arrayJoin([now() - 89 * 86400, now() - 92 * 86400])";
    sql(&namespace, &format!("INSERT INTO freqmon_incidents_v1 (start) SELECT {starts}"));
    let rows = || {
        ["samples", "incidents"].map(|it| sql(&namespace, &format!("SELECT count() FROM freqmon_{it}_v1")))
    };
    let before = rows();
    expire(&namespace, "forever".parse().unwrap());
    assert_eq!((rows(), &*before[1]), (before.clone(), "2"));
    expire(&namespace, Expiry::default());
    assert_eq!(rows(), ["0", "1"]);
}
