//! What a daemon is started with.

use std::sync::Arc;
use std::time::Duration;

use freqmon_summary::Counting;
use freqmon_summary::answer::Direction;
use freqmon_summary::labels::Labels;
use freqmon_summary::sample::SampleSettings;

use super::{HookChoice, InterfaceName};

/// What a collector watches, and how.
#[derive(Clone, Debug)]
pub struct Settings {
    pub interfaces: Vec<InterfaceName>,
    pub direction: Direction,
    pub hook: HookChoice,
    pub interval: Duration,
    /// Start even if an interface is missing.
    pub wait: bool,
    pub counting: Counting,
    /// For the start. The daemon's state takes them out, and has the current ones.
    pub labels: Arc<Labels>,
    /// Tells this collector's tc filters from those of others. A restarted daemon has the same one.
    pub owner: u32,
}

/// How the daemon treats its links, besides the [`Settings`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LinkOptions {
    pub promiscuous: bool,
    /// The command line names the hook, so no reload moves it.
    pub is_hook_fixed: bool,
    pub samples: Option<SampleSettings>,
}
