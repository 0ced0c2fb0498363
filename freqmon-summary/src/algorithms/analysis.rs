//! Any algorithm over one stream of packets, in user space: the kernel's counting, and the daemon's tracking.

use freqmon_common::packet::Skip;
use freqmon_common::{Count, Key, Record};

use super::Tracker;
use crate::counting::options::{Extent, MAX_BASIC_WINDOWS};
use crate::{Answer, Counting, Invalid, Query, Recorder, Span, Window};

pub struct Analysis {
    recorder: Recorder,
    tracker: Tracker,
    basic_window: Option<Extent>,
    /// Whether old packets leave the window. Without `--window`, it covers the whole stream.
    jumps: bool,
    /// When the first basic window of time began.
    origin: Option<i128>,
    /// The earliest and the latest time since the last flip, in nanoseconds.
    times: Option<(i128, i128)>,
    recorded: u64,
    /// How many of those the tracker has.
    flipped: u64,
}

impl Analysis {
    pub fn new(counting: &Counting) -> Result<Self, Invalid> {
        let has_windows = counting.algorithm.has_basic_windows();
        Ok(Self {
            recorder: Recorder::new(counting.layout()?),
            tracker: Tracker::new(counting, None)?,
            basic_window: has_windows.then(|| counting.options.basic_extent(None)),
            jumps: counting.options.window.is_some(),
            origin: None,
            times: None,
            recorded: 0,
            flipped: 0,
        })
    }

    pub fn layout(&self) -> &crate::Layout {
        self.recorder.layout()
    }

    /// Counts a packet, given its time in nanoseconds since 1970 and its 5-tuple or the reason that it has none.
    pub fn record(&mut self, time: Option<i128>, tuple: Result<&Key, Skip>, wire: Count) {
        self.count(time, tuple.map(|&tuple| tuple.into()).as_ref().map_err(|&reason| reason), wire);
    }

    /// The same for a packet with every field that the views need.
    pub fn count(&mut self, time: Option<i128>, record: Result<&Record, Skip>, wire: Count) {
        if let Some(time) = time {
            self.advance(time);
        }
        self.recorder.count(record, wire);
        self.recorded += 1;
        if let Some(Extent::Packets(size)) = self.basic_window
            && self.recorder.keyed_packets() >= size
        {
            self.flip();
        }
    }

    /// Basic windows of time start on multiples of their length. A packet from the past joins the open one.
    fn advance(&mut self, time: i128) {
        let Some(Extent::Time(length)) = self.basic_window else {
            let (start, end) = self.times.unwrap_or((time, time));
            self.times = Some((start.min(time), end.max(time)));
            return;
        };
        let length = length.as_nanos() as i128;
        if let Some((start, end)) = self.times {
            // An answer has closed the last basic window if the two are equal.
            if start < end {
                if time < end {
                    return;
                }
                self.flip();
            }
            if self.jumps {
                self.tracker.pass(u64::try_from((time - end).max(0) / length).unwrap_or(u64::MAX));
            }
        }
        let start = self.times.map_or(i128::MIN, |(_, end)| end).max(time - time.rem_euclid(length));
        self.times = Some((start, start + length));
        self.origin.get_or_insert(start);
    }

    fn flip(&mut self) {
        let harvest = self.recorder.harvest();
        let span = self.times.map(|(start, end)| Span::between_nanoseconds(start, end));
        self.tracker.push(span, &harvest.summaries, &harvest.evidence);
        self.times = self.times.map(|(_, end)| (end, end));
        self.flipped = self.recorded;
    }

    /// The answer so far. A `--window` counted in packets ends with its last full basic window; any other
    /// takes the open basic window as it is.
    pub fn answer(&mut self, query: &Query) -> Result<Answer, Invalid> {
        let waits_until_full = self.jumps && matches!(self.basic_window, Some(Extent::Packets(_)));
        if self.recorded > self.flipped && !waits_until_full {
            self.flip();
        }
        let counting = &self.recorder.layout().counting;
        let view = query.choose_view(&counting.views)?;
        let mut answer = Tracker::answer(counting, &[&self.tracker], view, Window::All, query)?;
        if !self.jumps {
            if answer.total.packets < self.flipped {
                answer.warnings.push(format!(
                    "only the last {MAX_BASIC_WINDOWS} basic windows are in the answer: make --basic-window longer"
                ));
            } else if let Some((origin, (_, end))) = self.origin.zip(self.times) {
                answer.window = Some(Span::between_nanoseconds(origin, end)).into();
            }
        }
        if let Some(size) = self.basic_window.filter(|_| self.flipped == 0 && self.recorded > 0) {
            let counted = self.recorder.keyed_packets();
            answer.warnings.push(format!(
                "only {counted} packets were counted, too few for one basic window of {size}: use a smaller \
                 --basic-window"
            ));
        }
        Ok(answer)
    }

    /// Forgets every packet so far.
    pub fn restart(&mut self) {
        self.recorder.restart();
        self.tracker.clear();
        (self.origin, self.times, self.recorded, self.flipped) = (None, None, 0, 0);
    }

    /// How many packets came up to the end of the last answer's window.
    pub fn packets_answered(&self) -> u64 {
        self.flipped
    }
}
