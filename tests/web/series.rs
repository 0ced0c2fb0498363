//! `/v1/series`, which the chart is drawn from.

use freqmon_lab::{Count, Need, Pair, Udp, eventually, require};

use super::{LABEL, Site, json};
use crate::answer::{assert_bounds_hold, keys, number, total};

#[test]
fn the_points_add_up_to_the_traffic_and_their_bounds_hold() {
    require!(Need::Root);
    // Sixty intervals must outlast the test, or the chart falls back to whole minutes.
    let site = Site::start("--interval 1s --history FOLDER/history");
    let mut sent = site.play(100);
    let later = Udp::new(Pair::FAR, Pair::NEAR).count(700).send(&site.pair.far);
    sent.insert(Pair::FAR.to_string(), later);
    let all: Count = sent.values().copied().sum();
    site.daemon.top_after(all.packets, "");

    let series = site.json("/v1/series?window=all&k=3");
    let (answer, points) = (&series["answer"], series["points"].as_array().unwrap());
    assert_eq!(keys(answer), ["192.0.2.10", "192.0.2.2", "192.0.2.11"]);
    assert_eq!(answer["rows"][0]["label"], LABEL);
    assert_bounds_hold(answer, &sent);
    assert_eq!(points.iter().map(total).sum::<Count>(), all);
    assert!(
        points.len() > 1
            && points.is_sorted_by_key(|it| it["end"].as_str().map(|it| it.parse::<jiff::Timestamp>().ok()))
    );
    for point in points {
        let estimates: u64 =
            point["values"].as_array().unwrap().iter().map(|it| number(&it["estimate"])).sum();
        assert_eq!(number(&point["remainder"]), total(point).bytes.saturating_sub(estimates), "{point}");
    }
    for (index, key) in keys(answer).into_iter().enumerate() {
        let sum = |bound| points.iter().map(|point| number(&point["values"][index][bound])).sum();
        assert!([sum("lower"), sent[key].bytes, sum("upper")].is_sorted(), "{key} in {series}");
    }
    let stored = eventually("the history", || {
        Some(site.json("/v1/series?from=-1h&k=3")).filter(|it| total(&it["answer"]) == all)
    });
    assert_bounds_hold(&stored["answer"], &sent);
    assert_eq!(stored["points"].as_array().unwrap().iter().map(total).sum::<Count>(), all);
    assert_eq!(keys(&site.json("/v1/series?value=192.0.2.99")["answer"]), ["192.0.2.99"]);

    for (query, word) in [
        ("k=101", "100"),
        ("peak=1", "/v1/top"),
        ("prefixes=dst", "dst/24"),
        ("by=dport&certain=true", "--by"),
    ] {
        let refusal = site.get(&format!("/v1/series?{query}"));
        assert!(
            refusal.status() == 400 && json(&refusal)["error"].as_str().unwrap().contains(word),
            "{refusal:?}"
        );
    }
}

#[test]
fn a_recent_span_is_answered_by_the_interval_without_a_history() {
    require!(Need::Root);
    let site = Site::start("--interval 2s");
    site.play(1);
    let between = site.json("/v1/top?window=all")["window"]["end"].as_str().unwrap().to_owned();
    let later = Udp::new(Pair::FAR, Pair::NEAR).count(7).send(&site.pair.far);
    site.daemon.top_after(1000 + later.packets, "");

    for view in ["src", "src&match=udp"] {
        let after = site.json(&format!("/v1/top?by={view}&recent=true&from={between}"));
        assert_eq!((keys(&after), total(&after)), (vec!["192.0.2.2"], later));
    }
    let before = site.json(&format!("/v1/top?recent=true&from=-1h&to={between}"));
    assert_eq!(keys(&before), ["192.0.2.10"]);
    assert!(before["warnings"][0].as_str().unwrap().contains("no history"), "{before}");
    for query in ["from=-1m", "recent=true&from=-3h&to=-2h"] {
        assert_eq!(site.get(&format!("/v1/top?{query}")).status(), 400, "{query}");
    }

    // What a filter leaves out is no part of the chart.
    let filtered = site.json("/v1/series?window=all&only=src=192.0.2.2");
    assert!(filtered["points"].as_array().unwrap().iter().all(|point| point["remainder"] == 0), "{filtered}");
}
