//! The search for traffic that makes the most admissions, which are what a packet can be made to cost.

use anyhow::{Context, Result};
use freqmon_lab::adversary::Pattern;
use freqmon_summary::counting::DEFAULT_COUNTERS;
use freqmon_summary::{Counting, KeySpec, Metric, Recorder};

use super::streams::Stream;

/// For each kind of pattern, its member that brings the most admissions, and their share of the packets.
pub fn costliest_of_each_kind() -> Result<Vec<(Stream, f64)>> {
    let costliest = |kind: Vec<Pattern>| {
        let tried: Vec<(Pattern, f64)> = kind
            .into_iter()
            .map(|pattern| Ok((pattern, admitted(&stream(pattern))?)))
            .collect::<Result<_>>()?;
        let (pattern, share) = tried.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).context("no pattern")?;
        Ok((stream(pattern), share))
    };
    Pattern::kinds(DEFAULT_COUNTERS).into_iter().map(costliest).collect()
}

fn stream(pattern: Pattern) -> Stream {
    Stream::adversary(&pattern.to_string(), pattern.packets())
}

fn admitted(stream: &Stream) -> Result<f64> {
    let views = Counting::views_of(&[KeySpec::SRC], &[Metric::Bytes, Metric::Packets]);
    let mut recorder = Recorder::new(Counting::new(views, rand::random()).layout()?);
    stream.packets.iter().for_each(|packet| recorder.record(Ok(&packet.tuple()), packet.wire()));
    let layout = recorder.layout().plan.keys[0].layout;
    Ok(layout.table().admissions(recorder.bank()) as f64 / stream.packets.len() as f64)
}
