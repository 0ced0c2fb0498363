//! `freqmon serve` over ClickHouse, in Chromium.

use freqmon_lab::clickhouse::{Clickhouse, URL};
use freqmon_lab::{Namespace, Need, require};
use freqmon_summary::answer::Direction;

use super::{KEYS, capture, download};
use crate::history::fleet::send;
use crate::history::simulated::{MINUTE, Simulated, host, time};
use crate::web::ORIGIN;
use crate::web::browser::{Browser, Chromium};
use crate::web::serve::serve;

#[test]
fn a_fleet_is_split_by_router_and_the_silent_are_named() {
    require!(Need::Root, Need::Tool("chromium"), Need::Tool("chromedriver"), Clickhouse::NEED);
    let namespace = Namespace::new();
    let _clickhouse = Clickhouse::start(&namespace, 0, "");
    let now = jiff::Timestamp::now().duration_since(time(0)).as_secs() / MINUTE;
    // Minutes that are yet to come keep the first from falling silent on a slow machine.
    for (name, number, minutes) in [("edge-1", 1, now - 2..now + 15), ("edge-2", 2, now - 22..now - 20)] {
        let mut router = Simulated::new(&[], None);
        for start in minutes.map(|minute| minute * MINUTE) {
            let traffic = vec![(host(number), 10u64.pow(5 - 2 * u32::from(number)))];
            router.flip(start..start + MINUTE, &[("eth0", Direction::In, traffic)]);
        }
        router.stop();
        send(&namespace, &router, name);
    }
    let _server = serve(&namespace, &format!("--clickhouse {URL}"));
    let browser = Chromium::start(&namespace);

    browser.open(ORIGIN);
    browser.wait_for_texts(KEYS, &["192.0.2.1", "192.0.2.2"]);
    browser.choose("and", "router");
    browser.wait_for_texts(KEYS, &["192.0.2.1 router edge-1", "192.0.2.2 router edge-2"]);
    browser.click("#routers summary", "all");
    browser.click("[name=router][value=edge-2]", "");
    browser.wait_for_texts(KEYS, &["192.0.2.2 router edge-2"]);

    browser.wait_for_words("#notices", "1 router silent edge-2");
    browser.click("#notices a", "List the routers");
    browser.wait_for_texts("#rows tbody :is(.value, .badge)", &["edge-2", "Silent", "edge-1", "Sending"]);
    browser.wait_for_words("#rows", "Silent since");
    assert!(download(&browser, "routers").contains(",silent\r\n"));

    capture::leads_from_the_chart_to_the_filter(&namespace, &browser);
}
