//! One router with a history, in Chromium.

use freqmon_lab::{Need, Pair, Udp, require};
use serde_json::json;

use super::{KEYS, NOTHING, download, open, outages, text};
use crate::answer::{keys, rows};
use crate::web::browser::{Browser, Chromium, ENTER, HOME, RIGHT};
use crate::web::{LABEL, ORIGIN, Site};

const CONFIG: &str = "[[label]]\nname = '=acme'\nprefixes = ['2001:db8::2/128']\naccount = true\n\
                      [[rule]]\nname = 'talker'\nby = 'src'\nrate = '4 kbit/s'\nclear = '1h'";
const FLOW: &str = "[2001:db8::2]:50123 → [2001:db8::1]:9 udp";

#[test]
fn an_operator_can_read_and_work_the_page() {
    require!(Need::Root, Need::Tool("chromium"), Need::Tool("chromedriver"));
    let mut site = Site::on(Pair::new(), "--filter 1 --history FOLDER/history", CONFIG);
    let of_account =
        Udp::new(Pair::FAR_V6, Pair::NEAR_V6).ports(50123, Udp::DISCARD).count(300).send(&site.pair.far);
    site.daemon.top_after(of_account.packets, "");
    site.play(100);
    let browser = Chromium::start(&site.pair.near);

    shows_the_answer_of_top(&site, &browser);
    text::is_read_and_written_correctly(&browser);
    follows_the_keyboard_and_the_address(&browser);
    looks_up_one_key(&browser);
    lists_and_opens_alerts(&site, &browser);
    is_light_or_dark(&browser);
    fits_a_phone(&browser, of_account.bytes);
    let hosts = "[...new Set(performance.getEntriesByType('resource').map((it) => new URL(it.name).origin))]";
    assert_eq!(browser.evaluate(hosts), json!([ORIGIN]));
    assert_eq!(json!(browser.complaints()), json!([]));

    open(&browser, "by=%3Cb%3Ecolour");
    browser.wait_for_words("#problem", "key \"<b>colour\"");
    outages::are_plain_to_see(&mut site.daemon, &site.pair, &browser);
    reaches_back_over_the_restart(&browser);
    outages::a_new_token_is_asked_for(&mut site.daemon, site.folder.path(), &browser);
}

fn shows_the_answer_of_top(site: &Site, browser: &Chromium) {
    open(browser, "window=all");
    let top = site.daemon.json("top --window all");
    browser.wait_for_texts(KEYS, &keys(&top));
    let exact: Vec<bool> = rows(&top).iter().map(|row| row["lower"] == row["upper"]).collect();
    let shown = browser.texts("#rows tbody .bounds");
    assert_eq!(shown.iter().map(|text| text == "exact").collect::<Vec<_>>(), exact, "{shown:?}");
    assert_eq!(browser.texts("#rows tbody .volume")[0], "142 kB");
    browser.wait_for_words("#rows tfoot", "Everything else");
    browser.wait_for_words("#footnotes", "No other source had more than");

    assert_eq!(browser.texts("#rows .tag"), [LABEL, "=acme"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length"), 0);
    let with_long_label = "(all('#rows .tag')[0].firstChild.data = 'long '.repeat(60), all('#rows')[0])";
    let fits = format!("{with_long_label}.offsetWidth < all('#results')[0].offsetWidth");
    assert_eq!(browser.evaluate(&fits), true);
    let drawn = "all('#chart .band').filter((it) => it.getBBox().height > 0)";
    let colours = browser.evaluate(&format!("new Set({drawn}.map((it) => getComputedStyle(it).fill)).size"));
    assert_eq!(colours, 8 + 1);
    let csv = download(browser, "src");
    assert!(csv.starts_with("key,src,label,metric,estimate,") && csv.contains(",'=acme,bytes,"), "{csv}");
    assert_eq!(csv.lines().count(), 1 + 10);

    browser.wait_for_texts("#overview h3", &["Link", "Your hosts", "Services", "Source networks"]);
    browser.wait_for_words("#overview .link", "of 10.0 Gbit/s");
    browser.wait_for_words("#overview [data-key=host] tbody", "192.0.2.1");
    assert_eq!(browser.texts("#covered .badge, [data-key=service] .badge"), ["Certain", "≈ Sampled"]);
}

fn follows_the_keyboard_and_the_address(browser: &Chromium) {
    browser.evaluate("all('[name=by]')[0].focus()");
    browser.press("d");
    browser.wait_for_texts(KEYS, &["192.0.2.1", "2001:db8::1"]);
    browser.tab_to("[name=metric]");
    browser.press(RIGHT);
    browser.wait_for_texts("#title", &["dst by packets on eth0, in and out"]);
    assert_eq!(browser.evaluate("location.search"), "?window=all&by=dst&metric=packets");

    browser.tab_to("#chart");
    browser.press(HOME);
    browser.wait_for_texts("#readout .key", &["192.0.2.1", "2001:db8::1", "Everything else"]);

    browser.tab_to("#rows [data-key='2001:db8::1'] a");
    browser.press(ENTER);
    browser.wait_for_texts("#title", &["dst 2001:db8::1 by packets on eth0, in and out"]);
    browser.wait_for_texts(".chip .value", &["dst=2001:db8::1"]);
    let shares = browser.texts("#figures div:last-child dd, #rows .share span");
    assert!(shares[0] == shares[1] && shares[0] != "100.0%", "{shares:?}");
    browser.press("P");
    browser.wait_for_texts("#status", &["Paused"]);
    browser.choose("by", "sport");
    browser.wait_for_texts(KEYS, &["port 50123"]);
    browser.wait_for_texts("#covered .badge", &["≈ Sampled"]);
    browser.evaluate("history.back()");
    browser.click("#footnotes a", "Back to the top keys");
    browser.wait_for_texts(KEYS, &["192.0.2.1", "2001:db8::1"]);
    assert_eq!(browser.evaluate("document.activeElement.id"), "title");
}

fn looks_up_one_key(browser: &Chromium) {
    open(browser, "by=flow&metric=packets&window=15m&peak=false");
    browser.wait_for_words(KEYS, FLOW);
    let chosen = "[...document.querySelectorAll('[name=by], input:checked')].map((it) => it.value)";
    assert_eq!(browser.evaluate(chosen), json!(["flow", "packets", "15m"]));
    browser.enter("value", FLOW);
    browser.wait_for_texts(KEYS, &[FLOW]);
    browser.choose("by", "src");
    browser.wait_for_texts(KEYS, &["2001:db8::2"]);

    open(browser, "by=src&value=192.0.2.1&window=all");
    browser.choose("by", "dst");
    browser.wait_for_words("#title", "dst 192.0.2.1 by");
    browser.choose("by", "dst prefixes");
    browser.wait_for_texts(KEYS, &["192.0.2.0/24"]);
    // As its × does.
    browser.evaluate("all('[name=value]').map((it) => (it.value = '', it.dispatchEvent(new Event('input', {bubbles: true}))))");
    browser.wait_for_words("#title", "dst prefixes by");
}

fn lists_and_opens_alerts(site: &Site, browser: &Chromium) {
    let standing = site.json("/v1/alerts")["alerts"].as_array().unwrap().len();
    assert!(standing > 4);
    browser.wait_until("all('#notices .alert').length === 3");
    browser.click("#notices a", "List all");
    browser.wait_until(&format!("all('#alerts tbody tr').length >= {standing}"));
    browser.click("#alerts [data-key='busy 192.0.2.1'] a", "busy");
    browser.wait_for_texts("#title", &["busy: 192.0.2.1"]);
    browser.wait_for_address("?incident=");
    browser.wait_for_words("#covered", "Ongoing");
    browser.wait_for_words("h3", "Vectors");
    browser.click("#results a", "Show the traffic");
    browser.wait_for_words("#title", "dst 192.0.2.1 by bytes");
}

fn is_light_or_dark(browser: &Chromium) {
    let is_dark =
        || browser.evaluate("Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)) < 50");
    for (scheme, dark) in [("light", false), ("dark", true)] {
        browser.emulate(
            "setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
        assert_eq!(is_dark(), dark);
    }
    browser.click("#theme", "");
    assert_eq!(is_dark(), false);
}

fn fits_a_phone(browser: &Chromium, account_bytes: u64) {
    let phone = json!({"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": true});
    browser.emulate("setDeviceMetricsOverride", phone);
    open(browser, "by=flow&window=all");
    browser.wait_for_words(KEYS, FLOW);
    assert_eq!(browser.texts("#rows .extra"), NOTHING);
    assert_eq!(browser.texts("#rows tbody :is(.bounds, .volume)").len(), 2 * 10);
    browser.evaluate("all('#chart')[0].focus()");
    browser.press(HOME);
    browser.wait_until("all('#readout')[0]?.getBoundingClientRect().top >= all('#chart svg')[0].getBoundingClientRect().bottom");
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);

    let exact = format!("{},{:03} bytes", account_bytes / 1000, account_bytes % 1000);
    open(browser, "by=account&window=all");
    browser.wait_for_texts("#rows tbody :is(.side, .volume)", &["0 bytes", &exact, &exact]);
    // Not "this month", which may have just begun.
    open(browser, "page=accounts&from=-1h");
    browser.click("#rows a", "=acme");
    browser.wait_for_words("[data-key=bill]", &exact);
    browser.wait_for_words("[data-key=bill]", "five-minute sample");
    browser.wait_for_words("[data-key=bill] .caution", "too short for a fair percentile");
    browser.wait_for_words("#chart .rule-label", "95th from");
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);
    let report = "fetch(new URL(all('[aria-label$=HTML]')[0].getAttribute('href'), location.origin)).then((it) => it.text())";
    assert!(browser.evaluate(report).as_str().unwrap().contains("=acme"));
    browser.emulate("clearDeviceMetricsOverride", json!({}));
}

fn reaches_back_over_the_restart(browser: &Chromium) {
    browser.choose("by", "src");
    browser.evaluate("all('[name=window]:checked')[0].focus()");
    browser.press(RIGHT);
    browser.wait_for_words(KEYS, "192.0.2.10");
    browser.wait_for_words("#footnotes", "Nothing is stored for");
    browser.wait_until(r"/from=[\d-]+T[\d:]+Z&to=[\d-]+T[\d:]+Z/.test(location.search)");
    assert!(browser.evaluate("all('#chart .band')[0].getBBox().height").as_f64() > Some(0.0));

    browser.tab_to("[name=peak]");
    browser.press(" ");
    browser.wait_for_texts("#chart .peak", &[""]);
    browser.wait_for_words("#title", "the busiest minute, 20");

    open(browser, "from=2020-01-05&to=2020-01-06");
    browser.wait_for_words("#covered", "Nothing has been counted");
    assert_eq!(browser.texts(".guarantee"), NOTHING);
    browser.choose("period", "Last month");
    browser.wait_until(r"/from=[\d-]+01T0[45]:00:00Z&to=[\d-]+01T0[45]:00:00Z/.test(location.search)");
    open(browser, "from=soon");
    browser.wait_for_words("#problem", "soon");
}
