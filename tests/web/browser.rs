//! Chromium, driven through chromedriver's WebDriver protocol.

use std::fmt::Debug;

use freqmon_lab::{Namespace, Need, Process, eventually};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::send;

const DRIVER: &str = "http://127.0.0.1:9515";

// WebDriver's codes for keys.
pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const HOME: &str = "\u{e011}";
pub const RIGHT: &str = "\u{e014}";

pub struct Browser<'a> {
    namespace: &'a Namespace,
    session: String,
    _driver: Process,
    _home: TempDir,
}

impl<'a> Browser<'a> {
    pub fn start(namespace: &'a Namespace) -> Self {
        let home = tempfile::tempdir().unwrap();
        let mut driver = namespace.command_line("chromedriver --port=9515");
        let driver = Process::spawn(driver.env("HOME", home.path()).env("TMPDIR", home.path()));
        eventually("chromedriver", || send(namespace, "GET", &format!("{DRIVER}/status"), &[], "").ok());

        let mut flags: Vec<&str> = "--headless --disable-gpu --disable-quic --no-first-run --no-proxy-server \
                                    --disable-background-networking --disable-component-update --disable-sync \
                                    --disable-dev-shm-usage --window-size=1280,900"
            .split_whitespace()
            .collect();
        // Chromium does not start as root with its sandbox.
        flags.extend(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
        let capabilities = json!({
            "goog:chromeOptions": {"binary": Need::find("chromium"), "args": flags},
            "goog:loggingPrefs": {"browser": "WARNING"},
        });
        let mut browser =
            Self { namespace, session: format!("{DRIVER}/session"), _driver: driver, _home: home };
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": capabilities}}));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    #[track_caller]
    fn post(&self, command: &str, body: Value) -> Value {
        let reply =
            send(self.namespace, "POST", &format!("{}{command}", self.session), &[], &body.to_string());
        let reply = reply.unwrap();
        assert_eq!(reply.status(), 200, "{command} {body}: {:.500}", reply.body());
        super::json(&reply)["value"].take()
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({"url": url}));
    }

    /// The value of a JavaScript expression, in which `all(selector)` is an array of elements.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        let script = format!("const all = (it) => [...document.querySelectorAll(it)]; return {expression}");
        self.post("/execute/sync", json!({"script": script, "args": []}))
    }

    /// The text that a reader sees in each element.
    #[track_caller]
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let texts =
            format!("all({selector:?}).filter((it) => it.checkVisibility()).map((it) => it.innerText ?? '')");
        serde_json::from_value(self.evaluate(&texts)).unwrap()
    }

    #[track_caller]
    pub fn wait_for_texts(&self, selector: &str, expected: &[impl AsRef<str> + Debug]) {
        let matches = || self.texts(selector).iter().eq(expected.iter().map(AsRef::as_ref));
        eventually(&format!("{expected:?} in {selector}"), || matches().then_some(()));
    }

    #[track_caller]
    pub fn wait_for_words(&self, selector: &str, words: &str) {
        let what = format!("{words:?} in {selector}");
        eventually(&what, || self.texts(selector).iter().any(|text| text.contains(words)).then_some(()));
    }

    /// Types into whatever has the focus.
    pub fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|it| json!({"type": it, "value": key})));
        let keyboard = json!({"type": "key", "id": "keyboard", "actions": strokes.collect::<Value>()});
        self.post("/actions", json!({"actions": [keyboard]}));
    }

    /// Presses Tab until the focus is on such an element.
    #[track_caller]
    pub fn tab_to(&self, selector: &str) {
        let arrives = |_| {
            self.press(TAB);
            self.evaluate(&format!("document.activeElement.matches({selector:?})")) == true
        };
        assert!((0..60).any(arrives), "the keyboard cannot reach {selector}");
    }

    /// A command of the DevTools protocol, which can pose as another device.
    pub fn emulate(&self, command: &str, parameters: Value) {
        self.post("/goog/cdp/execute", json!({"cmd": format!("Emulation.{command}"), "params": parameters}));
    }

    /// The console's errors and warnings since the last call. A breach of the page's policy is one.
    pub fn complaints(&self) -> Value {
        self.post("/se/log", json!({"type": "browser"}))
    }
}

impl Drop for Browser<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let script =
                json!({"script": "return location.search + '\\n' + document.body.innerText", "args": []});
            let page = send(
                self.namespace,
                "POST",
                &format!("{}/execute/sync", self.session),
                &[],
                &script.to_string(),
            );
            eprintln!("the page: {:?}", page.map(|it| it.into_body()));
        }
        // Ending the driver alone would leave the browser running.
        let _ = send(self.namespace, "DELETE", &self.session, &[], "");
    }
}
