//! The daemon's account of itself: the document of `freqmon status`.

use freqmon_summary::answer::{Amount, Direction, SCHEMA};
use freqmon_summary::{Algorithm, Metric, View};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Hook;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    pub schema: u32,
    pub version: String,
    /// False while `--wait` has found no interface yet.
    pub ready: bool,
    pub started: Timestamp,
    pub interval_seconds: f64,
    pub algorithm: String,
    pub counters: u32,
    pub filter: u32,
    pub views: Vec<ViewName>,
    pub only: Vec<String>,
    pub except: Vec<String>,
    /// What `--iface` named, and so what a query can name.
    pub sources: Vec<String>,
    #[serde(flatten)]
    pub flips: Flips,
    pub memory: MemoryStatus,
    pub interfaces: Vec<InterfaceStatus>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub config: Option<ConfigStatus>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub history: Option<HistoryStatus>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clickhouse: Option<ClickhouseStatus>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HistoryStatus {
    pub path: String,
    pub bytes: u64,
    pub max_bytes: Option<u64>,
    /// The starts of the oldest part in the file, and of the newest minute.
    pub oldest: Option<Timestamp>,
    pub newest: Option<Timestamp>,
    /// Minutes in memory that the file has not taken yet, and those for which memory then had no room.
    pub waiting_minutes: u64,
    pub lost_minutes: u64,
    /// Empty when all is well.
    pub problems: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClickhouseStatus {
    pub url: String,
    pub router: String,
    /// Minutes that wait in the history, and those that left it before they could be sent.
    pub unsent_minutes: u64,
    pub lost_minutes: u64,
    pub last_sent: Option<Timestamp>,
    /// Why the latest attempt failed.
    pub error: Option<String>,
}

/// The labels and rules that are in force.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ConfigStatus {
    pub path: String,
    pub loaded: Timestamp,
    pub labels: usize,
    pub accounts: usize,
    pub rules: usize,
    /// Why a later reload was refused.
    pub error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ViewName {
    pub by: String,
    pub metric: Metric,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Flips {
    pub flips: u64,
    /// Flips that came over half an interval late. A late flip lengthens a slot and loses nothing.
    pub late_flips: u64,
    /// How long the last flip and merge took.
    pub flip_seconds: f64,
    /// False when flips keep taking longer than the interval.
    pub keeping_up: bool,
    /// Keys that the kernel's hash map refused. Each widens a bound and breaks none.
    pub faults: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct MemoryStatus {
    pub kernel_bytes: u64,
    pub cpus: u64,
    pub window_bytes: u64,
    /// The daemon's own, without the kernel's banks that it maps.
    pub resident_bytes: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InterfaceStatus {
    pub name: String,
    pub direction: Direction,
    /// None while not attached.
    pub hook: Option<Hook>,
    pub state: Condition,
    /// The pattern that it is a member of.
    pub pattern: Option<String>,
    /// Why it has this hook, or none.
    pub reason: Option<String>,
    pub notes: Vec<String>,
    /// Everything counted since the daemon started.
    pub total: Amount,
    /// Since the latest attachment: what freqmon counted, and what the interface's own counters say.
    pub counted: Amount,
    pub link: Amount,
    /// `counted` over `link`, in packets and in bytes; none before any traffic.
    pub coverage: Option<f64>,
    pub byte_coverage: Option<f64>,
    pub gap_count: u64,
    /// The latest of them.
    pub gaps: Vec<Gap>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Condition {
    Counting,
    /// Attached, but the interface is down.
    Down,
    Missing,
    /// Not attached, because another member of its pattern carries the same packets.
    Stacked,
    /// Attaching failed, and is tried again.
    Failed,
}

impl Condition {
    pub fn name(self) -> &'static str {
        match self {
            Condition::Counting => "counting",
            Condition::Down => "down",
            Condition::Missing => "missing",
            Condition::Stacked => "stacked",
            Condition::Failed => "failed",
        }
    }
}

/// A time in which an interface was not counted.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Gap {
    pub start: Timestamp,
    /// None while it lasts.
    pub end: Option<Timestamp>,
    pub reason: Condition,
}

impl Status {
    /// Of a source that counts nothing itself, and so has no interval.
    pub(crate) fn of_stored() -> Self {
        let (version, algorithm) = (env!("CARGO_PKG_VERSION").into(), Algorithm::Frequent.to_string());
        Self { schema: SCHEMA, version, algorithm, ready: true, ..Self::default() }
    }

    pub(crate) fn is_counting(&self) -> bool {
        self.interval_seconds > 0.0
    }
}

impl From<View> for ViewName {
    fn from(view: View) -> Self {
        Self { by: view.key.to_string(), metric: view.metric }
    }
}
