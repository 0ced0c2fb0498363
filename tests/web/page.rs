//! The page in a real browser. Starting one is slow, so one test takes it through everything.

use freqmon_lab::{Need, Pair, Signal, Udp, require};
use serde_json::json;

use super::browser::{Browser, ENTER, HOME, RIGHT};
use super::{LABEL, ORIGIN, Site, TOKEN};
use crate::answer::{keys, rows};

const KEYS: &str = "#rows tbody .key a";

fn open(browser: &Browser, query: &str) {
    browser.open(&format!("{}/?{query}", ORIGIN.replace("//", &format!("//operator:{TOKEN}@"))));
}

#[test]
fn an_operator_can_read_and_work_the_page() {
    require!(Need::Root, Need::Tool("chromium"), Need::Tool("chromedriver"));
    let mut site = Site::start("--filter 1 --history FOLDER/history");
    Udp::new(Pair::FAR_V6, Pair::NEAR_V6).ports(50123, Udp::DISCARD).count(300).send(&site.pair.far);
    site.play(100);
    let browser = Browser::start(&site.pair.near);

    shows_the_answer_of_top(&site, &browser);
    rounds_bounds_outwards(&browser);
    follows_the_keyboard_and_the_address(&browser);
    is_light_or_dark(&browser);
    fits_a_phone(&browser);
    let hosts = "[...new Set(performance.getEntriesByType('resource').map((it) => new URL(it.name).origin))]";
    assert_eq!(browser.evaluate(hosts), json!([ORIGIN]));
    assert_eq!(browser.complaints(), json!([]));

    open(&browser, "by=%3Cb%3Ecolour");
    browser.wait_for_words("#problem", "unknown key \"<b>colour\"");

    open(&browser, "window=all");
    browser.wait_for_words(KEYS, "192.0.2.10");
    site.daemon.stop(Signal::SIGTERM).success();
    browser.wait_for_words("#problem", "The daemon does not answer");
    browser.wait_for_words("#results.stale", "192.0.2.10");
    site.daemon.restart();
    Udp::new(Pair::FAR, Pair::NEAR).send(&site.pair.far);
    browser.wait_for_texts(KEYS, &["192.0.2.2"]);
    browser.wait_for_texts("#problem p, .stale", &[""; 0]);
    reaches_back_over_the_restart(&browser);
}

fn reaches_back_over_the_restart(browser: &Browser) {
    browser.tab_to("[name=window]");
    browser.press(RIGHT);
    browser.wait_for_words(KEYS, "192.0.2.10");
    browser.wait_for_words("#footnotes", "Nothing is stored for");
    assert_eq!(browser.evaluate("location.search"), "?by=src&metric=bytes&from=-1h");
    assert!(browser.evaluate("all('#chart .colour-0')[0].getBBox().height").as_f64() > Some(0.0));

    browser.tab_to("[name=peak]");
    browser.press(" ");
    browser.wait_for_texts("#chart .peak", &[""]);

    open(browser, "from=2020-01-05&to=2020-01-06");
    browser.wait_for_words("#covered", "Nothing has been counted");
    open(browser, "from=soon");
    browser.wait_for_words("#problem", "soon");
}

fn shows_the_answer_of_top(site: &Site, browser: &Browser) {
    open(browser, "window=all");
    let top = site.daemon.json("top --window all");
    browser.wait_for_texts(KEYS, &keys(&top));
    let exact: Vec<bool> = rows(&top).iter().map(|row| row["lower"] == row["upper"]).collect();
    let shown = browser.texts("#rows tbody .bounds");
    assert_eq!(shown.iter().map(|text| text == "exact").collect::<Vec<_>>(), exact, "{shown:?}");
    assert_eq!(browser.texts("#rows tbody td:last-child")[0], "142 kB");
    browser.wait_for_words("#rows tfoot", "Everything else");
    browser.wait_for_words("#footnotes", "No other source had more than");
    browser.wait_for_words("#notices", "busy 192.0.2.1 at");

    assert_eq!(browser.texts("#rows .tag"), [LABEL]);
    assert_eq!(browser.evaluate("all('main img').length"), 0);
    let drawn = "all('#chart .band').filter((it) => it.getBBox().height > 0)";
    assert_eq!(
        browser.evaluate(&format!("new Set({drawn}.map((it) => getComputedStyle(it).fill)).size")),
        8 + 1
    );
}

fn rounds_bounds_outwards(browser: &Browser) {
    let ranges = "import(location.origin + '/units.js').then(({range}) => \
                  [[1239, 1241], [999999, 1000001], [0, 1000], [7, 7]].map(([lower, upper]) => \
                  range({lower, upper}, 'bytes', 8)))";
    assert_eq!(
        browser.evaluate(ranges),
        json!(["1.23 – 1.25 kbit/s", "999 kbit/s – 1.01 Mbit/s", "≤ 1.00 kbit/s", "exact"])
    );
}

fn follows_the_keyboard_and_the_address(browser: &Browser) {
    browser.tab_to("[name=by]");
    browser.press("d");
    browser.wait_for_texts(KEYS, &["192.0.2.1", "2001:db8::1"]);
    browser.tab_to("[name=metric]");
    browser.press(RIGHT);
    browser.wait_for_texts("#title", &["dst by packets on eth0, in and out"]);
    assert_eq!(browser.evaluate("location.search"), "?window=all&by=dst&metric=packets");

    browser.tab_to("#chart");
    browser.press(HOME);
    browser.wait_for_texts("#readout .key", &["192.0.2.1", "2001:db8::1", "Everything else"]);

    browser.tab_to(KEYS);
    browser.press(ENTER);
    browser.wait_for_texts(KEYS, &["192.0.2.1"]);
    browser.wait_for_words("code", "freqmon top --iface eth0 --only dst=192.0.2.1 --by proto+sport --for 5s");
    browser.press("p");
    browser.wait_for_texts("#pulse", &["Paused"]);
    browser.evaluate("history.back()");
    browser.wait_for_texts(KEYS, &["192.0.2.1", "2001:db8::1"]);

    open(browser, "by=flow&metric=packets&window=15m");
    browser.wait_for_words(KEYS, "[2001:db8::2]:50123 → [2001:db8::1]:9 udp");
    let chosen = browser.evaluate("all('[name=by], input:checked').map((it) => it.value)");
    assert_eq!(chosen, json!(["flow", "packets", "15m"]));
}

fn is_light_or_dark(browser: &Browser) {
    let is_dark =
        || browser.evaluate("Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)) < 50");
    for (scheme, dark) in [("light", false), ("dark", true)] {
        browser.emulate(
            "setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
        assert_eq!(is_dark(), dark);
    }
    browser.tab_to("#theme");
    browser.press(ENTER);
    assert_eq!(is_dark(), false);
}

fn fits_a_phone(browser: &Browser) {
    browser.emulate(
        "setDeviceMetricsOverride",
        json!({"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": true}),
    );
    browser.wait_for_texts("#rows .extra", &[""; 0]);
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);
    assert_eq!(browser.texts("#rows tbody .bounds").len(), 10);
}
