//! The fields of an answer from samples, and the metric that only those can have.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Amount, Answer, Bounds, Method};
use crate::Metric;
use crate::prefixes::End;
use crate::sample::{CONFIDENCE, Interval};

/// What an answer from samples rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Drawn {
    /// The packets, or flows, in the samples.
    pub records: u64,
    /// With `--metric flows`: how many there were in all. The rows' bounds then count flows too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flows: Option<Bounds>,
    /// With `--match`: bounds on what it takes. The answer's `keyed` has their estimates.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub matched_packets: Option<Bounds>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub matched_bytes: Option<Bounds>,
}

/// What a period from samples says beyond its summaries.
#[derive(Clone, Debug, Default)]
pub struct Estimates {
    pub(crate) drawn: u64,
    /// With a filter: what it takes, in packets and in bytes.
    pub(crate) matched: Option<[Interval; 2]>,
    /// When ranking by flows: how many there are.
    pub(crate) flows: Option<Interval>,
    pub(crate) warnings: Vec<String>,
}

impl From<Interval> for Bounds {
    fn from(Interval { estimate, lower, upper }: Interval) -> Self {
        Self { estimate: Some(estimate), lower: Some(lower), upper: Some(upper) }
    }
}

impl Estimates {
    /// Marks an answer as sampled.
    pub(crate) fn describe(&self, answer: &mut Answer) {
        (answer.algorithm, answer.confidence, answer.counters_needed) = ("sample".into(), CONFIDENCE, None);
        answer.method = Method { assumes: Some("nothing of the traffic".into()), ..Method::default() };
        answer.warnings.extend(self.warnings.iter().cloned());
        let matched = self.matched;
        answer.sample = Some(Drawn {
            records: self.drawn,
            flows: self.flows.map(Bounds::from),
            matched_packets: matched.map(|[packets, _]| packets.into()),
            matched_bytes: matched.map(|[_, bytes]| bytes.into()),
        });
        answer.remainder.take_if(|_| self.flows.is_some());
        let Some([packets, bytes]) = matched else { return };
        // The remainder was of all keyed traffic.
        let (keyed, taken) =
            (answer.keyed.of(answer.metric), if answer.metric == Metric::Bytes { bytes } else { packets });
        let less = |figure: Option<u64>, taken: u64| figure.map(|it| it.saturating_sub(keyed - taken));
        answer.remainder = answer.remainder.map(|it| Bounds {
            estimate: less(it.estimate, taken.estimate),
            lower: less(it.lower, taken.lower),
            upper: less(it.upper, taken.upper),
        });
        let all =
            std::mem::replace(&mut answer.keyed, Amount { packets: packets.estimate, bytes: bytes.estimate });
        if all != answer.keyed {
            let excluded = answer.skipped.entry("excluded".into()).or_default();
            excluded.packets += all.packets - packets.estimate;
            excluded.bytes += all.bytes - bytes.estimate;
        }
    }
}

impl Answer {
    /// All flows, if it ranks by them. [`Metric`] is released and has no variant for that, so `metric` says packets.
    pub fn flows(&self) -> Option<Bounds> {
        self.sample?.flows
    }

    /// What its bounds count: bytes, packets or flows.
    pub fn unit(&self) -> &'static str {
        match self.metric {
            _ if self.flows().is_some() => "flows",
            Metric::Bytes => "bytes",
            Metric::Packets => "packets",
        }
    }
}

impl Serialize for Answer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Document<'a> {
            schema: u32,
            by: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            prefixes: Option<End>,
            metric: &'static str,
            #[serde(flatten, serialize_with = "Answer::serialize")]
            rest: &'a Answer,
        }
        let Self { schema, ref by, prefixes, .. } = *self;
        Document { schema, by, prefixes, metric: self.unit(), rest: self }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Answer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Answer::deserialize(deserializer)
    }
}

pub(super) fn read_metric<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Metric, D::Error> {
    match String::deserialize(deserializer)?.as_str() {
        "flows" => Ok(Metric::Packets),
        name => name.parse().map_err(serde::de::Error::custom),
    }
}
