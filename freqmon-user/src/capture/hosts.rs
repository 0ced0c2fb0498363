//! Counting a capture for `--by host`, with counters that only local addresses get.

use freqmon_common::packet::Skip;
use freqmon_common::plan::Plan;
use freqmon_common::record::Record;
use freqmon_common::{Count, Key};
use freqmon_summary::evaluate::{Local, Rows};
use freqmon_summary::sample::{Sample, SampleSettings};
use freqmon_summary::{Counting, Invalid, KeySpec, Recorder, Summary, View};

use crate::config::Config;

/// What one pass counts with.
pub(super) enum Counters<'a> {
    All(Box<Recorder>),
    Local(Box<LocalCounters<'a>>),
}

pub(super) struct LocalCounters<'a> {
    local: &'a Local,
    /// For each family, what the views take of both addresses.
    masks: [Key; 2],
    from: Recorder,
    to: Recorder,
    /// Only their totals are used. They are recorders so that the filters apply.
    between_hosts: Recorder,
    others: Recorder,
}

impl<'a> Counters<'a> {
    pub fn new(
        rows: Rows<'a>,
        counting: &Counting,
        samples: Option<SampleSettings>,
        config: &Config,
    ) -> Result<Self, Invalid> {
        let recorder = |views: &[View], counters| {
            config.recorder(Counting { views: views.to_vec(), counters, ..counting.clone() })
        };
        let (Rows::Local(local), &[from, to]) = (rows, &counting.views[..]) else {
            let mut all = recorder(&counting.views, counting.counters)?;
            if samples.is_some() {
                all = Recorder::new(all.layout().clone().with_samples(samples))
                    .with_networks(config.labels.networks())?;
            }
            return Ok(Self::All(all.into()));
        };
        let totals =
            [View { key: KeySpec { proto: true, inside: from.key.inside, ..KeySpec::default() }, ..from }];
        Ok(Self::Local(Box::new(LocalCounters {
            local,
            masks: [false, true].map(|ipv6| Key { dst: to.key.mask(ipv6).dst, ..from.key.mask(ipv6) }),
            from: recorder(&[from], counting.counters)?,
            to: recorder(&[to], counting.counters)?,
            between_hosts: recorder(&totals, 16)?,
            others: recorder(&totals, 16)?,
        })))
    }

    /// What the parser must give.
    pub fn plan(&self) -> &Plan {
        match self {
            Self::All(recorder) => &recorder.layout().plan,
            Self::Local(counters) => &counters.from.layout().plan,
        }
    }

    #[inline]
    pub fn count(&mut self, record: Result<&Record, Skip>, wire: Count) {
        let LocalCounters { local, masks, from, to, between_hosts, others } = match self {
            Self::All(recorder) => return recorder.count(record, wire),
            Self::Local(counters) => &mut **counters,
        };
        let ends = record.map(|it| it.tuple.masked(&masks[usize::from(it.tuple.is_ipv6())]));
        let is_from = ends.is_ok_and(|it| local.contains(it.src_addr()));
        let is_to = ends.is_ok_and(|it| local.contains(it.dst_addr()));
        if is_from {
            from.count(record, wire);
        }
        if is_to {
            to.count(record, wire);
        }
        if is_from && is_to { between_hosts } else { others }.count(record, wire);
    }

    /// Any sample, and the summaries: as [`Rows::Local`] describes them, or else one for each view.
    pub fn take(&mut self) -> (Option<Sample>, Vec<Summary>) {
        let LocalCounters { from, to, between_hosts, others, .. } = match self {
            Self::All(recorder) => return (recorder.sample(), recorder.take()),
            Self::Local(counters) => &mut **counters,
        };
        let [from, to, between_hosts, others] =
            [from, to, between_hosts, others].map(|it| it.take().remove(0));
        let mut totals = others.totals;
        totals += between_hosts.totals;
        (None, vec![Summary { totals, ..from }, Summary { totals, ..to }, between_hosts])
    }
}
