//! A sample of captures for `explain`, far larger than a daemon could keep.

use anyhow::Result;
use freqmon_common::field::{Field, FieldSet};
use freqmon_summary::explain::Sampler;
use jiff::Timestamp;

use super::Files;
use crate::model::explain::{Slots, baseline_start};
use crate::model::question::Question;

const FIELDS: FieldSet = FieldSet::of(&[
    Field::TcpFlags,
    Field::Length,
    Field::Ttl,
    Field::Dscp,
    Field::Icmp,
    Field::Fragment,
    Field::Vlan,
]);

impl Files {
    pub(super) fn slots(&self, question: &Question) -> Result<Slots> {
        let start = question.from.map(baseline_start).map_or(i128::MIN, Timestamp::as_nanosecond);
        let span = start..question.to.map_or(i128::MAX, Timestamp::as_nanosecond);
        let mut sampler = Sampler::default();
        let warnings = self.read(|packet| {
            if packet.time.is_none_or(|time| span.contains(&time))
                && let Ok(record) = packet.with_fields(FIELDS, false)
            {
                sampler.add(packet.time, &record, packet.length);
            }
            Ok(())
        })?;
        let slots = sampler.slots();
        let from = slots.last().and_then(|slot| question.start(slot.span?.end));
        Ok(Slots { slots, from, warnings })
    }
}
