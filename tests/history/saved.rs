//! `--save` and `freqmon merge`.

use std::fs;
use std::net::IpAddr;
use std::path::PathBuf;

use freqmon_lab::{Count, Outcome, Packet, Pair, capture};
use serde_json::Value;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use super::figures;
use super::simulated::{Simulated, Traffic, crowd, host, span};
use crate::answer::{assert_bounds_hold, counts, keys, number};
use crate::freqmon;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn run(&self, args: &str) -> Outcome {
        Outcome::of(freqmon().command(args).current_dir(&self.0))
    }

    /// Makes a capture of this traffic, and saves its summary under `name`.
    fn save(&self, name: &str, traffic: &Traffic, args: &str) -> Value {
        let frame = |&(source, bytes): &(IpAddr, u64)| {
            let target = if source.is_ipv6() { Pair::NEAR_V6 } else { Pair::NEAR };
            Packet::udp(source, target).payload(bytes as usize).frame()
        };
        fs::write(self.path("capture"), capture::pcap(traffic.iter().map(frame))).unwrap();
        self.run(&format!("read capture --save {name} --format json {args}")).json()
    }

    fn merge(&self, args: &str) -> Value {
        self.run(&format!("merge {args} --format json")).json()
    }
}

#[test]
fn merged_bounds_hold_in_any_order_and_a_file_holds_more_than_was_listed() {
    let (folder, traffic) = (Folder::new(), [1, 2, 3].map(crowd));
    for (name, traffic, counters) in [("a", &traffic[0], 32), ("b", &traffic[1], 16), ("c", &traffic[2], 24)]
    {
        folder.save(name, traffic, &format!("--metric packets --counters {counters} --filter 1 -k 1"));
    }
    folder.save("empty", &Vec::new(), "--metric packets");
    let top = folder.merge("a b c empty -k all");
    let sent = traffic.iter().flatten();
    let headers = |source: &IpAddr| if source.is_ipv6() { 62 } else { 42 };
    assert_bounds_hold(
        &top,
        &counts(sent.map(|(source, bytes)| (source, Count::new(1, bytes + headers(source))))),
    );
    assert!(keys(&top).len() == 16 && number(&top["unlisted_max"]) > 0 && top["total"]["packets"] == 900);
    assert_eq!(folder.merge("empty c a b -k all"), top);
}

#[test]
fn one_file_gives_the_answer_that_was_printed_as_it_was_saved() {
    let folder = Folder::new();
    for query in ["--by flow -k all", "--by dport --over 1%", "--prefixes src"] {
        let read = folder.save("a", &crowd(1), &format!("--counters 16 {query}"));
        assert_eq!(figures(&folder.merge(&format!("a {query}"))), figures(&read), "{query}");
    }
    let mut router = Simulated::new(&[], None);
    router.restart("src account", 16);
    router.run(0..180, 60, 0);
    for view in ["--by src", "--by account --metric packets"] {
        let top =
            router.json(&format!("top {view} {} --save {}", span(&(0..180)), folder.path("b").display()));
        assert!(top.get("summary").is_none());
        assert_eq!(figures(&folder.merge("b")), figures(&top), "{view}");
    }
}

#[test]
fn other_views_and_the_same_summary_twice_are_refused() {
    let folder = Folder::new();
    let of = |number| vec![(host(number), 100)];
    folder.save("first", &of(1), "");
    folder.save("again", &of(1), "-k 3");
    folder.save("alike", &of(2), "");
    folder.save("packets", &of(1), "--by dst --metric packets");

    folder.run("merge first alike again").assert_refused(2, &["first and again", "same summary"]);
    folder.run("merge first first").assert_refused(2, &["same summary"]);
    // The source, the span and the totals are equal, and the rows are not.
    assert_eq!(keys(&folder.merge("first alike")), ["192.0.2.1", "192.0.2.2"]);
    folder
        .run("merge first packets")
        .assert_refused(2, &["first holds src by bytes", "packets holds dst by packets"]);
    folder.run("merge first --by dst --certain").assert_refused(2, &["only src by bytes"]);
    folder.run("read capture --save x --algorithm majority").assert_refused(2, &["--algorithm frequent"]);
    folder.run("read capture --save x --every 1s").assert_refused(2, &["--every"]);
    folder.run("read capture --save ./capture").assert_refused(2, &["would replace"]);
    folder.run("read capture --save missing/x").assert_refused(1, &["missing/x"]);
}

#[test]
fn a_small_file_that_asks_for_much_memory_is_refused() {
    let folder = Folder::new();
    let many = [0x80, 0xe5, 0x9a, 0x77];
    let view = b"\0\0\0\0\0\x01\x03src\x05bytes";
    let empty_summary = [0; 14];
    // Zeros follow each start, and are valid items of each list.
    for (start, words) in [
        (many.to_vec(), "65,536 interfaces"),
        ([&[1][..], &many].concat(), "name is longer"),
        ([&[0, 0][..], &many].concat(), "1,048,576 items"),
        ([&[0; 5][..], &many].concat(), "256 views"),
        ([&view[..], &[1], &many].concat(), "4,194,304 rows"),
        ([&view[..], &empty_summary[..13], &many].concat(), "more rows"),
        ([&view[..], &empty_summary, &many].concat(), "two directions"),
    ] {
        let body = zstd::bulk::compress(&[start, vec![0; 2 << 20]].concat(), 1).unwrap();
        let file = [&b"freqmon\0\0\0\0\x01"[..], &body].concat();
        fs::write(folder.path("bad"), [&file[..], &Sha256::digest(&file)].concat()).unwrap();
        folder.run("merge bad").assert_refused(1, &["damaged", words]);
    }
}

#[test]
fn any_damage_is_found_and_a_newer_format_is_named() {
    let folder = Folder::new();
    folder.save("good", &crowd(1)[..20].to_vec(), "--counters 4");
    let (good, bad) = (fs::read(folder.path("good")).unwrap(), folder.path("bad"));
    for at in 0..good.len() {
        let mut flipped = good.clone();
        flipped[at] ^= 1 << (at % 8);
        for damaged in [&flipped, &good[..at]] {
            fs::write(&bad, damaged).unwrap();
            assert!(freqmon::saved::merge(std::slice::from_ref(&bad)).is_err(), "{at}");
        }
    }
    folder.run("merge good bad").assert_refused(1, &["cannot merge bad", "damaged"]);
    folder.run("merge capture").assert_refused(1, &["capture", "not a saved summary"]);

    let mut newer = good[..good.len() - 32].to_vec();
    newer[11] = 3;
    fs::write(&bad, [&newer[..], &Sha256::digest(&newer)].concat()).unwrap();
    folder.run("merge bad").assert_refused(1, &["format 3", "upgrade"]);
}

#[test]
fn a_file_may_hold_all_views_and_its_routers_name() {
    let folder = Folder::new();
    let mut router = Simulated::new(&[], None);
    router.restart("src dport", 16);
    router.run(0..60, 60, 1);
    let save =
        |name: &str, args: &str| router.json(&format!("top --save {} {args}", folder.path(name).display()));
    let incoming = save("in", "--direction in --save-all-views --save-router edge-1");
    let outgoing = save("out", "--direction out --metric packets --save-router core");
    folder.save("capture.summary", &crowd(2), "--save-all-views");

    let ports = router.json("top --direction in --by dport --metric packets");
    assert_eq!(figures(&folder.merge("in --by dport --metric packets")), figures(&ports));
    assert_eq!(folder.merge("capture.summary --by flow")["total"]["packets"], 300);
    // Only the views that all files hold are left.
    folder.run("merge in out --by dport").assert_refused(2, &["only src by packets"]);
    let both = folder.merge("in out");
    assert_eq!(both["routers"], serde_json::json!(["core", "edge-1"]));
    assert!(both["warnings"].to_string().contains("different directions"), "{both}");
    assert_eq!(folder.merge("in capture.summary")["warnings"], Value::Null);

    let split = folder.merge("in out capture.summary --by router+iface --metric packets");
    assert_eq!(keys(&split), ["core,eth0", "edge-1,eth0", "none,none"]);
    assert_eq!(split["rows"][0]["bytes"], outgoing["total"]["bytes"]);
    assert_eq!(folder.run("top -r in -r out --router edge-* --json").json()["total"], incoming["total"]);
    folder.run("top -r in --router nobody").assert_refused(2, &["--save-router"]);
}

#[test]
fn a_file_of_another_kind_is_refused_with_the_flag_that_reads_it() {
    let folder = Folder::new();
    folder.save("summary", &crowd(1), "");
    fs::write(folder.path("history"), include_bytes!("fixtures/v1.history")).unwrap();
    for command in ["top -r", "read", "merge", "explain"] {
        folder.run(&format!("{command} history")).assert_refused(1, &["--history"]);
    }
    for file in ["capture", "summary"] {
        folder.run(&format!("top --history {file}")).assert_refused(1, &[file, "--read"]);
    }
}

#[test]
fn a_split_by_router_takes_any_metric_and_keeps_the_confidence() {
    let folder = Folder::new();
    let senders = |count: u32| Vec::from_iter((1..=count).map(|it| (IpAddr::from(it.to_be_bytes()), 10)));
    for (name, count) in [("a", 30), ("b", 20), ("c", 10)] {
        folder.save(name, &senders(count), &format!("--save-router {name}"));
    }
    let lowers =
        |top: &Value| Vec::from_iter(top["rows"].as_array().unwrap().iter().map(|it| number(&it["lower"])));
    let packets = folder.merge("a b c --by router --metric packets --certain");
    assert_eq!((lowers(&packets), &packets["metric"]), (vec![30, 20, 10], &Value::from("packets")));
    assert_eq!((packets["confidence"].as_f64(), &packets["sample"]), (Some(1.0), &Value::Null));
    for query in
        ["--by router --metric flows", "--by router+dst --metric flows", "--by router+ttl --metric packets"]
    {
        let top = folder.merge(&format!("a b c {query}"));
        assert_eq!((lowers(&top), top["confidence"].as_f64()), (vec![30, 20, 10], Some(0.999)), "{query}");
    }
    assert_eq!(keys(&folder.merge("a b c --by router --metric flows --over 25%")), ["a", "b"]);
}

#[test]
fn a_file_of_several_interfaces_splits_as_its_source_does() {
    use freqmon_summary::answer::Direction::In;
    let (folder, mut router) = (Folder::new(), Simulated::new(&[], None));
    router.flip(0..60, &[("lan", In, vec![(host(1), 100)]), ("wan", In, vec![(host(1), 30), (host(2), 40)])]);
    let ask = |args: &str| router.json(&format!("top {args} {}", span(&(0..60))));
    ask(&format!("--save {} --save-router a", folder.path("both").display()));
    ask(&format!("--iface wan --save {} --save-router a", folder.path("wan").display()));
    for (query, rows) in
        [("", 2), ("--by iface", 2), ("--by src+iface", 3), ("--iface wan", 2), ("--iface lan --by iface", 1)]
    {
        let saved = folder.run(&format!("top -r both {query} --json")).json();
        assert_eq!((&saved["rows"], keys(&saved).len()), (&ask(query)["rows"], rows), "{query}");
    }
    assert_eq!(folder.run("top -r both -r wan --iface lan --json").json()["total"]["bytes"], 100);
    folder.run("top -r both --iface eth9").assert_refused(2, &["no file is of such an interface"]);
}

#[test]
fn the_number_of_flows_agrees_with_rows_that_counters_made_exact() {
    let folder = Folder::new();
    let senders = Vec::from_iter((1..=10_000_u32).map(|it| (IpAddr::from(it.to_be_bytes()), 10)));
    folder.save("a", &senders, "--by flow --metric packets --counters 16384 --seed 1");
    let top = folder.merge("a --by dst --metric flows");
    assert!(number(&top["sample"]["records"]) < 10_000, "{top}");
    for bound in ["lower", "estimate", "upper"] {
        assert_eq!([&top["rows"][0], &top["sample"]["flows"]].map(|it| number(&it[bound])), [10_000; 2]);
    }
}
