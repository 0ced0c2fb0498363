//! `freqmon watch` in a real terminal, drill-down, and the manual's walk-through.

mod drill;
mod hosts;
mod keys;
mod lifecycle;
mod screen;
mod tmux;
mod walkthrough;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, panic, thread};

use freqmon_lab::{Daemon, Namespace, PATIENCE, Udp};

use crate::freqmon;
use tmux::Terminal;

const LIGHT: &str = "--iface eth0 --interval 200ms --counters 256";

/// `freqmon watch` in the daemon's namespace, where a drill-down finds the same interfaces.
fn watch(namespace: &Namespace, daemon: &Daemon, args: &str) -> Terminal {
    Terminal::run(freqmon().command_in(namespace, &format!("watch {args} --socket")).arg(daemon.socket()))
}

/// Runs `test` while `mix` is sent again and again. One thread sends it all, so its proportions hold under load.
fn during<T>(mix: &[(&Namespace, Udp)], test: impl FnOnce() -> T) -> T {
    let (start, done) = (Instant::now(), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) && start.elapsed() < 3 * PATIENCE {
                for (namespace, udp) in mix {
                    udp.send(namespace);
                }
                thread::sleep(Duration::from_millis(50));
            }
        });
        let outcome = panic::catch_unwind(panic::AssertUnwindSafe(test));
        done.store(true, Ordering::Relaxed);
        outcome.unwrap_or_else(|cause| panic::resume_unwind(cause))
    })
}

/// How many eBPF objects a process holds.
fn bpf_descriptors(pid: u32) -> usize {
    let targets =
        fs::read_dir(format!("/proc/{pid}/fd")).unwrap().filter_map(|it| fs::read_link(it.ok()?.path()).ok());
    targets.filter(|target| target.to_string_lossy().starts_with("anon_inode:bpf")).count()
}

/// Filters are how freqmon attaches before Linux 6.6, and they would outlive it.
#[track_caller]
fn assert_no_tc_filter(namespace: &Namespace) {
    for side in ["ingress", "egress"] {
        assert_eq!(namespace.run(&format!("tc filter show dev eth0 {side}")), "");
    }
}
