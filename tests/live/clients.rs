//! The HTTP API on the Unix socket, and clients that misbehave on it.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use freqmon_lab::{Daemon, Need, Outcome, PATIENCE, Pair, eventually, require};
use serde_json::Value;

use super::{counted, send_ten, wait_for_flips, watch};
use crate::answer::total;

fn connect(daemon: &Daemon) -> UnixStream {
    let stream = UnixStream::connect(daemon.socket()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// All that the daemon says before it hangs up, which it must.
fn reply(mut stream: UnixStream) -> String {
    let mut reply = Vec::new();
    if let Err(error) = stream.read_to_end(&mut reply) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8_lossy(&reply).into()
}

pub(super) fn exchange(daemon: &Daemon, request: &[u8]) -> String {
    let mut stream = connect(daemon);
    // The daemon may hang up before it has read it all.
    let _ = stream.write_all(request);
    reply(stream)
}

pub(super) fn request(method_and_path: &str) -> Vec<u8> {
    format!("{method_and_path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").into()
}

#[test]
fn curl_gets_the_same_documents_as_the_commands() {
    require!(Need::Root, Need::Tool("curl"));
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0 --by src --by src/24+dport");
    let sent = send_ten(&pair);
    counted(&daemon, sent, "");
    let curl = |path: &str| -> Value {
        let mut curl = Command::new("curl");
        curl.args(["--disable", "--silent", "--show-error", "--fail", "--unix-socket"]).arg(daemon.socket());
        Outcome::of(curl.arg(format!("http://localhost{path}"))).json()
    };
    for (path, command) in [
        ("/v1/top?by=src&metric=bytes&window=all&k=10", "top"),
        ("/v1/top?by=src%2F24%2Bdport&window=all&over=1%25", "top --by src/24+dport --over 1%"),
        // As a person types it, where `+` would mean a space.
        ("/v1/top?by=src/24+dport&window=all", "top --by src/24+dport"),
        ("/v1/get?value=192.0.2.2&window=all", "get 192.0.2.2"),
    ] {
        let document = curl(path);
        assert_eq!(total(&document), sent);
        assert_eq!(document["rows"], daemon.json(&format!("{command} --window all"))["rows"], "{path}");
    }
    assert_eq!(curl("/v1/status")["interfaces"][0]["name"], "eth0");
}

#[test]
fn a_wrong_request_gets_its_status_and_leaves_the_daemon_answering() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    for (request, status, word) in [
        (request("GET /v1/top?by=colour"), "400", "colour"),
        (request("GET /v1/top?k=-1"), "400", "-1"),
        (request("GET /v1/top?widow=all"), "400", "widow"),
        (request("GET /v1/top?window=99999999999999999999y"), "400", "window"),
        (request("GET /v1/top?by=%ff%00"), "400", ""),
        (request("GET /v1/get"), "400", "value"),
        (request("GET /v2/top"), "404", ""),
        (request("DELETE /v1/top"), "405", ""),
        (request(&format!("GET /v1/top?by={}", "a".repeat(1 << 20))), "4", ""),
        (b"\x16\x03\x01 not HTTP\r\n\r\n".to_vec(), "400", ""),
    ] {
        let reply = exchange(&daemon, &request);
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")) && reply.contains(word), "{reply}");
    }
    counted(&daemon, send_ten(&pair), "");
}

#[test]
fn slow_and_deaf_clients_stall_no_flip_and_are_dropped_in_the_end() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    let descriptors = daemon.open_descriptors();

    let silent = connect(&daemon);
    let mut unfinished = connect(&daemon);
    unfinished.write_all(b"GET /v1/top HTTP/1.1\r\nHost: loc").unwrap();
    // It asks for more than a socket holds, and reads none of it.
    let mut deaf = connect(&daemon);
    deaf.write_all(&b"GET /v1/status HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(1000)).unwrap();
    for _ in 0..20 {
        connect(&daemon).write_all(&request("GET /v1/top")).unwrap();
    }

    counted(&daemon, send_ten(&pair), "");
    wait_for_flips(&daemon, 5);
    for stream in [silent, unfinished] {
        assert!(!reply(stream).contains("200 OK"));
    }
    eventually("every client to be dropped", || (daemon.open_descriptors() <= descriptors).then_some(()));
}

#[test]
fn a_crowd_of_clients_is_held_to_the_limit_and_loses_no_packet() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    let descriptors = daemon.open_descriptors();
    let crowd: Vec<_> = (0..400).map(|_| connect(&daemon)).collect();
    let sent = send_ten(&pair);
    eventually("the crowd to be let in", || (daemon.open_descriptors() > descriptors + 10).then_some(()));
    std::thread::sleep(std::time::Duration::from_millis(300));
    assert!(daemon.open_descriptors() < descriptors + 300);
    drop(crowd);
    eventually("an answer", || (daemon.ask("status").code == Some(0)).then_some(()));
    counted(&daemon, sent, "");
}

#[test]
fn past_the_limit_a_command_prints_the_reason_and_the_metrics_still_answer() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    let reason = "the daemon has too many clients";
    // Idle clients are dropped after five seconds, so a slow machine may need another crowd.
    for size in [256, 400] {
        eventually("a refusal", || {
            let _crowd: Vec<_> = (0..size).map(|_| connect(&daemon)).collect();
            let metrics = exchange(&daemon, &request("GET /metrics"));
            let top = daemon.ask("top");
            (top.code != Some(0)).then(|| top.assert_refused(1, &[reason]))?;
            (size > 256 || metrics.contains("freqmon_keeping_up")).then_some(())
        });
    }
}
