//! The two ClickHouse engines, each on the loopback of a namespace: Debian's server, and today's through chdb.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use flate2::read::GzDecoder;
use freqmon::history::saved::{from_hex, to_hex};
use freqmon_lab::{Namespace, Need, Outcome, Process, Signal, eventually};
use tempfile::TempDir;

pub const URL: &str = "http://127.0.0.1:8123";
pub const PASSWORD: &str = "s3cr:t pass";

/// Runs a statement as the default user, and returns its result.
#[track_caller]
pub fn sql(namespace: &Namespace, statement: &str) -> String {
    let mut curl =
        namespace.command_line("curl --disable --silent --noproxy * --fail-with-body --data-binary");
    let outcome = Outcome::of(curl.args([statement, URL]));
    assert_eq!(outcome.code, Some(0), "{statement}: {}", outcome.stdout);
    outcome.stdout.trim().into()
}

pub struct Debian {
    pub process: Process,
    command: Command,
    _folder: TempDir,
}

impl Debian {
    pub const NEED: Need<'static> = Need::Tool("clickhouse-server");

    /// `more` goes into its configuration. Besides the default user it has `noc`, with [`PASSWORD`].
    pub fn start(namespace: &Namespace, more: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let user = |name: &str, password: &str| {
            format!(
                "<{name}><password>{password}</password><networks><ip>127.0.0.1</ip></networks>\
                 <profile>default</profile><quota>default</quota></{name}>"
            )
        };
        let (data, users) = (folder.path().display(), user("default", "") + &user("noc", PASSWORD));
        let config = format!(
            "<yandex><logger><level>warning</level><console>1</console></logger><listen_host>127.0.0.1</listen_host>\
             <http_port>8123</http_port><tcp_port>9000</tcp_port><path>{data}/</path><tmp_path>{data}/tmp/</tmp_path>\
             <mark_cache_size>100000000</mark_cache_size><users_config>config.xml</users_config>\
             <profiles><default/></profiles><quotas><default/></quotas><users>{users}</users>{more}</yandex>"
        );
        fs::write(folder.path().join("config.xml"), config).unwrap();
        let mut command = namespace.command("clickhouse-server");
        command.arg(format!("--config-file={data}/config.xml")).current_dir(&folder);
        let mut server = Self { process: Process::spawn(&mut command), command, _folder: folder };
        server.wait_until_ready(namespace);
        server
    }

    pub fn kill(&mut self) {
        self.process.stop(Signal::SIGKILL);
    }

    pub fn restart(&mut self, namespace: &Namespace) {
        self.process = Process::spawn(&mut self.command);
        self.wait_until_ready(namespace);
    }

    fn wait_until_ready(&mut self, namespace: &Namespace) {
        eventually("ClickHouse to listen", || {
            assert!(self.process.is_running(), "ClickHouse ended at its start");
            namespace.enter(|| TcpStream::connect("127.0.0.1:8123")).ok()
        });
    }
}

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

/// Runs `work` while chdb, which is a library, answers at [`URL`] as a server would.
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
