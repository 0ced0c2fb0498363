//! Debian's ClickHouse server, on the loopback of a namespace.

use std::fs;
use std::net::TcpStream;
use std::process::Command;

use tempfile::TempDir;

use crate::{Namespace, Need, Outcome, Process, Signal, eventually};

/// That of the first server.
pub const URL: &str = "http://127.0.0.1:8123";
pub const PASSWORD: &str = "s3cr:t pass";

/// Runs a statement on the first server as the default user, and returns its result.
#[track_caller]
pub fn sql(namespace: &Namespace, statement: &str) -> String {
    let mut curl =
        namespace.command_line("curl --disable --silent --noproxy * --fail-with-body --data-binary");
    let outcome = Outcome::of(curl.args([statement, URL]));
    assert_eq!(outcome.code, Some(0), "{statement}: {}", outcome.stdout);
    outcome.stdout.trim().into()
}

pub struct Clickhouse {
    pub process: Process,
    command: Command,
    http_port: u16,
    _folder: TempDir,
}

impl Clickhouse {
    pub const NEED: Need<'static> = Need::Tool("clickhouse-server");

    /// Starts the server of this `number`, which is added to the usual ports, with `more` in its configuration.
    /// Besides the default user it has `noc`, with [`PASSWORD`].
    pub fn start(namespace: &Namespace, number: u16, more: &str) -> Self {
        let folder = tempfile::tempdir().expect("a temporary folder");
        let user = |name: &str, password: &str| {
            format!(
                "<{name}><password>{password}</password><networks><ip>127.0.0.1</ip></networks>\
                 <profile>default</profile><quota>default</quota></{name}>"
            )
        };
        let (data, users) = (folder.path().display(), user("default", "") + &user("noc", PASSWORD));
        let [http_port, tcp_port, replica_port] = [8123, 9000, 9009].map(|port| port + number);
        let config = format!(
            "<yandex><logger><level>warning</level><console>1</console></logger><listen_host>127.0.0.1</listen_host>\
             <http_port>{http_port}</http_port><tcp_port>{tcp_port}</tcp_port>\
             <interserver_http_host>127.0.0.1</interserver_http_host>\
             <interserver_http_port>{replica_port}</interserver_http_port>\
             <path>{data}/</path><tmp_path>{data}/tmp/</tmp_path><mark_cache_size>100000000</mark_cache_size>\
             <users_config>config.xml</users_config><profiles><default/></profiles><quotas><default/></quotas>\
             <users>{users}</users>{more}</yandex>"
        );
        fs::write(folder.path().join("config.xml"), config).expect("room for the configuration");
        let mut command = namespace.command("clickhouse-server");
        command.arg(format!("--config-file={data}/config.xml")).current_dir(&folder);
        let mut server = Self { process: Process::spawn(&mut command), command, http_port, _folder: folder };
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
            namespace.enter(|| TcpStream::connect(("127.0.0.1", self.http_port))).ok()
        });
    }
}
