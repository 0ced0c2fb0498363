//! Host names from DHCP leases, hosts files and reverse DNS. Strangers choose them, so they are only ever shown.

mod dns;
mod files;

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::Answer;
use freqmon_summary::answer::AnswerRow;
use parking_lot::Mutex;

pub(crate) use dns::Resolver;
use files::NameFile;

/// Where dnsmasq (on Debian and Fedora) and Kea keep their leases, and then the hosts file.
const USUAL_FILES: [&str; 5] = [
    "/var/lib/misc/dnsmasq.leases",
    "/var/lib/dnsmasq/dnsmasq.leases",
    "/var/lib/kea/kea-leases4.csv",
    "/var/lib/kea/kea-leases6.csv",
    "/etc/hosts",
];
const REFRESH_EVERY: Duration = Duration::from_secs(2);
/// Of one answer, so that `-k all` in a flood does not ask for thousands.
const MAX_ROWS_LOOKED_UP: usize = 100;

/// By default it knows none, and looks none up.
#[derive(Clone, Default)]
pub(crate) struct Names(Option<Arc<Shared>>);

struct Shared {
    /// A later one wins.
    files: Mutex<Vec<NameFile>>,
    /// Apart from `files`, so that an answer never waits for a disk.
    listed: Mutex<Arc<HashMap<IpAddr, String>>>,
    resolver: Option<Resolver>,
}

impl Names {
    /// Knows nothing until the first [`Names::refresh`].
    pub fn new(usual_files: bool, named: &[PathBuf], resolver: Option<Resolver>) -> Self {
        let usual = USUAL_FILES.iter().filter(|_| usual_files).map(|path| NameFile::new(path.into(), false));
        let files: Vec<_> = usual.chain(named.iter().map(|path| NameFile::new(path.clone(), true))).collect();
        let is_wanted = !files.is_empty() || resolver.is_some();
        Self(is_wanted.then(|| Arc::new(Shared { files: files.into(), listed: Mutex::default(), resolver })))
    }

    /// Reads the files that have changed. One that fails keeps its names, and does not stop the others.
    pub fn refresh(&self) -> Result<()> {
        let Some(shared) = &self.0 else { return Ok(()) };
        let mut files = shared.files.lock();
        let outcomes: Vec<Result<bool>> = files.iter_mut().map(NameFile::refresh).collect();
        if outcomes.iter().any(|outcome| matches!(outcome, Ok(true))) {
            let listed = Arc::new(files.iter().flat_map(|file| file.names.clone()).collect());
            *shared.listed.lock() = listed;
        }
        outcomes.into_iter().try_for_each(|outcome| outcome.map(drop))
    }

    /// Refreshes on a thread for as long as the process lives, and logs each new problem.
    pub fn keep_fresh(&self) -> Result<()> {
        if self.0.is_none() {
            return Ok(());
        }
        let (names, mut reported) = (self.clone(), None);
        std::thread::Builder::new().name("names".into()).spawn(move || {
            loop {
                let problem = names.refresh().err().map(|error| format!("{error:#}"));
                problem.iter().filter(|_| problem != reported).for_each(|problem| log::warn!("{problem}"));
                reported = problem;
                std::thread::sleep(REFRESH_EVERY);
            }
        })?;
        Ok(())
    }

    /// Adds the names that are known now to the rows' labels.
    pub fn apply(&self, answer: &mut Answer) {
        let Some(shared) = &self.0 else { return };
        let listed = shared.listed.lock().clone();
        for (place, row) in answer.rows.iter_mut().enumerate() {
            name_row(row, |address| {
                listed.get(&address).cloned().or_else(|| {
                    let resolver = shared.resolver.as_ref()?;
                    if place < MAX_ROWS_LOOKED_UP {
                        resolver.look_up(address);
                    }
                    resolver.of(address)
                })
            });
        }
    }
}

/// A name never takes the place of the operator's label: `office (anna-laptop)`.
fn name_row(row: &mut AnswerRow, name_of: impl Fn(IpAddr) -> Option<String>) {
    let names = row.fields.addresses().map(|address| name_of(address?.parse().ok()?));
    if names.iter().all(Option::is_none) {
        return;
    }
    let mut labels = row.labels.clone().unwrap_or_default();
    for (label, name) in [&mut labels.src, &mut labels.dst].into_iter().zip(names) {
        *label = match (label.take(), name) {
            // The daemon may have added the same name.
            (Some(label), Some(name)) if label != name && !label.ends_with(&format!("({name})")) => {
                Some(format!("{label} ({name})"))
            }
            (label, name) => label.or(name),
        };
    }
    row.set_labels(labels);
}

impl PartialEq for Names {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }
}

impl std::fmt::Debug for Names {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Names").finish_non_exhaustive()
    }
}
