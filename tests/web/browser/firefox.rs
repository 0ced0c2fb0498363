//! Firefox, through its own Marionette protocol: JSON messages, each after its length and a colon.

use std::cell::RefCell;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use freqmon_lab::{Namespace, PATIENCE, Process, eventually};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Browser, WHAT_IS_SHOWN, ZONE};

const PREFERENCES: &str = r#"
user_pref("network.proxy.type", 0);
user_pref("network.captive-portal-service.enabled", false);
user_pref("network.connectivity-service.enabled", false);
user_pref("network.manage-offline-status", false);
user_pref("browser.newtabpage.enabled", false);
user_pref("dom.ipc.processPrelaunch.enabled", false);
"#;

pub struct Firefox {
    stream: RefCell<BufReader<TcpStream>>,
    _process: Process,
    _home: TempDir,
}

impl Firefox {
    pub fn start(namespace: &Namespace) -> Self {
        let home = tempfile::tempdir().unwrap();
        std::fs::write(home.path().join("user.js"), PREFERENCES).unwrap();
        let mut command = namespace.command_line("firefox-esr --headless --marionette --no-remote --profile");
        command.arg(home.path()).env("HOME", home.path()).env("TMPDIR", home.path()).env("TZ", ZONE);
        let process =
            Process::spawn(command.env("MOZ_HEADLESS_WIDTH", "1280").env("MOZ_HEADLESS_HEIGHT", "900"));
        let stream =
            eventually("Firefox to listen", || namespace.enter(|| TcpStream::connect("127.0.0.1:2828")).ok());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let browser = Self { stream: BufReader::new(stream).into(), _process: process, _home: home };
        browser.receive().expect("a greeting");
        browser.call("WebDriver:NewSession", json!({})).unwrap();
        browser
    }

    fn receive(&self) -> io::Result<Value> {
        let (mut stream, mut digits) = (self.stream.borrow_mut(), Vec::new());
        stream.read_until(b':', &mut digits)?;
        let length =
            String::from_utf8_lossy(&digits).trim_end_matches(':').parse().map_err(io::Error::other)?;
        Ok(serde_json::from_reader(stream.by_ref().take(length))?)
    }

    fn call(&self, command: &str, parameters: Value) -> io::Result<Value> {
        let message = json!([0, 1, command, parameters]).to_string();
        self.stream.borrow_mut().get_mut().write_all(format!("{}:{message}", message.len()).as_bytes())?;
        let mut reply = self.receive()?;
        match reply[2].take() {
            Value::Null => Ok(reply[3]["value"].take()),
            error => Err(io::Error::other(format!("{message}: {}", error["message"]))),
        }
    }
}

impl Browser for Firefox {
    fn open(&self, url: &str) {
        self.call("WebDriver:Navigate", json!({"url": url})).unwrap();
    }

    fn execute(&self, script: &str) -> Value {
        self.call("WebDriver:ExecuteScript", json!({"script": script, "args": []})).unwrap()
    }

    fn act(&self, device: Value) {
        self.call("WebDriver:PerformActions", json!({"actions": [device]})).unwrap();
    }
}

impl Drop for Firefox {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let page = self.call("WebDriver:ExecuteScript", json!({"script": WHAT_IS_SHOWN, "args": []}));
            eprintln!("the page: {page:?}");
        }
    }
}
