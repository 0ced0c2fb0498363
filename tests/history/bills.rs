//! `freqmon report`, against bills that are worked out here from the packets.

use std::collections::BTreeMap;
use std::fs;
use std::net::IpAddr;
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use freqmon::config::Config;
use freqmon::history::{MinuteBuilder, Retention, Store};
use freqmon::model::Reading;
use freqmon_common::{Count, Key};
use freqmon_lab::capture::Pcap;
use freqmon_lab::clickhouse::{Clickhouse, URL, sql};
use freqmon_lab::{Namespace, Need, Outcome, Packet, Pair, Router, Udp, require};
use freqmon_summary::answer::Direction::{self, In, Out};
use freqmon_summary::{Counting, KeySpec, Metric, Recorder, Slot, Span};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::chdb::{need_chdb, with_chdb};
use super::fleet::send_history;
use super::{ask_file, from_file};
use crate::config::{ConfigFile, account};
use crate::freqmon;

const ACME: [u8; 4] = [192, 0, 2, 1];
const OTHER: [u8; 4] = [192, 0, 2, 129];
const REMOTE: [u8; 4] = [203, 0, 113, 1];
const ROUTER: [u8; 4] = [198, 51, 100, 1];
const OTHER_NAME: &str = "=<b>Other & Co";
const POINTS: [(&str, Direction); 4] = [("wan0", In), ("wan0", Out), ("lan0", In), ("lan0", Out)];

/// Its source, destination and bytes, and the places in [`POINTS`] that it passes.
type Sent = ([u8; 4], [u8; 4], u64, &'static [usize]);

fn download(bytes: u64) -> Sent {
    (REMOTE, ACME, bytes, &[0, 3])
}

fn upload(bytes: u64) -> Sent {
    (ACME, REMOTE, bytes, &[2, 1])
}

fn second(time: &str) -> i64 {
    time.parse::<Timestamp>().unwrap().as_second()
}

fn between(seconds: Range<i64>) -> String {
    format!("--from @{} --to @{}", seconds.start, seconds.end)
}

/// A router that watches `wan0` and `lan0`, with both customers on `lan0`.
struct Billed {
    config: ConfigFile,
    path: PathBuf,
    store: Store,
    builder: MinuteBuilder,
    recorder: Recorder,
}

impl Billed {
    fn new(keep: &[&str]) -> Self {
        let accounts = [("acme", "192.0.2.0/25"), (OTHER_NAME, "192.0.2.128/25"), ("idle", "10.0.0.0/8")];
        let config = ConfigFile::new(accounts.map(|(name, prefix)| account(name, &[prefix])).concat());
        let path = config.beside("history.db");
        let keep: Vec<_> = keep.iter().map(|text| text.parse().unwrap()).collect();
        let store = Store::open(&path, Retention::new(&keep, None)).unwrap();
        let views = Counting::views_of(&[KeySpec::SRC, KeySpec::ACCOUNT], &[Metric::Bytes]);
        let counting = Counting { counters: 8, cells_per_counter: 2, ..Counting::new(views, 1) };
        let recorder = Config::load(&config.path()).unwrap().recorder(counting).unwrap();
        Self { config, path, store, builder: MinuteBuilder::default(), recorder }
    }

    fn flip(&mut self, seconds: Range<i64>, packets: &[Sent]) {
        let duration = Duration::from_secs((seconds.end - seconds.start) as u64);
        let span =
            Span { end: Timestamp::from_second(seconds.end).unwrap() + Duration::from_millis(3), duration };
        let mut readings = Vec::new();
        for (place, (source, direction)) in POINTS.into_iter().enumerate() {
            for &(src, dst, bytes, _) in packets.iter().filter(|packet| packet.3.contains(&place)) {
                let [src, dst] = [src, dst].map(|address| Key::words(IpAddr::from(address)));
                self.recorder.record(Ok(&Key { src, dst, rest: 0 }), Count { packets: 1, bytes });
            }
            let (source, slot) = (source.to_owned(), Slot { span, summaries: self.recorder.take() });
            let evidence = Default::default();
            readings.push(Reading { source, index: None, direction, attached: true, slot, evidence });
        }
        self.store.add(&self.builder.add(&readings, duration, Vec::new)).unwrap();
    }

    fn stop(&mut self) {
        self.store.add(std::mem::take(&mut self.builder).close().as_slice()).unwrap();
    }

    fn ask(&self, args: &str) -> Outcome {
        ask_file(&self.path, &format!("{args} {}", self.config.flag()))
    }
}

/// Each account's row, by column.
fn rows(outcome: &Outcome) -> BTreeMap<String, BTreeMap<String, String>> {
    let rows = csv::Reader::from_reader(outcome.success().as_bytes()).into_deserialize();
    rows.map(Result::unwrap).map(|row: BTreeMap<String, String>| (row["account"].clone(), row)).collect()
}

/// The contract's columns after `account`.
fn figures(row: &BTreeMap<String, String>) -> Vec<f64> {
    let columns = "to_bytes from_bytes to_p95_bps from_p95_bps billable_p95_bps samples missing_samples";
    columns.split(' ').map(|name| row[name].parse().unwrap()).collect()
}

/// The same from each period's packets, which count once wherever they passed.
fn worked_out(periods: &[Vec<Sent>], customer: [u8; 4], missing: usize) -> Vec<f64> {
    let side = |has: &dyn Fn(&Sent) -> bool| {
        let sum = |packets: &Vec<Sent>| packets.iter().filter(|it| has(it)).map(|it| it.2).sum::<u64>();
        let mut sums: Vec<u64> = periods.iter().map(sum).collect();
        sums.sort();
        let p95 = sums[sums.len() - 1 - sums.len() / 20] as f64 * 8.0 / 300.0;
        (sums.iter().sum::<u64>() as f64, p95)
    };
    let (to, from) = (side(&|it| it.1 == customer), side(&|it| it.0 == customer));
    vec![to.0, from.0, to.1, from.1, to.1.max(from.1), periods.len() as f64, missing as f64]
}

/// Every kind of way through a router. Amounts are multiples of 75 bytes, so that rates are whole numbers.
fn mixture(seed: i64) -> Vec<Sent> {
    let bytes = |factor: i64| 75 * (1 + seed / 300 * factor % 1009) as u64;
    vec![
        download(bytes(37)),
        upload(bytes(101)),
        (ACME, OTHER, bytes(11), &[2, 3]),
        (OTHER, ACME, bytes(5), &[2, 3]),
        (ACME, ROUTER, bytes(7), &[2]),
        (ROUTER, ACME, bytes(3), &[3]),
    ]
}

#[test]
fn a_month_with_a_change_of_the_clocks_bills_each_packet_once() {
    // Berlin's October 2026 has 31 days and an hour. Traffic surrounds its start, its long night and its end.
    let month = second("2026-09-30T22:00:00Z")..second("2026-10-31T23:00:00Z");
    let (mut router, mut billed) = (Billed::new(&["minutes=1h"]), Vec::new());
    for middle in [month.start, second("2026-10-25T01:00:00Z"), month.end] {
        for start in (middle - 5400..middle + 5400).step_by(300) {
            router.flip(start..start + 300, &mixture(start));
            billed.extend(month.contains(&start).then(|| mixture(start)));
        }
    }
    router.stop();
    let missing = 31 * 288 + 12 - billed.len();
    let outcome = router.ask("report --month 2026-10 --timezone Europe/Berlin --format csv");
    let bills = rows(&outcome);
    assert!(outcome.stdout.starts_with(
        "account,to_bytes,from_bytes,to_p95_bps,from_p95_bps,billable_p95_bps,samples,missing_samples"
    ));
    assert_eq!(figures(&bills["acme"]), worked_out(&billed, ACME, missing));
    assert_eq!(figures(&bills[&format!("'{OTHER_NAME}")]), worked_out(&billed, OTHER, missing));
    assert_eq!(figures(&bills["idle"]), worked_out(&billed, [0; 4], missing));

    let typed = router.ask("report --from 2026-10-01 --to 2026-11-01 --timezone Europe/Berlin --format csv");
    assert_eq!(rows(&typed), bills);
    let alone = router.ask("report --month 2026-10 --timezone Europe/Berlin --format csv --account acme");
    assert_eq!(Vec::from_iter(rows(&alone).into_values()), [bills["acme"].clone()]);
    let later = router.ask("report --month 2026-10 --cycle-day 25 --timezone Europe/Berlin --format csv");
    assert_eq!(rows(&later)["acme"]["samples"], "72");

    let nothing = &rows(&router.ask("report --month 2026-02 --format csv"))["acme"];
    assert_eq!(["to_bytes", "billable_p95_bps", "missing_samples"].map(|it| &nothing[it]), ["", "", "8064"]);
    router.ask("report --month 2026-13").assert_refused(2, &["2026-11"]);
    router.ask("report --timezone Berlin").assert_refused(2, &["Europe/Berlin"]);
    router.ask("report --month last --from today").assert_refused(2, &["--month", "--from"]);
    router.ask("report --account acne").assert_refused(2, &["nearest account is \"acme\""]);
}

#[test]
fn get_gives_an_accounts_two_sides_as_rates_also_of_a_period_counted_in_part() {
    let (mut router, start) = (Billed::new(&[]), second("2026-01-05T00:00:00Z"));
    // 2.1 Mbit/s down and 1 Mbit/s up, for 15 s.
    router.flip(start + 100..start + 115, &[download(3_937_500), upload(1_875_000)]);
    router.stop();
    let get = router.ask("get acme --by account");
    let line = |name: &str| get.success().lines().find(|line| line.starts_with(name)).unwrap_or_default();
    assert!(line("to ").contains("2.10 Mbit/s") && line("from ").contains("1.00 Mbit/s"), "{get:?}");
    assert!(line("in ").is_empty() && get.stderr.contains("adds its download and its upload"), "{get:?}");

    let row = &rows(&router.ask("get acme --by account --format csv"))["acme"];
    let cells = ["to_p95_bps", "from_p95_bps", "in_p95_lower_bps", "in_p95_lower"].map(|name| &row[name]);
    assert_eq!(cells, ["2100000", "1000000", "3100000", "116250000"]);
    let p95 = &from_file(&router.path, "get 203.0.113.1")["usage"]["in"]["p95"];
    assert_eq!(p95["lower_per_second"], 262_500.0);
    let bill = &from_file(&router.path, "report")["accounts"][0];
    assert_eq!(
        json!([bill["billable_p95_bps"], bill["samples"], bill["partial_samples"]]),
        json!([2.1e6, 1, 1])
    );
}

#[test]
fn what_the_counts_cannot_tell_is_said() {
    let (mut router, start) = (Billed::new(&["minutes=1h", "volumes=2h"]), second("2026-01-05T00:00:00Z"));
    for start in (start..start + 4 * 3600).step_by(300) {
        router.flip(start..start + 300, &[download(7500), (OTHER, ACME, 750, &[2, 3])]);
    }
    router.stop();
    let all = router.ask("report --format csv");
    let bill = &rows(&all)["acme"];
    assert_eq!([&bill["to_bytes"], &bill["to_p95_bps"]], ["396000", ""]);
    assert!(all.stderr.contains("only coarser"), "{all:?}");

    let hour = format!("report --format csv --account acme {}", between(start + 3 * 3600..start + 4 * 3600));
    for (flags, bytes, words) in [
        ("", 99_000, ""),
        ("--iface lan0", 99_000, "--direction both adds them"),
        ("--iface lan0 --direction both", 108_000, ""),
        ("--iface wan0 --direction in", 90_000, "unseen"),
    ] {
        let outcome = router.ask(&format!("{hour} {flags}"));
        assert_eq!(rows(&outcome)["acme"]["to_bytes"], bytes.to_string(), "{flags}");
        assert!(
            outcome.stderr.contains(words) && outcome.stderr.is_empty() == words.is_empty(),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_customer_on_two_routers_has_the_percentile_of_the_sums() {
    require!(Need::Root, Clickhouse::NEED, Need::Tool("curl"));
    let namespace = Namespace::new();
    let _server = Clickhouse::start(&namespace, 0, "");
    bills_a_fleet(&namespace);
}

#[test]
fn todays_engine_bills_a_fleet() {
    require!(Need::Root, need_chdb(), Need::Tool("curl"));
    let namespace = Namespace::new();
    with_chdb(&namespace, || bills_a_fleet(&namespace));
}

fn bills_a_fleet(namespace: &Namespace) {
    let start = second("2026-01-05T00:00:00Z");
    let (mut routers, mut sums) = ([Billed::new(&[]), Billed::new(&[])], vec![Vec::new(); 24]);
    for (period, sum) in (0..).zip(&mut sums) {
        let start = start + 300 * period;
        // Their peaks alternate, and the first is down for the last four periods.
        let own = [mixture(start), vec![download(75_000 * (period as u64 % 2)), upload(75)]];
        for (router, packets) in routers.iter_mut().zip(own).skip(usize::from(period >= 20)) {
            router.flip(start..start + 120, &packets[..1]);
            router.flip(start + 120..start + 300, &packets[1..]);
            sum.extend(packets);
        }
    }
    for (router, name) in routers.iter_mut().zip(["one", "two"]) {
        router.stop();
        send_history(namespace, &router.path, name);
    }
    let span = between(start..start + 7200);
    let run = |args: String| {
        Outcome::of(&mut freqmon().command_in(namespace, &format!("{args} --clickhouse {URL}")))
    };
    let ask = |args: &str| run(format!("report {span} {args}"));
    let outcome = ask("--format csv");
    let bills = rows(&outcome);
    assert_eq!(figures(&bills["acme"]), worked_out(&sums, ACME, 0));
    assert_eq!([&bills["acme"]["routers"], &bills["acme"]["partial_samples"]], ["2", "4"]);
    assert!(outcome.stderr.contains("crossed two"), "{outcome:?}");
    // Its only router was silent, which is not an idle customer.
    assert_eq!(figures(&bills[&format!("'{OTHER_NAME}")]), worked_out(&sums[..20], OTHER, 4));
    assert_eq!(rows(&ask("--format csv --account acme"))["acme"], bills["acme"]);
    let own = rows(&routers[0].ask(&format!("report --format csv {span}")));
    assert_eq!(rows(&ask("--format csv --router one"))["acme"], own["acme"]);
    assert!(ask("--format html").success().contains("<svg"));
    let ragged = rows(&run(format!("report --format csv {}", between(start + 600..start + 6600))));
    assert_eq!(figures(&ragged["acme"]), worked_out(&sums[2..22], ACME, 0));

    // The first hour is read from the table of parts, and minutes that were sent twice count once.
    let hours = "SELECT uniqExact(router, minute) FROM freqmon_parts_v1 WHERE notEmpty(five_accounts)";
    assert_eq!(sql(namespace, hours), "2");
    sql(namespace, "SYSTEM STOP MERGES");
    sql(namespace, "INSERT INTO freqmon_minutes_v1 SELECT * FROM freqmon_minutes_v1 WHERE router = 'two'");
    assert_eq!(rows(&ask("--format csv")), bills);
    // As the released version left it: minutes alone.
    sql(namespace, "DROP TABLE freqmon_parts_v1");
    assert_eq!(rows(&ask("--format csv")), bills);
    assert_eq!(rows(&ask("--format csv --account acme"))["acme"], bills["acme"]);
}

#[test]
fn the_page_stands_alone_and_a_customers_has_nothing_of_the_others() {
    let (mut router, start) = (Billed::new(&[]), second("2026-01-05T00:00:00Z"));
    for start in (start..start + 3600).step_by(300).filter(|&it| it != start + 900) {
        router.flip(start..start + 300, &mixture(start));
    }
    router.stop();
    let whole = router.ask("report --format html");
    for words in
        ["<svg", "The link", "203.0.113.1", "Not counted", "=&lt;b&gt;Other &amp; Co", "No top networks"]
    {
        assert!(whole.success().contains(words), "{words}: {}", whole.stdout);
    }
    assert!(["<b>", "<script", "src=", "href=", "url("].iter().all(|it| !whole.stdout.contains(it)));

    let own = router.ask("report --format html --account acme");
    assert!(own.success().contains("report for acme") && own.stdout.contains("billable, "), "{own:?}");
    // Each of the two lines starts anew after the gap.
    let lines = own.stdout.lines().filter(|line| line.contains("stroke-width"));
    assert_eq!(Vec::from_iter(lines.map(|line| line.matches('M').count())), [2, 2]);
    for format in ["html", "json", "table", "csv"] {
        let own = router.ask(&format!("report --format {format} --account acme"));
        let text = own.success().to_owned() + &own.stderr;
        assert!(["Other", "idle", "192.0.2.129", "wan0"].iter().all(|it| !text.contains(it)), "{text}");
    }
}

#[test]
fn a_report_lists_the_incidents_and_a_customers_only_its_own() {
    require!(Need::Root);
    let rule = |by| format!("[[rule]]\nname = 'secret-{by}'\nby = '{by}'\nrate = '1 bit/s'\nclear = '1h'\n");
    let accounts =
        [("acme", Pair::FAR), (OTHER_NAME, Pair::NEAR)].map(|(name, it)| account(name, &[&it.to_string()]));
    let (pair, config) =
        (Pair::new(), ConfigFile::new(accounts.concat() + &["src", "dst", "pair"].map(rule).concat()));
    let history = config.beside("history.db");
    let flags = format!("--by src --by dst --by pair --history {} {}", history.display(), config.flag());
    let daemon = freqmon().daemon(&pair.near, &format!("--iface eth0 --interval 100ms {flags}"));
    Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
    daemon.json_when("report --from -1h", |report| report["incidents"].as_array().unwrap().len() == 3);

    let whole = daemon.ask("report --from -1h --format html");
    for words in
        ["<h2>Incidents", "<rect ", "secret-pair", "dst 192.0.2.1 (=&lt;b&gt;Other", " so far", "142 B"]
    {
        assert!(whole.success().contains(words), "{words}: {}", whole.stdout);
    }
    for format in ["html", "json", "table"] {
        let own = daemon.ask(&format!("report --from -1h --format {format} --account acme"));
        assert!(own.success().contains("192.0.2.2"), "{own:?}");
        assert!(
            ["Other", "secret", "192.0.2.1", "eth0"].iter().all(|it| !own.stdout.contains(it)),
            "{own:?}"
        );
    }
    assert!(daemon.ask("report --from -2h --to -1h").success().contains("No incidents"));
}

#[test]
fn a_capture_is_billed_by_the_time_that_it_covers_and_needs_no_accounts() {
    let config = Billed::new(&[]).config;
    let frame = Packet::udp(REMOTE, ACME).payload(958).frame();
    let records = (0..=10).map(|it| (Duration::from_secs(1_767_571_300 + it), frame.clone()));
    let path = config.beside("capture");
    fs::write(&path, Pcap::default().timed_file(records.collect::<Vec<_>>())).unwrap();
    let ask = |args: &str| freqmon().run(&format!("report -r {} {args}", path.display()));
    let bills = rows(&ask(&format!("--format csv {}", config.flag())));
    assert_eq!(figures(&bills["acme"]), [11_000.0, 0.0, 8800.0, 0.0, 8800.0, 1.0, 0.0]);
    let plain = ask("");
    assert!(
        ["11.0 kB", "Top services", "No accounts"].iter().all(|it| plain.success().contains(it)),
        "{plain:?}"
    );
}

#[test]
fn a_daemon_on_both_sides_of_a_router_bills_a_forwarded_packet_once() {
    require!(Need::Root);
    let (net, config) = (Router::new(), ConfigFile::new(account("acme", &[&Router::CLIENT.to_string()])));
    let history = config.beside("history.db");
    let args =
        format!("--iface lan --iface wan --interval 100ms --history {} {}", history.display(), config.flag());
    let daemon = freqmon().daemon(&net.router, &args);
    let up = Udp::new(Router::CLIENT, Router::SERVER).count(10).send(&net.client);
    let down = Udp::new(Router::SERVER, Router::CLIENT).count(30).send(&net.server);
    for args in ["report", "report --window 1h", "report --from -1h --account acme"] {
        let volumes =
            |report: &Value| json!([report["accounts"][0]["to_bytes"], report["accounts"][0]["from_bytes"]]);
        daemon.json_when(args, |report| volumes(report) == json!([down.bytes, up.bytes]));
    }
    assert!(daemon.ask("report --from yesterday --format html").success().contains("<svg"));
}
