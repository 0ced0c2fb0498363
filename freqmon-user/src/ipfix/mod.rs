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
use freqmon_summary::field::Field;
use freqmon_summary::{Algorithm, Counting, Invalid, KeySpec, Metric, Slot, View, field, refuse};
use jiff::Timestamp;

use crate::daemon::{Outlet, State};
use crate::model::{Reading, Settings, Sink};
use message::Encoder;
pub(crate) use transport::Destination;
use transport::Transport;

/// The members of a pattern share their counters, and Akvorado drops a record without an interface. So a pattern has
/// this index plus its place among the `--iface`, from 1. The kernel counts its own up from 1.
const PATTERN_INDEXES: u32 = 2_000_000_000;
/// How long a stopping daemon waits for its last records to leave.
const LAST_EXPORT: Duration = Duration::from_secs(3);

/// The number of the view that is exported, among those counted: that of `by`, or else one that has the 5-tuple.
pub(crate) fn exported_view(counting: &Counting, by: Option<KeySpec>) -> Result<usize, Invalid> {
    if counting.algorithm != Algorithm::Frequent {
        refuse!(
            "--ipfix sends the bytes that each flow surely carried, which {} does not count: use --algorithm frequent",
            counting.algorithm
        );
    }
    if by.is_some_and(|key| key.is_account() || key.host) {
        refuse!(
            "IPFIX has no element for an account or a host: give --ipfix-by a key such as flow+tcp-flags"
        );
    }
    let find = |suits: &dyn Fn(KeySpec) -> bool| {
        counting.views.iter().position(|view| view.metric == Metric::Bytes && suits(view.key.outer()))
    };
    let key = by.map_or(KeySpec::FLOW, KeySpec::outer);
    let has_flow = |key| by.is_none() && KeySpec { details: KeySpec::FLOW.details, ..key } == KeySpec::FLOW;
    find(&|counted| counted == key).or_else(|| find(&has_flow)).ok_or_else(|| {
        let view = View { key, metric: Metric::Bytes };
        Invalid(format!(
            "--ipfix sends the view {view}, which is not counted: add --by {key}, and --metric bytes or both"
        ))
    })
}

/// Where packets were seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    /// The number of the source and direction, which keeps patterns apart.
    number: usize,
    /// The interface's, or one of [`PATTERN_INDEXES`].
    index: u32,
    direction: Direction,
}

/// What one export carries. Each slot holds the exported view alone.
type Batch = BTreeMap<Place, Slot>;

pub(crate) struct Export {
    collector: SocketAddr,
    view: usize,
    key: KeySpec,
    period: Duration,
}

impl Export {
    pub fn open(
        destination: &Destination,
        period: Duration,
        by: Option<KeySpec>,
        settings: &Settings,
    ) -> Result<Self> {
        let view = exported_view(&settings.counting, by)?;
        let key = settings.counting.views[view].key;
        for field in Field::ALL
            .iter()
            .copied()
            .filter(|&it| key.details.contains(it) && field::ipfix_element(it).is_none())
        {
            log::warn!("IPFIX has no element for {}, so its records go without", field::name(field));
        }
        Ok(Self {
            key,
            collector: destination.resolve()?,
            view,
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
        let mut encoder = Encoder::new(self.key);
        std::thread::Builder::new().name("ipfix".into()).spawn(move || {
            let _alive = alive;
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
        let sources = readings.chunk_by(|one, next| one.source == next.source).zip(PATTERN_INDEXES + 1..);
        let readings_of_sources = sources.flat_map(|(own, made_up)| own.iter().map(move |it| (it, made_up)));
        for (number, (Reading { index, direction, slot, .. }, made_up)) in readings_of_sources.enumerate() {
            let latest = self.indexes.entry(number).or_insert(made_up);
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
