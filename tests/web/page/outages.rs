//! What an open page does when its daemon hangs, stops, or comes back with another token.

use std::path::Path;

use freqmon_lab::{Daemon, Pair, Signal, Udp};

use super::{KEYS, NOTHING, open};
use crate::web::browser::Browser;

pub fn are_plain_to_see(daemon: &mut Daemon, pair: &Pair, browser: &impl Browser) {
    // A past view asks for nothing more by itself.
    open(browser, "by=src&from=-1h");
    browser.wait_for_words(KEYS, "192.0.2.10");
    browser.wait_for_words("#notices", "at");
    daemon.signal(Signal::SIGSTOP);
    browser.wait_for_words("#problem", "The daemon does not answer");
    browser.wait_for_words("#results.stale", "192.0.2.10");
    browser.wait_for_words("#notices.stale", "at");
    browser.choose("by", "dst");
    daemon.signal(Signal::SIGCONT);
    browser.wait_for_texts(KEYS, &["192.0.2.1", "2001:db8::1"]);

    open(browser, "by=src&window=all");
    browser.wait_for_words(KEYS, "192.0.2.10");
    // A hold ends by itself, so it is made anew until it has been seen.
    let select = "getSelection().isCollapsed ? getSelection().selectAllChildren(all('#rows a')[0]) : getSelection().empty()";
    browser.wait_until(&format!("all('#held').length > 0 || void ({select})"));
    daemon.stop(Signal::SIGTERM).success();
    browser.wait_for_texts("#status", &["Not connected"]);
    browser.choose("by", "flow");
    daemon.restart();
    Udp::new(Pair::FAR, Pair::NEAR).ports(50000, Udp::DISCARD).send(&pair.far);
    browser.wait_for_texts(KEYS, &["192.0.2.2:50000 → 192.0.2.1:9 udp"]);
    browser.wait_for_texts("#problem .notice, .stale, #held", NOTHING);
}

pub fn a_new_token_is_asked_for(daemon: &mut Daemon, folder: &Path, browser: &impl Browser) {
    open(browser, "window=all");
    browser.wait_for_words(KEYS, "192.0.2.2");
    daemon.stop(Signal::SIGTERM).success();
    std::fs::write(folder.join("token"), "another-token-of-the-tests").unwrap();
    daemon.restart();
    browser.wait_for_words("#problem", "The token is no longer accepted");
    browser.wait_for_words("#results.stale", "192.0.2.2");
}
