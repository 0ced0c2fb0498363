//! The lines of a table that only an answer from samples has.

use freqmon_summary::Answer;
use freqmon_summary::answer::Bounds;

pub(super) fn heading(answer: &Answer) -> impl Iterator<Item = String> {
    let figure = |bounds: Bounds| match (bounds.estimate.unwrap_or(0), bounds.margin()) {
        (estimate, Some(margin)) => format!("{estimate} ±{margin}"),
        (estimate, None) => estimate.to_string(),
    };
    let matched = answer
        .sample
        .and_then(|it| it.matched_packets)
        .filter(|_| !answer.is_unknown())
        .map(|it| format!("matched  {} packets", figure(it)));
    matched.into_iter().chain(
        answer.flows().filter(|_| !answer.is_unknown()).map(|flows| format!("flows    {}", figure(flows))),
    )
}

pub(super) fn footnote(answer: &Answer) -> Option<String> {
    let (records, noun) = (answer.sample?.records, if answer.flows().is_some() { "flow" } else { "packet" });
    let (plural, percent) = (if records == 1 { "" } else { "s" }, answer.confidence * 100.0);
    Some(format!(
        "sampled: from {records} {noun}{plural}; the bounds hold with a confidence of {percent:.1}%"
    ))
}
