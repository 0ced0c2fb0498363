//! `freqmon serve`, and TLS there and in `run`.

use std::fs;
use std::net::TcpStream;
use std::path::Path;

use freqmon_lab::{Namespace, Need, Outcome, Packet, Pair, Process, capture, eventually, require};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::{ORIGIN, Site, TOKEN, send};
use crate::freqmon;

pub(super) fn serve(namespace: &Namespace, args: &str) -> Process {
    let server = Process::spawn(&mut freqmon().command_in(namespace, &format!("serve {args}")));
    server.wait_for_log("the page is at");
    server
}

#[track_caller]
fn get(namespace: &Namespace, url: &str, status: u16) -> Value {
    let reply = send(namespace, "GET", url, &[], "").unwrap();
    assert_eq!(reply.status(), status, "{url}: {}", reply.body());
    super::json(&reply)
}

/// Three packets from one source and one from another.
fn write_capture(folder: &Path) -> String {
    let frames =
        [Pair::FAR, Pair::FAR, Pair::FAR, Pair::NEAR].map(|src| Packet::udp(src, Pair::NEAR).frame());
    fs::write(folder.join("four.pcap"), capture::pcap(frames)).unwrap();
    folder.join("four.pcap").display().to_string()
}

#[test]
fn a_capture_is_served_as_top_answers_it() {
    require!(Need::Root);
    let (namespace, folder) = (Namespace::new(), tempfile::tempdir().unwrap());
    let path = write_capture(folder.path());
    let mut server = serve(&namespace, &format!("-r {path}"));
    let ask = |path: &str, status| get(&namespace, &format!("{ORIGIN}{path}"), status);

    let top = freqmon().run(&format!("top -r {path} --by src --format json")).json();
    assert_eq!((&top["total"]["packets"], &top["rows"]), (&json!(4), &ask("/v1/top?by=src", 200)["rows"]));
    assert_eq!(ask("/v1/series?window=1m", 200)["answer"]["total"], top["total"]);
    // The capture marks no direction, which the command refuses too.
    let marked = freqmon().run(&format!("top -r {path} --direction out"));
    let reply = send(&namespace, "GET", &format!("{ORIGIN}/v1/top?direction=out"), &[], "").unwrap();
    assert!(marked.code != Some(0) && reply.status() != 200, "{marked:?} {reply:?}");

    assert_eq!(ask("/v1/status", 200)["source"], json!({"kind": "files", "name": path, "ends": true}));
    assert_eq!(ask("/v1/alerts?k=5", 200)["alerts"], json!([]));
    assert!(ask("/v1/top?router=edge", 400)["error"].as_str().unwrap().contains("router"));
    assert!(send(&namespace, "GET", ORIGIN, &[], "").unwrap().body().contains("<title>"));
    server.signal(Signal::SIGHUP);
    ask("/v1/reset", 404);
    assert_eq!(server.stop(Signal::SIGTERM).code, Some(0));
}

#[test]
fn a_daemon_and_its_history_are_served_by_another_process() {
    require!(Need::Root);
    let mut site = Site::start("--history FOLDER/history");
    site.play(5);
    let expected = site.json("/v1/top?window=all");
    let of_socket =
        serve(&site.pair.near, &format!("--listen 9465 --socket {}", site.daemon.socket().display()));
    let ask = |port: u16, path: &str, status| {
        get(&site.pair.near, &format!("http://127.0.0.1:{port}{path}"), status)
    };
    assert_eq!(ask(9465, "/v1/top?window=all", 200)["rows"], expected["rows"]);
    ask(9465, "/v1/top?k=many", 400);
    let incident =
        eventually("an incident", || ask(9465, "/v1/incidents?k=1", 200)["incidents"].get(0).cloned());
    let explain = format!("/v1/explain?incident={}&format=", incident["id"].as_str().unwrap());
    assert!(ask(9465, &format!("{explain}all"), 200)["formats"]["nft"].is_string());
    let text = send(&site.pair.near, "GET", &format!("http://127.0.0.1:9465{explain}nft"), &[], "").unwrap();
    assert_eq!(text.status(), 200, "{text:?}");
    ask(9465, "/v1/explain?incident=000000000000", 400);
    assert_eq!(
        send(&site.pair.near, "POST", "http://127.0.0.1:9465/v1/reset", &[], "").unwrap().status(),
        405
    );
    drop(of_socket);

    // A clean stop writes the unfinished minute.
    site.daemon.stop(Signal::SIGTERM).success();
    let _of_file =
        serve(&site.pair.near, &format!("--listen 9466 --history {}/history", site.folder.path().display()));
    assert_eq!(ask(9466, "/v1/top", 200)["total"], expected["total"]);
    assert_eq!(ask(9466, "/v1/status", 200)["sources"], json!(["eth0"]));
}

#[test]
fn what_cannot_be_served_is_refused_at_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let (path, at) = (write_capture(folder.path()), folder.path().display());
    fs::write(folder.path().join("text"), "neither a capture nor a key").unwrap();
    for (args, code, words) in [
        (format!("-r {path} --listen 192.0.2.1:9464"), 2, "--token-file"),
        (format!("-r {path} --from -1h"), 2, "each request"),
        ("-r -".into(), 2, "pipe"),
        (format!("-r {at}/text"), 1, "text"),
        (format!("--history {at}/absent"), 1, "absent"),
        (format!("--socket {at}/absent"), 1, "no daemon"),
        (format!("-r {path} --tls-cert {at}/text --tls-key {at}/text"), 1, "no certificate"),
        (format!("-r {path} --tls-cert {at}/text"), 2, "--tls-key"),
    ] {
        freqmon().run(&format!("serve {args}")).assert_refused(code, &[words]);
    }
}

#[test]
fn tls_is_verified_by_curl_and_sighup_replaces_the_certificate() {
    require!(Need::Root, Need::Tool("openssl"), Need::Tool("curl"));
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let at = folder.path().display();
    for name in ["old", "new"] {
        pair.near.run(&format!(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
             -keyout {at}/{name}.key -out {at}/{name}.cert -addext subjectAltName=IP:127.0.0.1"
        ));
    }
    let install =
        |name: &str, kind: &str| fs::copy(format!("{at}/{name}.{kind}"), format!("{at}/{kind}")).unwrap();
    fs::write(folder.path().join("token"), TOKEN).unwrap();
    let curl = |trusted: &str| {
        let line = format!(
            "curl --disable --silent --fail --noproxy * --cacert {at}/{trusted}.cert --user noc:{TOKEN} \
             https://127.0.0.1:9464/v1/status"
        );
        Outcome::of(&mut pair.near.command_line(&line))
    };
    let port = format!("--listen 9464 --token-file {at}/token --tls-cert {at}/cert --tls-key {at}/key");
    let capture = write_capture(folder.path());
    for command in
        [format!("serve -r {capture}"), format!("run --iface eth0 --counters 8 --socket {at}/socket")]
    {
        _ = (install("old", "cert"), install("old", "key"));
        let server = Process::spawn(&mut freqmon().command_in(&pair.near, &format!("{command} {port}")));
        server.wait_for_log("https://127.0.0.1:9464/");
        // A client that never begins its handshake keeps no other waiting.
        let _silent = pair.near.enter(|| TcpStream::connect("127.0.0.1:9464").unwrap());
        assert_eq!(curl("old").json()["schema"], 1);
        assert!(get(&pair.near, ORIGIN, 400)["error"].as_str().unwrap().contains("https://"));

        install("new", "cert");
        server.signal(Signal::SIGHUP);
        server.wait_for_log("the old certificate stays");
        assert_eq!([curl("old").code, curl("new").code], [Some(0), Some(60)]);
        install("new", "key");
        server.signal(Signal::SIGHUP);
        server.wait_for_log("reloaded the certificate");
        assert_eq!([curl("old").code, curl("new").code], [Some(60), Some(0)]);
    }
}
