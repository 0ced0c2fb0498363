//! Firefox, and a router with two interfaces and no history behind a proxy's path.

use freqmon_lab::{Need, Pair, Signal, Udp, require, veth};

use super::{KEYS, capture, download, open_at};
use crate::web::Site;
use crate::web::browser::{Browser, ENTER, Firefox, HOME};
use crate::web::proxy::Proxy;

#[test]
fn it_works_in_firefox_behind_a_proxy_and_without_history() {
    require!(Need::Root, Need::Tool("firefox-esr"));
    let (pair, [near, far]) = (Pair::new(), [1, 2].map(|host| [198, 51, 100, host].into()));
    veth([(&pair.near, "eth1", &[near]), (&pair.far, "eth1", &[far])]);
    let mut site = Site::on(pair, "--iface eth1", "");
    site.daemon.top_after(Udp::new(far, near).count(5).send(&site.pair.far).packets, "");
    site.play(2);
    let _proxy = Proxy::start(&site.pair.near);
    let browser = Firefox::start(&site.pair.near);

    open_at(&browser, Proxy::URL, "window=all");
    browser.wait_for_texts(KEYS, &["192.0.2.10", "192.0.2.11", "198.51.100.2"]);
    browser.wait_for_words("#notices", "busy 192.0.2.1 at");
    browser.wait_for_texts("#overview .link .value", &["eth0", "eth1"]);
    assert_eq!(download(&browser, "src").lines().count(), 1 + 3);
    browser.choose("and", "iface");
    browser.click(&format!("{KEYS} a"), "eth1");
    browser.wait_for_texts(KEYS, &["198.51.100.2 iface eth1"]);

    browser.evaluate("all('#chart')[0].focus()");
    browser.press(&format!("{HOME}{ENTER}"));
    browser.wait_for_address("&to=20");
    browser.wait_for_texts("#status", &["History"]);
    browser.click("#results button", "Undo the zoom");
    browser.wait_for_address("window=all");
    browser.click("[name=window][value=past]", "");
    browser.wait_for_words("#footnotes", "The daemon keeps no history");
    assert!(!browser.texts("main")[0].contains("--"));

    site.daemon.stop(Signal::SIGTERM).success();
    browser.wait_for_words("#problem", "The daemon does not answer");
    capture::leads_from_the_chart_to_the_filter(&site.pair.near, &browser);
}
