//! Flow records for existing collectors. See docs/exporting.md.
//!
//! The collector's thread gathers intervals here; a thread of its own encodes and sends them.

mod message;
mod transport;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::{Algorithm, Counting, Invalid, KeySpec, Metric, Slot, View, refuse};
use jiff::Timestamp;

use crate::daemon::{Outlet, State};
use crate::model::{Reading, Settings, Sink};
use message::Encoder;
pub(crate) use transport::Destination;
use transport::Transport;

const VIEW: View = View { key: KeySpec::FLOW, metric: Metric::Bytes };
/// How long a stopping daemon waits for its last records to leave.
const LAST_EXPORT: Duration = Duration::from_secs(3);

/// The number of the view that is exported, among those counted.
pub(crate) fn exported_view(counting: &Counting) -> Result<usize, Invalid> {
    if counting.algorithm != Algorithm::Frequent {
        refuse!(
            "--ipfix sends the bytes that each flow surely carried, which {} does not count: use --algorithm frequent",
            counting.algorithm
        );
    }
    counting.views.iter().position(|view| *view == VIEW).ok_or_else(|| {
        Invalid(format!(
            "--ipfix sends the view {VIEW}, which is not counted: add --by flow, and --metric bytes or both"
        ))
    })
}

/// Where packets were seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    /// The number of the source and direction, which keeps patterns apart.
    number: usize,
    /// The interface's, or 0 for a pattern.
    index: u32,
    direction: Direction,
}

/// What one export carries. Each slot holds the exported view alone.
type Batch = BTreeMap<Place, Slot>;

pub(crate) struct Export {
    collector: SocketAddr,
    view: usize,
    period: Duration,
}

impl Export {
    pub fn open(destination: &Destination, period: Duration, settings: &Settings) -> Result<Self> {
        Ok(Self {
            collector: destination.resolve()?,
            view: exported_view(&settings.counting)?,
            // Flips jitter, so a period counts as over within half an interval.
            period: period.saturating_sub(settings.interval / 2),
        })
    }
}

impl Outlet for Export {
    fn start(self: Box<Self>, _: &Arc<State>) -> Result<Option<Box<dyn Sink>>> {
        let (queue, batches) = mpsc::sync_channel::<Batch>(1);
        // The last export bypasses the queue, so that stopping never waits for room there.
        let (last_queue, last_batch) = mpsc::channel();
        let (alive, ended) = mpsc::channel();
        let mut transport = Transport::new(self.collector);
        std::thread::Builder::new().name("ipfix".into()).spawn(move || {
            let _alive = alive;
            let mut encoder = Encoder::default();
            for batch in batches.into_iter().chain(last_batch) {
                transport.send(&encoder.encode(&batch, Timestamp::now()));
            }
        })?;
        log::info!("sending IPFIX to {}", self.collector);
        Ok(Some(Box::new(Accumulator {
            export: *self,
            indexes: BTreeMap::new(),
            pending: Batch::new(),
            waited: Duration::ZERO,
            queues: Some((queue, last_queue)),
            ended,
        })))
    }
}

struct Accumulator {
    export: Export,
    /// The latest for each [`Place::number`]: a deleted interface's last packets are read after it has gone.
    indexes: BTreeMap<usize, u32>,
    pending: Batch,
    waited: Duration,
    queues: Option<(SyncSender<Batch>, mpsc::Sender<Batch>)>,
    ended: Receiver<()>,
}

impl Sink for Accumulator {
    fn flipped(&mut self, readings: &[Reading]) {
        for (number, Reading { index, direction, slot, .. }) in readings.iter().enumerate() {
            let latest = self.indexes.entry(number).or_default();
            *latest = index.unwrap_or(*latest);
            let place = Place { number, index: *latest, direction: *direction };
            let slot = Slot { span: slot.span, summaries: vec![slot.summaries[self.export.view].clone()] };
            self.pending.entry(place).and_modify(|earlier| earlier.absorb(&slot)).or_insert(slot);
        }
        self.waited += readings.first().map_or(Duration::ZERO, |reading| reading.slot.span.duration);
        if let Some((queue, _)) = self.queues.as_ref().filter(|_| self.waited >= self.export.period) {
            match queue.try_send(std::mem::take(&mut self.pending)) {
                // While the sender is behind, exports cover longer spans, and nothing is lost.
                Err(TrySendError::Full(batch)) => self.pending = batch,
                _ => self.waited = Duration::ZERO,
            }
        }
    }

    fn finish(&mut self) {
        if let Some((_, last_queue)) = self.queues.take() {
            let _ = last_queue.send(std::mem::take(&mut self.pending));
        }
        if self.ended.recv_timeout(LAST_EXPORT) == Err(mpsc::RecvTimeoutError::Timeout) {
            log::warn!("the last IPFIX records for {} could not be sent in time", self.export.collector);
        }
    }
}
