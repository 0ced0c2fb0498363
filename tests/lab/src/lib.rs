//! The laboratory behind freqmon's tests, demo and benchmarks.
//!
//! | to | use |
//! | --- | --- |
//! | skip visibly where something is missing | [`require!`], [`Need`] |
//! | make throwaway hosts and links | [`Pair`], [`Router`], [`Namespace`], [`Tun`] |
//! | send bounded traffic between them | [`Udp`], [`Namespace::send_frames`] |
//! | run the real binary | [`Freqmon`], [`Daemon`], [`Process`] |
//! | put somebody else's program on a hook | [`OtherProgram`] |
//! | make packets, captures and key streams | [`Packet`], [`capture`], [`stream`] |
//! | lay a flood over a real capture, in a file | [`flood`] |
//! | start a ClickHouse server | [`clickhouse`] |
//! | wait without asserting on time | [`eventually`] |
//!
//! Everything cleans up when dropped, and panics with the cause when it cannot do what it was asked.
//!
//! ```no_run
//! use freqmon_lab::{Count, Freqmon, Need, Pair, Udp, require};
//!
//! require!(Need::Root);
//! let pair = Pair::new();
//! let daemon = Freqmon::at("target/debug/freqmon").daemon(&pair.near, "--iface eth0");
//! Udp::new(Pair::FAR, Pair::NEAR).count(10).send(&pair.far);
//! let top = daemon.top_after(10, "--by src");
//! assert_eq!(Count::of(&top["rows"][0]), Count::new(10, 1420));
//! ```

pub mod adversary;
mod bpf;
pub mod capture;
pub mod clickhouse;
mod count;
pub mod flood;
mod freqmon;
mod namespace;
mod need;
mod network;
pub mod packet;
mod process;
pub mod stream;
mod traffic;
mod wait;

pub use bpf::{OtherProgram, refuse_bpf_on_this_thread};
pub use count::Count;
pub use freqmon::{Daemon, Freqmon};
pub use namespace::Namespace;
pub use need::{Need, in_vm, shared};
pub use network::{Pair, Router, Tun, veth};
pub use nix::sys::signal::Signal;
pub use packet::Packet;
pub use process::{Outcome, Process, cpu_seconds};
pub use traffic::{Udp, cpus, stay_on};
pub use wait::{PATIENCE, eventually};
