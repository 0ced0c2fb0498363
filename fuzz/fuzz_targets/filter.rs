//! The parsers of `--match` and `--only`: what they accept prints as itself, and its program agrees with it.

#![no_main]

use freqmon_common::{Count, Record};
use freqmon_summary::filter::{Match, PacketFilter, Term};
use freqmon_summary::{Counting, KeySpec, Metric, Recorder};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The text, then perhaps a zero and a record.
    let mut parts = data.splitn(2, |&byte| byte == 0);
    let Some(Ok(text)) = parts.next().map(str::from_utf8) else { return };
    let Ok(term) = text.parse::<Term>().or_else(|_| text.parse::<Match>().map(Term::from)) else { return };
    assert_eq!(term.to_string().parse().as_ref(), Ok(&term));

    let mut record = Record::default();
    let bytes = bytemuck::bytes_of_mut(&mut record);
    bytes.iter_mut().zip(parts.next().unwrap_or_default()).for_each(|(to, from)| *to = *from);
    record.tuple.rest &= !freqmon_common::Key::TAG;

    let filter = PacketFilter::new(vec![term], Vec::new());
    let usual = Counting::new(Counting::views_of(&[KeySpec::SRC], &[Metric::Packets]), 1);
    let Ok(layout) = Counting { counters: 2, filter: filter.clone(), ..usual }.layout() else { return };
    let mut recorder = Recorder::new(layout);
    recorder.count(Ok(&record), Count { packets: 1, bytes: 60 });
    assert_eq!(recorder.keyed_packets(), u64::from(filter.matches(&record)));
});
