//! Who may use the port, and what they cannot do there.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use base64::prelude::{BASE64_STANDARD, Engine};
use freqmon_lab::{Namespace, Need, Pair, Process, eventually, require};

use super::{ORIGIN, Site, TOKEN, json, send};
use crate::answer::total;
use crate::freqmon;

#[test]
fn no_port_is_open_unless_asked_for_and_loopback_needs_no_token() {
    require!(Need::Root, Need::Tool("ss"));
    let pair = Pair::new();
    let start = |args| freqmon().daemon(&pair.near, &format!("--iface eth0 --hook tc --counters 8 {args}"));
    let silent = start("");
    assert_eq!(pair.near.run("ss --no-header --listening --tcp"), "");
    drop(silent);

    for (listen, origin) in [("--listen 9464", ORIGIN), ("--listen [::1]:80 --user 65534", "http://[::1]")] {
        let _daemon = start(listen);
        let status = |host| send(&pair.near, "GET", origin, &[("host", host)], "").unwrap().status();
        assert_eq!([status("localhost"), status("rebound.example")], [200, 403]);
    }
}

#[test]
fn another_host_needs_the_token_for_every_route() {
    require!(Need::Root);
    let site = Site::start("--listen 0.0.0.0:9464");
    let ask = |path: &str, headers: &[(&str, &str)]| {
        send(&site.pair.far, "GET", &format!("http://{}:9464{path}", Pair::NEAR), headers, "").unwrap()
    };
    let basic = |pair: String| format!("Basic {}", BASE64_STANDARD.encode(pair));
    for path in ["/", "/main.js", "/metrics", "/v1/top", "/v1/status", "/v1/openapi.json"] {
        let refusal = ask(&format!("{path}?token={TOKEN}"), &[]);
        assert_eq!(refusal.status(), 401, "{path}");
        assert!(refusal.headers()["www-authenticate"].to_str().unwrap().starts_with("Basic "));
        for right in [format!("Bearer {TOKEN}"), format!("bearer  {TOKEN}"), basic(format!("anyone:{TOKEN}"))]
        {
            assert_eq!(ask(path, &[("authorization", &right)]).status(), 200, "{path} with {right}");
        }
    }
    for wrong in [
        "Bearer ".into(),
        TOKEN.into(),
        format!("Bearer {}", &TOKEN[..TOKEN.len() - 1]),
        format!("Bearer {TOKEN}x"),
        format!("Bearer {}", TOKEN.to_uppercase()),
        format!("Basic {TOKEN}"),
        basic(format!("{TOKEN}:")),
    ] {
        assert_eq!(ask("/v1/top", &[("authorization", &wrong)]).status(), 401, "{wrong}");
    }
    assert!(!site.daemon.log().contains(TOKEN) && !site.text("/v1/status").contains(TOKEN));
}

#[test]
fn the_host_must_be_known_and_no_request_changes_anything() {
    require!(Need::Root);
    let site = Site::start("--allow-host Router.Example.NET");
    let sent = site.play(1);
    let bearer = format!("Bearer {TOKEN}");
    let ask = |method, path, host| {
        let headers = [("host", host), ("authorization", bearer.as_str())];
        send(&site.pair.near, method, &format!("{ORIGIN}{path}"), &headers, "").unwrap()
    };
    for host in ["127.0.0.1:9464", "[::1]:8080", "LOCALHOST", "router.example.net.:443"] {
        assert_eq!(ask("GET", "/v1/status", host).status(), 200, "{host}");
    }
    for host in ["other.example", "localhost.other.example", "127.0.0.1.other.example:9464", "a@localhost"] {
        let refusal = ask("GET", "/v1/status", host);
        assert_eq!(refusal.status(), 403, "{host}");
        assert!(json(&refusal)["error"].as_str().unwrap().contains("--allow-host"));
    }
    for hosts in ["", "Host: localhost\r\nHost: other.example\r\n"] {
        let mut stream = site.pair.near.enter(|| TcpStream::connect("127.0.0.1:9464")).unwrap();
        write!(stream, "GET /v1/status HTTP/1.1\r\n{hosts}Authorization: {bearer}\r\n\r\n").unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("HTTP/1.1 400"), "{reply}");
    }

    for (method, path) in [("POST", "/v1/reset"), ("DELETE", "/v1/top"), ("PUT", "/"), ("OPTIONS", "/v1/top")]
    {
        assert_eq!(ask(method, path, "localhost").status(), 405, "{method} {path}");
    }
    for path in ["/v1/reset", "/package.json", "/../token"] {
        assert_eq!(site.get(path).status(), 404, "{path}");
    }
    assert_eq!(total(&site.json("/v1/top?window=all")), sent["192.0.2.10"]);
    let page = site.get("/");
    assert!(page.headers()["content-security-policy"].to_str().unwrap().starts_with("default-src 'none'"));
    assert!(!page.headers().contains_key("access-control-allow-origin"));
}

#[test]
fn only_the_files_of_the_page_are_cached_and_share_a_connection() {
    require!(Need::Root);
    let site = Site::start("");
    let page = site.text("/");
    let script = page.split('"').find(|it| it.ends_with("/main.js")).unwrap();
    assert!(
        site.get(&format!("/{script}")).headers()["cache-control"].to_str().unwrap().contains("immutable")
    );
    for path in ["/", "/v1/top", "/00000000/main.js"] {
        assert_eq!(site.get(path).headers()["cache-control"], "no-store", "{path}");
    }

    let requests = [script, script, "v1/time", script].map(|path| {
        format!("GET /{path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n\r\n")
    });
    // A connection that a slow machine has let grow old ends sooner.
    let replies = eventually("a connection to carry several requests", || {
        let mut stream = site.pair.near.enter(|| TcpStream::connect("127.0.0.1:9464")).unwrap();
        stream.write_all(requests.concat().as_bytes()).unwrap();
        let mut replies = String::new();
        stream.read_to_string(&mut replies).ok()?;
        Some(replies.matches("HTTP/1.1 200").count()).filter(|&count| count > 2)
    });
    assert_eq!(replies, 3);
}

#[test]
fn a_port_that_would_be_unsafe_or_unusable_stops_the_start() {
    require!(Need::Root);
    let (namespace, folder) = (Namespace::new(), tempfile::tempdir().unwrap());
    for (name, content) in [("empty", " \n"), ("lines", "one\ntwo\n"), ("good", TOKEN)] {
        fs::write(folder.path().join(name), content).unwrap();
    }
    let _taken = namespace.enter(|| TcpListener::bind("127.0.0.1:9000")).unwrap();
    for (args, code, words) in [
        ("--listen 0.0.0.0:9464", 2, &["--token-file", "127.0.0.1:9464"][..]),
        ("--listen [::]:9464", 2, &["--token-file"]),
        ("--listen [::ffff:192.0.2.1]:9464", 2, &["--token-file"]),
        ("--listen :9464", 2, &["127.0.0.1:9464"]),
        ("--listen 127.0.0.1:99999", 2, &["99999"]),
        ("--listen 9464 --allow-host router:9464", 2, &["no port"]),
        ("--token-file good", 2, &["--listen"]),
        ("--listen 9464 --token-file absent", 1, &["absent", "No such file"]),
        ("--listen 9464 --token-file empty", 1, &["is empty"]),
        ("--listen 9464 --token-file lines", 1, &["one line"]),
        ("--listen 9464 --token-file /dev/zero", 1, &["1024"]),
        ("--listen 9000", 1, &["127.0.0.1:9000", "in use"]),
    ] {
        let mut run = freqmon().command_in(&namespace, &format!("run --iface lo --socket socket {args}"));
        Process::spawn(run.current_dir(&folder)).wait().assert_refused(code, words);
    }
}

#[test]
fn check_config_knows_that_a_public_port_needs_a_token() {
    let config = tempfile::NamedTempFile::new().unwrap();
    let check = |keys: &str| {
        fs::write(&config, format!("iface = ['eth0']\nlisten = '0.0.0.0:9464'\n{keys}")).unwrap();
        freqmon().run(&format!("check-config {}", config.path().display()))
    };
    check("").assert_refused(2, &["token-file"]);
    // It may run without the right to read the token.
    check("token-file = '/nonexistent/token'\nallow-host = ['router.example.net']").success();
}
