use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::in_vm;

/// How long anything may take before a test gives up. Sized for an emulated kernel on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Polls until `probe` gives a value, and panics naming `what` if none comes within [`PATIENCE`].
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    let shortest_pause = Duration::from_millis(if in_vm() { 200 } else { 5 });
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        // Backing off keeps quick waits quick, without starving what a slow one waits for.
        sleep((start.elapsed() / 4).clamp(shortest_pause, Duration::from_millis(500)));
    }
}
