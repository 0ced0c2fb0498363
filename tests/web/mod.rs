//! The page, the API and the metrics on a TCP port.
//!
//! Servers and clients all run inside a namespace with no way out, so each test has its own fixed ports.

mod browser;
mod guard;
mod metrics;
mod openapi;
mod page;
mod prometheus;
mod proxy;
mod series;
mod serve;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use freqmon_lab::{Count, Daemon, Namespace, PATIENCE, Pair, Udp};
use serde_json::Value;
use tempfile::TempDir;
use ureq::http::{Request, Response};

use crate::answer::{Counts, counts};
use crate::freqmon;

/// Nothing listens at this ClickHouse, so the daemon has a failure to report.
const STORAGE: &str = "--history FOLDER/history --clickhouse http://127.0.0.1:8123";
const ORIGIN: &str = "http://127.0.0.1:9464";
const TOKEN: &str = "a-token-that-only-tests-use";
/// It must stay text in a page and in a metric's label.
const LABEL: &str = r#"<img src=x> "R&D" \ é"#;

/// Any status is a reply; only the lack of one is an error.
fn send(
    from: &Namespace,
    method: &str,
    url: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Result<Response<String>, ureq::Error> {
    let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
    let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
    let request = Request::builder().method(method).uri(url);
    let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
    from.enter(|| {
        let reply =
            if body.is_empty() { agent.run(request.body(())?) } else { agent.run(request.body(body)?) };
        let (head, mut body) = reply?.into_parts();
        Ok(Response::from_parts(head, body.read_to_string()?))
    })
}

#[track_caller]
fn json(reply: &Response<String>) -> Value {
    serde_json::from_str(reply.body()).unwrap_or_else(|error| panic!("{error} in {reply:?}"))
}

/// A daemon that listens at [`ORIGIN`] with [`TOKEN`]. It has a label for 192.0.2.10, and a rule that any
/// traffic sets off.
struct Site {
    daemon: Daemon,
    pair: Pair,
    folder: TempDir,
}

impl Site {
    /// `FOLDER` in `args` stands for the site's own.
    #[track_caller]
    fn start(args: &str) -> Self {
        Self::on(Pair::new(), args, "")
    }

    /// With `more` in its configuration.
    #[track_caller]
    fn on(pair: Pair, args: &str, more: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (token, config) = (folder.path().join("token"), folder.path().join("freqmon.toml"));
        // As an editor on another system would save it.
        fs::write(&token, format!("\u{feff}{TOKEN}\r\n")).unwrap();
        fs::set_permissions(&token, Permissions::from_mode(0o600)).unwrap();
        let rule =
            "[[rule]]\nname = 'busy'\nby = 'dst'\nrate = '1 bit/s'\nclear = '1h'\nprogram = ['/bin/true']";
        let rule = if args.contains("--algorithm") { "" } else { rule };
        fs::write(
            &config,
            format!("[[label]]\nname = '{LABEL}'\nprefixes = ['192.0.2.10/32']\n{rule}\n{more}"),
        )
        .unwrap();
        let usual = [("--listen", "127.0.0.1:9464"), ("--interval", "200ms")].into_iter();
        let usual: String = usual
            .filter(|(flag, _)| !args.contains(flag))
            .map(|(flag, value)| format!(" {flag} {value}"))
            .collect();
        let args = format!(
            "--iface eth0 --counters 32{usual} --token-file FOLDER/token --config FOLDER/freqmon.toml {args}"
        );
        let daemon = freqmon().daemon(&pair.near, &args.replace("FOLDER", folder.path().to_str().unwrap()));
        Self { daemon, pair, folder }
    }

    #[track_caller]
    fn get(&self, path: &str) -> Response<String> {
        let headers = [("authorization", &*format!("Bearer {TOKEN}"))];
        send(&self.pair.near, "GET", &format!("{ORIGIN}{path}"), &headers, "").unwrap()
    }

    #[track_caller]
    fn text(&self, path: &str) -> String {
        let reply = self.get(path);
        assert_eq!(reply.status(), 200, "{path}: {}", reply.body());
        reply.into_body()
    }

    #[track_caller]
    fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.text(path)).unwrap()
    }

    /// Sends from 192.0.2.10 and up, less from each than from the last, and waits until all is counted.
    fn play(&self, talkers: u8) -> Counts {
        let before = Count::of(&self.daemon.json("top --window all")["total"]);
        let sent = counts(self.pair.talkers(talkers).into_iter().zip(1..).map(|(source, rank)| {
            (source, Udp::new(source, Pair::NEAR).count(1000 / rank).send(&self.pair.far))
        }));
        self.daemon.top_after((before + sent.values().copied().sum()).packets, "");
        sent
    }
}
