//! `/metrics`, read as text.

use std::fs::{self, File};
use std::process::Command;

use freqmon_lab::{Count, Namespace, Need, Outcome, Pair, Udp, packet, require, veth};

use super::{ORIGIN, STORAGE, Site, send};
use crate::freqmon;

#[track_caller]
fn value(metrics: &str, series: &str) -> f64 {
    let value = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("no {series} in\n{metrics}")).parse().unwrap()
}

fn count(metrics: &str, start: &str) -> usize {
    metrics.lines().filter(|line| line.starts_with(start)).count()
}

#[test]
fn the_metrics_are_well_formed_and_true() {
    require!(Need::Root, Need::Tool("promtool"), Need::Tool("curl"));
    let site = Site::start(STORAGE);
    let stray = site.pair.far.send_frames("eth0", &[packet::ethernet(0x88b5, &[0; 50])]);
    let sent = site.play(100);
    let all = stray + sent.values().copied().sum::<Count>();
    site.daemon.top_after(all.packets, "");
    let metrics = site.text("/metrics?window=all");

    let file = site.folder.path().join("metrics");
    fs::write(&file, &metrics).unwrap();
    Outcome::of(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(file).unwrap()))
        .success();
    let manual = include_str!("../../docs/reference.md");
    for name in metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(
            manual.contains(&format!("`{}`", name.replace("packets", "bytes"))),
            "{name} is not in the manual"
        );
    }

    let labels = r#"interface="eth0",direction="in""#;
    for (series, expected) in [
        (format!("freqmon_bytes_total{{{labels}}}"), all.bytes),
        (format!("freqmon_packets_total{{{labels}}}"), all.packets),
        (format!("freqmon_skipped_bytes_total{{{labels},reason=\"not_ip\"}}"), stray.bytes),
        (format!("freqmon_interface_counting{{{labels}}}"), 1),
        ("freqmon_history_ok".into(), 1),
        (r#"freqmon_bytes_total{interface="eth0",direction="out"}"#.into(), 0),
    ] {
        assert_eq!(value(&metrics, &series), expected as f64, "{series}");
    }

    // A flip may come between two views, but never between the series of one.
    let view = format!("{labels},view=\"src\"");
    let seconds = value(&metrics, &format!("freqmon_window_seconds{{{view},metric=\"bytes\"}}"));
    let bytes = |name: &str, labels: &str| {
        (value(&metrics, &format!("freqmon_{name}_bytes_per_second{{{view}{labels}}}")) * seconds).round()
            as u64
    };
    assert_eq!(bytes("window", ""), all.bytes);
    assert_eq!(count(&metrics, &format!("freqmon_top_bytes_per_second{{{view},")), 10);
    for (key, truth) in &sent {
        let label = if key == "192.0.2.10" { r#",label="<img src=x> \"R&D\" \\ é""# } else { "" };
        let labels = format!(",key=\"{key}\"{label}");
        let [lower, upper] = match metrics.contains(&format!("bytes_per_second{{{view},key=\"{key}\"")) {
            true => [bytes("top_lower", &labels), bytes("top_upper", &labels)],
            false => [0, bytes("unlisted_max", "")],
        };
        assert!((lower..=upper).contains(&truth.bytes), "{key} sent {truth:?}, not {lower} to {upper}");
    }

    let few = site.text("/metrics?window=all&k=2&by=src&metric=packets");
    assert_eq!([count(&few, "freqmon_top_packets"), count(&few, "freqmon_top_bytes")], [2, 0]);
    for query in ["k=101", "k=all", "over=1%25", "from=-1h", "by=dport"] {
        assert_eq!(site.get(&format!("/metrics?{query}")).status(), 400, "{query}");
    }
    let mut curl = Command::new("curl");
    curl.args(["--disable", "--silent", "--fail", "--unix-socket"]).arg(site.daemon.socket());
    assert_eq!(value(Outcome::of(curl.arg("http://localhost/metrics")).success(), "freqmon_ready"), 1.0);
}

#[test]
fn many_interfaces_share_the_cap_and_an_odd_name_stays_a_label() {
    require!(Need::Root);
    let (near, far) = (Namespace::new(), Namespace::new());
    veth([(&near, "a\"b", &[Pair::NEAR]), (&far, "eth0", &[Pair::FAR])]);
    let absent: String = (0..2).map(|number| format!(" --iface absent{number}")).collect();
    let views: String = (25..=32).map(|length| format!(" --by src/{length}")).collect();
    let daemon =
        freqmon().daemon(&near, &format!("--iface a\"b{absent}{views} --wait --counters 4 --listen 9464"));
    let sent = Udp::new(Pair::FAR, Pair::NEAR).count(3).send(&far);
    daemon.top_after(sent.packets, "");
    let metrics = send(&near, "GET", &format!("{ORIGIN}/metrics?k=100"), &[], "").unwrap();
    assert_eq!(value(metrics.body(), "freqmon_top_limit"), f64::from(3000 / (3 * 2 * 16)));
    assert_eq!(value(metrics.body(), r#"freqmon_packets_total{interface="a\"b",direction="in"}"#), 3.0);
    assert_eq!(
        value(metrics.body(), r#"freqmon_interface_counting{interface="absent0",direction="in"}"#),
        0.0
    );
}
