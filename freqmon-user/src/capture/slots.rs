//! A sample of captures for `explain`, far larger than a daemon could keep.

use anyhow::Result;
use freqmon_common::field::{Field, FieldSet};
use freqmon_summary::Counting;
use freqmon_summary::explain::Sampler;
use jiff::Timestamp;

use super::Files;
use super::tunnels::Tunnels;
use crate::model::question::Question;
use crate::model::slots::{Slots, baseline_start};

const FIELDS: FieldSet = FieldSet::of(&[
    Field::TcpFlags,
    Field::Length,
    Field::Ttl,
    Field::Dscp,
    Field::Icmp,
    Field::Fragment,
    Field::Vlan,
]);

const OF_INNER_HEADERS: &str =
    "the filter tests inner headers: apply it where the packets have left the tunnel";

impl Files {
    /// Of `counting`, only the filter and `--inside` apply.
    pub(super) fn slots(&self, question: &Question, counting: &Counting) -> Result<Slots> {
        let start = question.from.map(baseline_start).map_or(i128::MIN, Timestamp::as_nanosecond);
        let span = start..question.to.map_or(i128::MAX, Timestamp::as_nanosecond);
        let (mut sampler, mut tunnels) = (Sampler::default(), Tunnels::default());
        let (fields, inside) = (FIELDS.union(counting.filter.fields()), counting.is_inside());
        let mut warnings = self.read(|packet| {
            if packet.time.is_none_or(|time| span.contains(&time))
                && let Ok(record) = packet.with_fields(fields, inside)
                && counting.filter.matches(&record)
            {
                tunnels.observe(Ok(&record), packet.wire());
                sampler.add(packet.time, &record, packet.length);
            }
            Ok(())
        })?;
        warnings.extend(if inside { Some(OF_INNER_HEADERS.into()) } else { tunnels.advice() });
        let slots = sampler.slots();
        let from = slots.last().and_then(|slot| question.start(slot.span?.end));
        Ok(Slots { slots, from, warnings })
    }
}
