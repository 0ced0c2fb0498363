use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{Seek, Write};
use std::net::{Ipv6Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::{self, Command};
use std::{panic, thread};

use nix::sched::{CloneFlags, setns, unshare};

use crate::{Count, Outcome, Udp};

/// Settings that would make an idle interface send packets, or delay its IPv6 addresses.
const QUIET: [(&str, &str); 6] = [
    ("net/ipv6/conf/default/addr_gen_mode", "1"),
    ("net/ipv6/conf/default/accept_dad", "0"),
    ("net/ipv6/conf/default/accept_ra", "0"),
    ("net/ipv6/conf/default/router_solicitations", "0"),
    ("net/ipv4/igmp_link_local_mcast_reports", "0"),
    // A new namespace inherits this one from the host.
    ("net/ipv4/ip_forward", "0"),
];

/// A throwaway network namespace with its loopback up.
///
/// Only a descriptor holds it, so the kernel removes it with its interfaces when this value and the
/// programs inside are gone, even if the test is killed.
pub struct Namespace {
    handle: File,
    /// Takes datagrams to [`Udp::DISCARD`], which would otherwise draw ICMP errors.
    _discard: UdpSocket,
}

impl Namespace {
    #[expect(clippy::new_without_default, reason = "a default value should not need root")]
    pub fn new() -> Self {
        let namespace = on_own_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).expect("the right to make a network namespace");
            Self {
                handle: File::open("/proc/thread-self/ns/net").expect("/proc is mounted"),
                _discard: UdpSocket::bind((Ipv6Addr::UNSPECIFIED, Udp::DISCARD)).expect("a kernel with IPv6"),
            }
        });
        for (name, value) in QUIET {
            namespace.sysctl(name, value);
        }
        namespace.run("ip link set lo up");
        namespace
    }

    /// Its name for other programs, as in `nsenter --net=PATH` and `ip link set IF netns PATH`.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.handle.as_raw_fd())
    }

    /// Runs `work` on a thread inside. Sockets that it opens stay inside, wherever they are used later.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_own_thread(|| {
            setns(&self.handle, CloneFlags::CLONE_NEWNET).expect("the right to enter the namespace");
            work()
        })
    }

    /// A command that will run inside. Its process id is the program's own.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net={}", self.path())).arg(program);
        command
    }

    /// The same for a whole command line, split at spaces.
    pub fn command_line(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = self.command(words.next().expect("a program"));
        command.args(words);
        command
    }

    /// Runs a command line that must succeed, and returns its output.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        self.try_run(line).success().into()
    }

    #[track_caller]
    pub fn try_run(&self, line: &str) -> Outcome {
        Outcome::of(&mut self.command_line(line))
    }

    /// Runs many `ip` commands, each without the word `ip`, in one process.
    #[track_caller]
    pub fn ip(&self, commands: impl IntoIterator<Item = impl AsRef<str>>) {
        let mut script = tempfile::tempfile().expect("a temporary file");
        for command in commands {
            writeln!(script, "{}", command.as_ref()).expect("room for the script");
        }
        script.rewind().expect("a file can be rewound");
        Outcome::of(self.command_line("ip -batch -").stdin(script)).success();
    }

    /// Sets a value such as `net/ipv4/ip_forward`.
    pub fn sysctl(&self, name: &str, value: &str) {
        assert!(name.starts_with("net/"), "{name} does not belong to a network namespace");
        self.enter(|| fs::write(format!("/proc/sys/{name}"), value))
            .unwrap_or_else(|error| panic!("cannot set {name}: {error}"));
    }

    /// An interface's own counters: what it received, and what it sent.
    pub fn counters(&self, interface: &str) -> [Count; 2] {
        let links = self.try_run(&format!("ip -json -stats link show {interface}")).json();
        ["rx", "tx"].map(|direction| Count::of(&links[0]["stats64"][direction]))
    }
}

/// A thread belongs to one namespace, and the caller's must stay where it is.
fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join()).unwrap_or_else(|cause| panic::resume_unwind(cause))
}
