//! Host names, looked up in the background and only while they are asked for.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};

use anyhow::Result;
use parking_lot::Mutex;

use super::Message;

const RESOLVERS: usize = 4;
/// About a screenful. What finds no room is asked for again by the next frame.
const QUEUE_LENGTH: usize = 64;
const MAX_REMEMBERED: usize = 10_000;

/// None for an address that has no name, or none yet.
type Known = HashMap<IpAddr, Option<String>>;

/// Once dropped, its threads end with the look-ups that they have begun.
pub(super) struct Names {
    known: Arc<Mutex<Known>>,
    queue: SyncSender<IpAddr>,
}

impl Names {
    pub fn start(outbox: &Sender<Message>) -> Result<Self> {
        let (queue, wanted) = mpsc::sync_channel(QUEUE_LENGTH);
        let (known, wanted) = (Arc::<Mutex<Known>>::default(), Arc::new(Mutex::new(wanted)));
        for _ in 0..RESOLVERS {
            let (known, wanted, outbox) = (Arc::downgrade(&known), wanted.clone(), outbox.clone());
            std::thread::Builder::new().name("resolver".into()).spawn(move || {
                while let Some(address) = next(&wanted).filter(|_| known.strong_count() > 0) {
                    if let (Ok(name), Some(known)) = (dns_lookup::lookup_addr(&address), known.upgrade()) {
                        known.lock().insert(address, Some(name));
                        let _ = outbox.send(Message::Redraw);
                    }
                }
            })?;
        }
        Ok(Self { known, queue })
    }

    /// Whoever owns the address chose this text.
    pub fn of(&self, address: IpAddr) -> Option<String> {
        self.known.lock().get(&address)?.clone()
    }

    pub fn look_up(&self, address: IpAddr) {
        let mut known = self.known.lock();
        if known.len() >= MAX_REMEMBERED {
            known.clear();
        }
        if !known.contains_key(&address) && self.queue.try_send(address).is_ok() {
            known.insert(address, None);
        }
    }
}

fn next(wanted: &Mutex<Receiver<IpAddr>>) -> Option<IpAddr> {
    wanted.lock().recv().ok()
}
