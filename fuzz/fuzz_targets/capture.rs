//! The file reader and all that `read` does after it: any bytes give an answer or an error.

#![no_main]

use std::time::Duration;

use freqmon::capture::{self, Error, Periods};
use freqmon_common::Count;
use freqmon_summary::{Answer, Counting, KeySpec, Metric, Query, Recorder};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let views = Counting::views_of(&[KeySpec::FLOW], &[Metric::Bytes, Metric::Packets]);
    let counting = Counting { counters: 2, cells_per_counter: 2, ..Counting::new(views, 1) };
    let mut recorder = Recorder::new(counting.layout().unwrap());
    let mut cutters = [None, Some(Duration::from_secs(1))].map(Periods::new);
    let mut read = Count::default();

    let _ = capture::read(file, |record| {
        // A few compressed bytes can hold more records than one run has time for.
        if read.packets == 10_000 {
            return Err(Error::Empty);
        }
        for periods in &mut cutters {
            periods.advance(record.time).and_then(|period| period.span());
        }
        recorder.record(record.tuple().as_ref().map_err(|&reason| reason), record.wire());
        read += record.wire();
        Ok(())
    });

    for (summary, periods) in recorder.take().iter().zip(cutters) {
        let answer = Answer::new(summary, periods.current().span(), &Query::default()).unwrap();
        assert_eq!((answer.total.packets, answer.total.bytes), (read.packets, read.bytes));
        assert!(answer.rows.iter().all(|row| row.bounds.lower <= row.bounds.upper));
        assert!(answer.window.seconds >= 0.0);
    }
});
