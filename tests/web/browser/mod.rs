//! Real browsers, driven by WebDriver's commands.

mod chromium;
mod firefox;

use std::fmt::Debug;

pub use chromium::Chromium;
pub use firefox::Firefox;
use freqmon_lab::eventually;
use serde_json::{Value, json};

/// That of both browsers, so that it is not the daemon's.
const ZONE: &str = "America/New_York";
const WHAT_IS_SHOWN: &str = "return location.search + '\\n' + document.body.innerText";

// WebDriver's codes for keys.
pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const HOME: &str = "\u{e011}";
pub const RIGHT: &str = "\u{e014}";

pub trait Browser {
    fn open(&self, url: &str);
    fn execute(&self, script: &str) -> Value;
    /// Performs the actions of one input device.
    fn act(&self, device: Value);

    /// The value of a JavaScript expression, in which `all(selector)` is an array of the visible elements.
    #[track_caller]
    fn evaluate(&self, expression: &str) -> Value {
        let all =
            "(selector) => [...document.querySelectorAll(selector)].filter((it) => it.checkVisibility())";
        self.execute(&format!("const all = {all}; return {expression}"))
    }

    #[track_caller]
    fn wait_until(&self, condition: &str) {
        eventually(condition, || (self.evaluate(&format!("Boolean({condition})")) == true).then_some(()));
    }

    /// The text that a reader sees in each element.
    #[track_caller]
    fn texts(&self, selector: &str) -> Vec<String> {
        let texts = format!("all({selector:?}).map((it) => (it.innerText ?? it.textContent).trim())");
        serde_json::from_value(self.evaluate(&texts)).unwrap()
    }

    #[track_caller]
    fn wait_for_texts(&self, selector: &str, expected: &[impl AsRef<str> + Debug]) {
        let matches = || self.texts(selector).iter().eq(expected.iter().map(AsRef::as_ref));
        eventually(&format!("{expected:?} in {selector}"), || matches().then_some(()));
    }

    #[track_caller]
    fn wait_for_words(&self, selector: &str, words: &str) {
        let what = format!("{words:?} in {selector}");
        eventually(&what, || self.texts(selector).iter().any(|text| text.contains(words)).then_some(()));
    }

    #[track_caller]
    fn wait_for_address(&self, part: &str) {
        self.wait_until(&format!("decodeURIComponent(location.search).includes({part:?})"));
    }

    /// By script, since a pointer would miss when a notice moves the page.
    #[track_caller]
    fn click(&self, selector: &str, text: &str) {
        let matches = format!("all({selector:?}).filter((it) => it.innerText.includes({text:?}))");
        self.wait_until(&format!("{matches}.some((it) => (it.focus(), it.click(), true))"));
    }

    #[track_caller]
    fn choose(&self, menu: &str, value: &str) {
        let menus = format!("all('select[name={menu}]:has([value=\"{value}\"])')");
        let choose =
            format!("it.value = {value:?}, it.dispatchEvent(new Event('change', {{bubbles: true}}))");
        self.wait_until(&format!("{menus}.some((it) => ({choose}))"));
    }

    /// Types into whatever has the focus.
    fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|it| json!({"type": it, "value": key})));
        self.act(json!({"type": "key", "id": "keyboard", "actions": strokes.collect::<Value>()}));
    }

    /// Replaces the text of a field, and presses Enter.
    #[track_caller]
    fn enter(&self, field: &str, text: &str) {
        self.wait_until(&format!("all('input[name={field}]').some((it) => (it.focus(), it.select(), true))"));
        self.press(&format!("{text}{ENTER}"));
    }

    /// Presses Tab until the focus is on such an element.
    #[track_caller]
    fn tab_to(&self, selector: &str) {
        let arrives = |_| {
            self.press(TAB);
            self.evaluate(&format!("document.activeElement.matches({selector:?})")) == true
        };
        assert!((0..150).any(arrives), "the keyboard cannot reach {selector}");
    }

    /// Drags the mouse between two fractions of an element's width.
    #[track_caller]
    fn drag(&self, selector: &str, from: f64, to: f64) {
        let frame = self.evaluate(&format!("all({selector:?})[0].getBoundingClientRect().toJSON()"));
        let [x, y, width, height] = ["x", "y", "width", "height"].map(|it| frame[it].as_f64().unwrap());
        let at = |part: f64| json!({"type": "pointerMove", "x": (x + part * width) as u32, "y": (y + height / 2.0) as u32});
        let [down, up] = ["pointerDown", "pointerUp"].map(|it| json!({"type": it, "button": 0}));
        self.act(json!({"type": "pointer", "id": "mouse", "actions": [at(from), down, at(to), up]}));
    }
}
