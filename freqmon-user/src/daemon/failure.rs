//! Failures that end the daemon with exit status 1, from whichever thread they happen on.
//!
//! A thread that panics may leave its state half changed, so it is not started again. The daemon stops in order,
//! which stores the history and detaches, and its service manager restarts it.

use std::sync::OnceLock;

use anyhow::{Result, bail};
use tokio::sync::Notify;

/// These threads keep no state between queries. A panic on one fails only its query, with status 500.
pub(crate) const QUERY_THREAD: &str = "query";

static FIRST: OnceLock<String> = OnceLock::new();
static REPORTED: Notify = Notify::const_new();

pub(crate) fn report(message: String) {
    if let Err(later) = FIRST.set(message) {
        log::error!("{later}");
    }
    REPORTED.notify_one();
}

/// Completes once a failure is reported.
pub(crate) async fn reported() {
    REPORTED.notified().await;
}

pub(crate) fn check() -> Result<()> {
    match FIRST.get() {
        Some(message) => bail!("{message}"),
        None => Ok(()),
    }
}

/// From now on, a panic on any thread or task but a query's is a failure.
pub(crate) fn report_panics() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        print(panic);
        let thread = std::thread::current();
        let name = thread.name().unwrap_or("unnamed");
        if name != QUERY_THREAD {
            let cause = panic.payload_as_str().unwrap_or("no message");
            report(format!(
                "the {name} thread panicked ({cause}), so the daemon stopped. This is a bug in freqmon"
            ));
        }
    }));
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::daemon::Worker;

    const IN_CHILD: &str = "FREQMON_TEST_PANICS";

    #[test]
    fn a_panic_of_a_worker_ends_the_daemon_and_one_of_a_query_does_not() {
        // The hook is the process's, and other tests must not meet it.
        if std::env::var_os(IN_CHILD).is_none() {
            let mut child = std::process::Command::new(std::env::current_exe().unwrap());
            let output = child.arg("a_panic_of_a_worker").env(IN_CHILD, "1").output().unwrap();
            return assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
        }
        report_panics();
        let query = std::thread::Builder::new().name(QUERY_THREAD.into()).spawn(|| panic!("in a query"));
        assert!(query.unwrap().join().is_err() && check().is_ok());

        let worker = Worker::spawn("history", |_| panic!("in a turn")).unwrap();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(async { tokio::time::timeout(Duration::from_secs(30), reported()).await }).unwrap();
        assert!(check().unwrap_err().to_string().contains("the history thread panicked (in a turn)"));
        assert!(worker.finish(Duration::from_secs(30)), "a stop does not wait for a dead thread");
    }
}
