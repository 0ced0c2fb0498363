//! A capture of a flood, whose times and figures are the same in every run.

use freqmon_lab::flood::{self, FLOODS, Scene, TRANSFERS};
use freqmon_lab::{Namespace, Outcome};

use super::KEYS;
use crate::freqmon;
use crate::web::browser::Browser;
use crate::web::serve::serve;

/// It begins at 2026-01-05T12:00:00Z, which is 07:00 for the browser.
pub fn leads_from_the_chart_to_the_filter(namespace: &Namespace, browser: &impl Browser) {
    let kind = |title| FLOODS.iter().chain(TRANSFERS).find(|it| it.title == title).unwrap();
    let scene =
        Scene::default().with(kind("download"), 600, 0.0..60.0, 1).with(kind("NTP"), 3000, 40.0..60.0, 2);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, flood::pcap(scene.all())).unwrap();
    let _server = serve(namespace, &format!("--listen 9470 -r {}", file.path().display()));

    browser.open("http://127.0.0.1:9470/?by=dst");
    browser.wait_for_words("#covered", "2026-01-05 07:00:00 – 07:0");
    browser.drag("#chart", 0.8, 0.95);
    browser.wait_for_words("#covered", "2026-01-05 07:00:4");
    browser.wait_for_address("from=2026-01-05T12:00:4");
    browser.enter("from", "07:00:10");
    browser.wait_for_address("from=2026-01-05T12:00:10Z");
    browser.enter("to", "2026-01-05 07:00:30 EST");
    browser.wait_for_words("#covered", "2026-01-05 07:00:10 – 07:00:30 EST");
    browser.choose("zone", "UTC");
    browser.wait_for_words("#covered", "2026-01-05 12:00:10 – 12:00:30 UTC");
    browser.evaluate("history.go(-3)");
    browser.wait_for_words("#covered", "2026-01-05 12:00:00 – 12:0");

    browser.choose("by", "proto");
    browser.wait_for_texts(KEYS, &["udp", "tcp"]);
    browser.enter("match", "dst host 198.51.100.7 and not port 123");
    browser.wait_for_texts(".chip .value", &["dst host 198.51.100.7", "not port 123"]);
    browser.wait_for_texts(KEYS, &["tcp"]);
    browser.click("[aria-label='Remove not port 123']", "");
    browser.wait_for_texts(KEYS, &["udp", "tcp"]);

    browser.click("#results a", "Explain this traffic");
    browser.wait_for_texts("#title", &["NTP reflection to 198.51.100.7"]);
    browser.wait_for_words("[data-key=filter] .facts", "0 of the target's");
    for format in ["nft", "tcpdump", "bird", "exabgp"] {
        browser.click(&format!("[name=format][value={format}]"), "");
        let printed = Outcome::of(freqmon().command(&format!("explain --format {format}")).arg(file.path()));
        assert_eq!(browser.texts(".format pre"), [printed.success().trim()]);
    }
    browser.evaluate("void document.addEventListener('copy', () => (document.copied = `${getSelection()}`))");
    browser.evaluate("all('.format button')[0].focus()");
    browser.press(" ");
    browser.wait_until("document.copied?.includes('source-port')");
}
