//! A daemon's alerts and their actions.

use std::fs;
use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use freqmon_lab::{Count, Need, Pair, Signal, Udp, eventually, require};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde_json::{Value, json};

use super::webhook::Webhook;
use super::{ConfigFile, HOSTILE, LIGHT, label, touchy_rule};
use crate::answer::total;
use crate::freqmon;

fn send(pair: &Pair, from: IpAddr) -> Count {
    Udp::new(from, Pair::NEAR).send(&pair.far)
}

#[test]
fn an_alert_is_logged_listed_posted_again_after_a_failure_and_cleared() {
    require!(Need::Root);
    let pair = Pair::new();
    let hook = Webhook::new(&pair.near);
    let rules = touchy_rule("brief", &(hook.setting() + "clear = 0\ntimeout = \"5m\""))
        + &touchy_rule("lasting", "clear = \"1h\"");
    let daemon = ConfigFile::new(label("far", &["192.0.2.2"]) + &rules).daemon(&pair.near, "--by src");
    assert!(daemon.ask("alerts").success().starts_with("no alerts; the rules are brief, lasting"));

    send(&pair, Pair::FAR);
    let first = hook.next();
    assert!(
        first.head.starts_with("post /hook/secret ") && first.head.contains("application/json"),
        "{}",
        first.head
    );
    let fired = first.answer(503);
    assert_eq!(hook.next().answer(204), fired);
    let fields =
        ["event", "rule", "level", "key", "label", "lower", "upper", "interfaces"].map(|name| &fired[name]);
    assert_eq!(json!(fields), json!(["fired", "brief", "certain", "192.0.2.2", "far", 142, 142, ["eth0"]]));
    let cleared = hook.next().answer(200);
    assert_eq!((&cleared["event"], &cleared["since"]), (&"cleared".into(), &fired["since"]));

    let report = daemon.json_when("alerts", |report| report["actions"][0]["delivered"] == 2);
    assert_eq!(report["alerts"].as_array().unwrap().len(), 1);
    let table = daemon.ask("alerts").stdout;
    assert!(
        ["lasting", "certain, clearing", "192.0.2.2 (far)"].iter().all(|it| table.contains(it)),
        "{table}"
    );
    let log = daemon.log();
    assert!(log.contains("alert brief fired (certain): src 192.0.2.2 (far) on eth0"), "{log}");
    assert!(!(log + &table).contains("secret"));
}

#[test]
fn a_program_gets_the_event_on_its_input_with_no_shell_and_no_capability() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let (events, status) = (file.beside("$(id); a b"), file.beside("status"));
    let copy = |name: &str, from: &str, to: &Path| {
        touchy_rule(
            name,
            &format!(
                "clear = \"1h\"\ntimeout = \"5m\"\nprogram = [\"/bin/dd\", \"status=none\", \"{from}\", \"of={}\"]",
                to.display()
            ),
        )
    };
    let rules = copy("event", "bs=1", &events) + &copy("rights", "if=/proc/self/status", &status);
    file.write(label(HOSTILE.0, &["192.0.2.2"]) + &rules);
    let daemon = file.daemon(&pair.near, "--by src");
    send(&pair, Pair::FAR);
    daemon.json_when("alerts", |report| [0, 1].iter().all(|&it| report["actions"][it]["delivered"] == 1));

    let event: Value = serde_json::from_slice(&fs::read(events).unwrap()).unwrap();
    assert_eq!((&event["event"], &event["key"]), (&"fired".into(), &"192.0.2.2".into()));
    assert!(fs::read_to_string(status).unwrap().contains("CapPrm:\t0000000000000000"));
    for text in [daemon.log(), daemon.ask("alerts").stdout] {
        assert!(text.contains(HOSTILE.1) && !text.contains('\x1b'), "{text}");
    }
}

#[test]
fn stuck_actions_stall_nothing_and_end_with_the_daemon() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let (stuck, working, pid_file) = (Webhook::new(&pair.near), Webhook::new(&pair.near), file.beside("pid"));
    let program = format!("program = [\"/bin/sh\", \"-c\", \"echo $$ >$0; exec sleep 300\", {pid_file:?}]\n");
    let patient = "clear = \"1h\"\ntimeout = \"5m\"";
    file.write(
        touchy_rule("stuck", &(stuck.setting() + &program + patient))
            + &touchy_rule("working", &(working.setting() + patient)),
    );
    let mut daemon = file.daemon(&pair.near, "--by src");

    let talkers = pair.talkers(3);
    for (&talker, count) in talkers.iter().zip(1..) {
        send(&pair, talker);
        assert_eq!(working.next().answer(200)["key"], talker.to_string());
        assert_eq!(total(&daemon.top_after(count, "")).packets, count);
    }
    daemon.json_when("alerts", |report| [0, 1].iter().all(|&it| report["actions"][it]["waiting"] == 3));

    let pid: u32 = eventually("the program", || fs::read_to_string(&pid_file).ok()?.trim().parse().ok());
    let end = daemon.stop(Signal::SIGTERM);
    assert!(end.code == Some(0) && end.stderr.contains("events not delivered: 3"), "{end:?}");
    assert!(!Path::new(&format!("/proc/{pid}")).exists(), "the program outlived the daemon");
}

#[test]
fn an_action_that_takes_too_long_or_fails_is_given_up_and_reported() {
    require!(Need::Root);
    let pair = Pair::new();
    let silent = Webhook::new(&pair.near);
    let slow = silent.setting()
        + "program = [\"/bin/sleep\", \"300\"]\ntimeout = \"200ms\"\nretries = 1\nclear = \"1h\"";
    let broken =
        |path: &str| touchy_rule(path, &format!("program = \"{path}\"\nclear = \"1h\"\ntimeout = \"5m\""));
    let daemon = ConfigFile::new(touchy_rule("slow", &slow) + &broken("/bin/false") + &broken("/nowhere"))
        .daemon(&pair.near, "--by src");
    send(&pair, Pair::FAR);
    let report = daemon.json_when("alerts", |report| (0..4).all(|it| report["actions"][it]["failed"] == 1));
    for (place, cause) in
        ["timeout", "was killed", "exit status: 1", "cannot be started"].into_iter().enumerate()
    {
        assert!(report["actions"][place]["last_error"].as_str().unwrap().contains(cause), "{report}");
    }
}

#[test]
fn a_webhook_gets_its_password_decoded_and_is_tried_again_only_when_that_can_help() {
    require!(Need::Root);
    let pair = Pair::new();
    let hook = Webhook::new(&pair.near);
    let setting =
        format!("webhook = \"http://noc:p%40ss@{}/\"\nclear = \"1h\"\ntimeout = \"5m\"", hook.address());
    let daemon = ConfigFile::new(touchy_rule("any", &setting)).daemon(&pair.near, "--by src");
    let talkers = pair.talkers(2);

    send(&pair, talkers[0]);
    let first = hook.next();
    // "noc:p@ss", in the lower case of the whole head.
    assert!(first.head.contains("authorization: basic bm9jonbac3m=\r"), "{}", first.head);
    let event = first.answer(408);
    let (second, asked_to_wait) = (hook.next(), Instant::now());
    assert_eq!(second.answer_with(429, "retry-after: 2\r\n"), event);
    assert_eq!(hook.next().answer(404), event);
    assert!(asked_to_wait.elapsed() >= Duration::from_secs(2));

    send(&pair, talkers[1]);
    assert_eq!(hook.next().answer(200)["key"], talkers[1].to_string());
    let report = daemon.json_when("alerts", |report| report["actions"][0]["delivered"] == 1);
    assert_eq!(report["actions"][0]["failed"], 1);
}

#[test]
fn webhooks_on_one_host_have_names_of_their_own_that_a_reload_keeps() {
    require!(Need::Root);
    let pair = Pair::new();
    let rule = |paths: &[&str]| {
        let urls: Vec<_> = paths.iter().map(|path| format!("http://127.0.0.1:9/{path}")).collect();
        touchy_rule("any", &format!("webhook = {urls:?}"))
    };
    let file = ConfigFile::new(rule(&["a", "b"]));
    let daemon = file.daemon(&pair.near, "--by src");
    let names = || {
        let report = daemon.json("alerts");
        json!(report["actions"].as_array().unwrap().iter().map(|it| &it["action"]).collect::<Vec<_>>())
    };
    assert_eq!(names(), json!(["webhook 127.0.0.1:9", "webhook 127.0.0.1:9 #2"]));
    file.reload(&daemon, &rule(&["b"]));
    assert_eq!(names(), json!(["webhook 127.0.0.1:9 #2"]));
}

#[test]
fn a_sites_own_authority_is_trusted_once_it_is_named() {
    require!(Need::Root, Need::Tool("openssl"));
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let [ca, ca_key, certificate, key] =
        ["ca", "ca-key", "cert", "key"].map(|it| file.beside(it).display().to_string());
    let request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    pair.near.run(&format!("{request} -subj /CN=site -keyout {ca_key} -out {ca}"));
    pair.near.run(&format!(
        "{request} -subj /CN=hook -keyout {key} -out {certificate} -CA {ca} -CAkey {ca_key} \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
    ));
    let (certificate, key) = (CertificateDer::from_pem_file(certificate), PrivateKeyDer::from_pem_file(key));
    #[allow(deprecated, reason = "ring is the one provider that is built")]
    let tls = rustls::ServerConfig::builder().with_no_client_auth();
    let tls = Arc::new(tls.with_single_cert(vec![certificate.unwrap()], key.unwrap()).unwrap());
    let listener = pair.near.enter(|| TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("https://{}/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for socket in listener.incoming().take(3) {
            let connection = rustls::ServerConnection::new(tls.clone()).unwrap();
            let mut stream = rustls::StreamOwned::new(connection, socket.unwrap());
            if stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").is_ok() {
                let _ = stream.read_to_end(&mut Vec::new());
            }
        }
    });

    let rule = touchy_rule("any", &format!("webhook = \"{url}\"\nclear = \"1h\"\nretries = 0"));
    for (setting, variable, outcome) in [
        (format!("webhook-ca = {ca:?}\n"), None, "delivered"),
        (String::new(), Some(&ca), "delivered"),
        (String::new(), None, "failed"),
    ] {
        file.write(setting + &rule);
        let mut run = freqmon().command_in(&pair.near, &format!("run {LIGHT} --by src {}", file.flag()));
        run.envs(variable.map(|path| ("SSL_CERT_FILE", path)));
        let daemon = freqmon().daemon_from(run);
        send(&pair, Pair::FAR);
        let report = daemon.json_when("alerts", |report| report["actions"][0][outcome] == 1);
        assert_eq!(
            report["actions"][0]["last_error"].to_string().contains("--webhook-ca"),
            outcome == "failed"
        );
    }
}
