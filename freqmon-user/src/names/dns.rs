//! Reverse DNS, looked up in the background and only for addresses that are shown.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;

const THREADS: usize = 4;
/// About a screenful. What finds no room is asked for again by the next answer.
const QUEUE_LENGTH: usize = 64;
const MAX_REMEMBERED: usize = 10_000;
/// The system's resolver does not tell a record's lifetime.
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(600);

/// When each address was asked for, and its name if it has one yet.
type Known = HashMap<IpAddr, (Instant, Option<String>)>;

/// Once dropped, its threads end with the look-ups that they have begun.
pub(crate) struct Resolver {
    known: Arc<Mutex<Known>>,
    queue: SyncSender<IpAddr>,
}

impl Resolver {
    /// `found` is called after each name that arrives.
    pub fn start(found: impl Fn() + Clone + Send + 'static) -> Result<Self> {
        let (queue, wanted) = mpsc::sync_channel(QUEUE_LENGTH);
        let (known, wanted) = (Arc::<Mutex<Known>>::default(), Arc::new(Mutex::new(wanted)));
        for _ in 0..THREADS {
            let (known, wanted, found) = (Arc::downgrade(&known), wanted.clone(), found.clone());
            std::thread::Builder::new().name("resolver".into()).spawn(move || {
                while let Some(address) = next(&wanted).filter(|_| known.strong_count() > 0) {
                    let name = dns_lookup::lookup_addr(&address).ok();
                    let Some(known) = known.upgrade() else { return };
                    let is_found = name.is_some();
                    known.lock().insert(address, (Instant::now(), name));
                    if is_found {
                        found();
                    }
                }
            })?;
        }
        Ok(Self { known, queue })
    }

    /// Whoever owns the address chose this text.
    pub fn of(&self, address: IpAddr) -> Option<String> {
        self.known.lock().get(&address)?.1.clone()
    }

    pub fn look_up(&self, address: IpAddr) {
        let mut known = self.known.lock();
        if known.len() >= MAX_REMEMBERED {
            known.clear();
        }
        let is_due = known.get(&address).is_none_or(|(asked, _)| asked.elapsed() > ASK_AGAIN_AFTER);
        if is_due && self.queue.try_send(address).is_ok() {
            known.entry(address).or_insert((Instant::now(), None)).0 = Instant::now();
        }
    }
}

fn next(wanted: &Mutex<Receiver<IpAddr>>) -> Option<IpAddr> {
    wanted.lock().recv().ok()
}
