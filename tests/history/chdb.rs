//! Today's ClickHouse engine, through its makers' Python package.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use flate2::read::GzDecoder;
use freqmon::model::summary_file::{from_hex, to_hex};
use freqmon_lab::{Namespace, Need};

/// A statement a line, in hexadecimal; for each, a status and the result.
const SESSION: &str = "
import sys, chdb.session
session = chdb.session.Session(sys.argv[1])
for line in sys.stdin:
    try: print(200, session.query(bytes.fromhex(line).decode(), 'TabSeparated').bytes().hex(), flush=True)
    except Exception as error: print(500, str(error).encode().hex(), flush=True)";

/// The Python that has chdb: `$FREQMON_CHDB`, or that of a virtual environment in target/chdb.
fn python() -> PathBuf {
    let usual = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/chdb/bin/python");
    std::env::var_os("FREQMON_CHDB").map_or_else(usual, PathBuf::from)
}

pub fn need_chdb() -> Need<'static> {
    Need::That(python().exists(), "chdb: python3 -m venv target/chdb && target/chdb/bin/pip install chdb")
}

/// Runs `work` while chdb, which is a library, answers where the first server would.
pub fn with_chdb(namespace: &Namespace, work: impl FnOnce() + Send) {
    let (folder, listener) =
        (tempfile::tempdir().unwrap(), namespace.enter(|| TcpListener::bind("127.0.0.1:8123")).unwrap());
    let mut command = namespace.command(python());
    command
        .args(["-c", SESSION])
        .arg(folder.path().join("data"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut engine = command.spawn().unwrap();
    let (mut input, mut output) =
        (engine.stdin.take().unwrap(), BufReader::new(engine.stdout.take().unwrap()).lines());
    let serve = move || {
        for stream in listener.incoming().map(Result::unwrap) {
            let Some(statement) = statement(&stream, &folder.path().join("rows")) else { break };
            writeln!(input, "{}", to_hex(statement.as_bytes())).unwrap();
            let reply = output.next().expect("chdb to answer").unwrap();
            let (status, body) = (&reply[..3], from_hex(&reply[4..]).unwrap());
            let head =
                format!("HTTP/1.1 {status} \r\ncontent-length: {}\r\nconnection: close\r\n\r\n", body.len());
            (&stream).write_all(&[head.as_bytes(), &body].concat()).unwrap();
        }
        drop(input);
        engine.wait().unwrap();
    };
    std::thread::scope(|scope| {
        scope.spawn(serve);
        let outcome = scope.spawn(work).join();
        // A connection without a request ends the serving.
        drop(namespace.enter(|| TcpStream::connect("127.0.0.1:8123")));
        outcome.unwrap_or_else(|cause| std::panic::resume_unwind(cause));
    });
}

/// Reads one request. The rows of an insert go into `file`.
fn statement(stream: &TcpStream, file: &Path) -> Option<String> {
    let mut reader = BufReader::new(stream);
    let head: Vec<String> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header = |name: &str| {
        head.iter().find_map(|line| Some(line.to_lowercase().strip_prefix(name)?.trim().to_owned()))
    };
    let (mut raw, mut body) = (reader.take(header("content-length:")?.parse().unwrap()), Vec::new());
    match header("content-encoding:") {
        Some(_) => GzDecoder::new(&mut raw).read_to_end(&mut body).unwrap(),
        None => raw.read_to_end(&mut body).unwrap(),
    };
    let parameters = head[0].split([' ', '?']).nth(2).unwrap();
    let Some((_, insert)) = form_urlencoded::parse(parameters.as_bytes()).find(|(name, _)| name == "query")
    else {
        return String::from_utf8(body).ok();
    };
    fs::write(file, body).unwrap();
    Some(insert.replace(" FORMAT ", &format!(" FROM INFILE '{}' FORMAT ", file.display())))
}
