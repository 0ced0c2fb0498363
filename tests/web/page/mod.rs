//! The page in real browsers. Starting one is slow, so each test takes it through many steps.

mod capture;
mod fleet;
mod outages;
mod proxied;
mod router;
mod text;

use super::browser::Browser;
use super::{ORIGIN, TOKEN};

const KEYS: &str = "#rows tbody .key .value";
const NOTHING: &[&str] = &[];

fn open_at(browser: &impl Browser, url: &str, query: &str) {
    browser.open(&format!("{}/?{query}", url.replace("//", &format!("//operator:{TOKEN}@"))));
}

fn open(browser: &impl Browser, query: &str) {
    open_at(browser, ORIGIN, query);
}

/// Presses a CSV button, and gives the file that it makes.
#[track_caller]
fn download(browser: &impl Browser, name: &str) -> String {
    browser.evaluate("void (URL.createObjectURL = (blob) => ((document.saved = blob), '#'))");
    browser.evaluate("void (HTMLAnchorElement.prototype.click = () => {})");
    browser.click(&format!("[aria-label='Download {name} as CSV']"), "CSV");
    browser.evaluate("void delete HTMLAnchorElement.prototype.click");
    browser.evaluate("document.saved.text()").as_str().unwrap().into()
}
