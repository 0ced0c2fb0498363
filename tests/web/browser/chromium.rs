//! Chromium, through chromedriver.

use freqmon_lab::{Namespace, Need, Process, eventually};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Browser, WHAT_IS_SHOWN, ZONE};
use crate::web::send;

const DRIVER: &str = "http://127.0.0.1:9515";

pub struct Chromium<'a> {
    namespace: &'a Namespace,
    session: String,
    _driver: Process,
    _home: TempDir,
}

impl<'a> Chromium<'a> {
    pub fn start(namespace: &'a Namespace) -> Self {
        let home = tempfile::tempdir().unwrap();
        let mut driver = namespace.command_line("chromedriver --port=9515");
        let driver =
            Process::spawn(driver.env("HOME", home.path()).env("TMPDIR", home.path()).env("TZ", ZONE));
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
        crate::web::json(&reply)["value"].take()
    }

    /// A command of the DevTools protocol, which can pose as another device.
    pub fn emulate(&self, command: &str, parameters: Value) {
        self.post("/goog/cdp/execute", json!({"cmd": format!("Emulation.{command}"), "params": parameters}));
    }

    /// The console's errors and warnings since the last call. A breach of the page's policy is one.
    pub fn complaints(&self) -> Vec<Value> {
        let mut all: Vec<Value> =
            serde_json::from_value(self.post("/se/log", json!({"type": "browser"}))).unwrap();
        // On a slow machine the page takes the daemon for hung, and asks this without its token.
        all.retain(|it| !it["message"].as_str().is_some_and(|text| text.contains("/v1/time ")));
        all
    }
}

impl Browser for Chromium<'_> {
    fn open(&self, url: &str) {
        self.post("/url", json!({"url": url}));
    }

    fn execute(&self, script: &str) -> Value {
        self.post("/execute/sync", json!({"script": script, "args": []}))
    }

    fn act(&self, device: Value) {
        self.post("/actions", json!({"actions": [device]}));
    }
}

impl Drop for Chromium<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let script = json!({"script": WHAT_IS_SHOWN, "args": []}).to_string();
            let page = send(self.namespace, "POST", &format!("{}/execute/sync", self.session), &[], &script);
            eprintln!("the page: {:?}", page.map(|it| it.into_body()));
        }
        // Ending the driver alone would leave the browser running.
        let _ = send(self.namespace, "DELETE", &self.session, &[], "");
    }
}
