//! The page's functions from text to text, called in the browser.

use serde_json::{Value, json};

use crate::web::browser::Browser;

/// `function` is given the module's exports as `it`, and each input as `x`.
#[track_caller]
fn check(browser: &impl Browser, module: &str, function: &str, cases: Value) {
    let [inputs, expected] =
        [0, 1].map(|side| Value::from_iter(cases.as_array().unwrap().iter().map(|it| it[side].clone())));
    let call = format!("import(location.origin + '/{module}').then((it) => {inputs}.map((x) => {function}))");
    assert_eq!(browser.evaluate(&call), expected, "{function}");
}

pub fn is_read_and_written_correctly(browser: &impl Browser) {
    let outwards = json!([
        [[1239, 1241], "1.23 – 1.25 kbit/s"],
        [[999999, 1000001], "999 kbit/s – 1.01 Mbit/s"],
        [[0, 1000], "≤ 1.00 kbit/s"],
        [[7, 7], "exact"],
    ]);
    check(browser, "base/units.js", "it.range({lower: x[0], upper: x[1]}, 'bytes', 8)", outwards);

    let parts = json!([
        ["udp and not (port 53 or port 123)", ["udp", "not (port 53 or port 123)"]],
        ["src and dst net 10 && tcp", ["src and dst net 10", "tcp"]],
        ["port 80 and not 443", ["port 80 and not 443"]],
        ["udp and port 53 or icmp", ["udp and port 53 or icmp"]],
    ]);
    check(browser, "model/filter.js", "it.conjuncts(x)", parts);

    let keys = json!([
        [["192.0.2.7:123 -> 192.0.2.1:9 udp", "flow"], "192.0.2.7,192.0.2.1,123,9,udp"],
        [["192.0.2.7:0 → 192.0.2.1:0 icmp", "flow"], "192.0.2.7,192.0.2.1,0,0,icmp"],
        [["192.0.2.7, 192.0.2.1", "pair"], "192.0.2.7,192.0.2.1"],
        [["port 53 → 192.0.2.1 ttl 64", "dst+ttl+sport"], "192.0.2.1,53,64"],
        [["AS64500", "src-as"], "AS64500"],
        [["Smith, Sons", "account"], "Smith, Sons"],
    ]);
    check(browser, "model/follow.js", "Object.values(it.readKey(...x)).join()", keys);

    let followed = json!([
        [["by=src", "192.0.2.7:123 → 192.0.2.1:9 udp"], "flow 192.0.2.7,192.0.2.1,123,9,udp"],
        [["by=src", "192.0.2.7:123 -> 192.0.2.1:9 udp"], "flow 192.0.2.7,192.0.2.1,123,9,udp"],
        [["by=flow", "192.0.2.7:123 → 192.0.2.1:9 udp to acme"], "flow 192.0.2.7,192.0.2.1,123,9,udp"],
        [["by=src", "192.0.2.7 acme"], "src 192.0.2.7"],
        [["by=src", "fe80::1 fe80::2"], "pair fe80::1,fe80::2"],
        [["by=dst", "2001:db8::/48"], "dst/16/48 2001:db8::/48"],
        [["by=dst/24", "2001:db8::/56"], "dst/24/56 2001:db8::/56"],
        [["prefixes=src", "192.0.2.128/25"], "src/25 192.0.2.128/25"],
        [["prefixes=src", "192.0.2.7"], "src/24 192.0.2.7"],
    ]);
    let key = "it.followedKey(new URLSearchParams(x.join('&value=')), {views: []})";
    check(browser, "model/follow.js", &format!("Object.values({key}).slice(0, 2).join(' ')"), followed);

    let labels = json!([["? → acme", "to acme"], ["acme → ?, https", "from acme, https"], ["why?", "why?"]]);
    check(browser, "widgets/keys.js", "it.tag({label: x}).textContent", labels);

    let sentences = json!([
        ["--from 2026-01-05T12:00:00Z is in the future", "From 2026-01-05 07:00:00 EST is in the future. "],
        ["lan is not watched. `freqmon run --iface lan` adds it", "lan is not watched. "],
        ["only the latest are known: start it with --history FILE", "Only the latest are known. "],
    ]);
    check(browser, "widgets/messages.js", "it.message(x)[0]", sentences);

    let alert = |rule, minute, share| {
        json!({"rule": rule, "since": format!("2026-01-05T12:0{minute}:00Z"), "estimate": share, "total": 100,
               "over": true, "level": "certain"})
    };
    let alerts = [alert("old", 1, 2), alert("worst", 2, 90), alert("later", 3, 1), alert("newest", 4, 1)];
    let order = json!([[alerts, ["worst", "newest", "later", "old"]]]);
    check(browser, "model/alerts.js", "it.ranked(x).map((alert) => alert.rule)", order);

    let incident = |rule, metric, rate| json!({"rule": rule, "metric": metric, "rates": [rate, null]});
    let open = [("flood", "bytes", 900), ("syn", "packets", 5), ("old", "bytes", 8), ("new", "bytes", 7)];
    let open = open.map(|(rule, metric, rate)| incident(rule, metric, rate));
    let order = json!([[open, ["flood", "syn", "new", "old"]]]);
    check(browser, "model/alerts.js", "it.rankedIncidents(x).map((incident) => incident.rule)", order);
}
