//! The query parser: what it accepts survives the trip from client to daemon, and can be answered.

#![no_main]

use freqmon::api::parameters::{decode, encode};
use freqmon_common::{Count, Key};
use freqmon_summary::selection::Condition;
use freqmon_summary::{Answer, Counting, KeySpec, Metric, Recorder, View};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(condition) = text.parse::<Condition>() {
        assert_eq!(condition.to_string().parse(), Ok(condition));
    }

    let Ok(request) = decode(text) else { return };
    assert_eq!(decode(&encode(&request)).as_ref(), Ok(&request));

    let query = request.query;
    let key = query.by.as_ref().map_or(KeySpec::SRC, |by| by.spec);
    assert_eq!(key.to_string().parse(), Ok(key));
    let view = View { key, metric: query.metric.unwrap_or(Metric::Bytes) };
    let mut recorder =
        Recorder::new(Counting { counters: 2, ..Counting::new(vec![view], 1) }.layout().unwrap());
    recorder.record(Ok(&Key::default()), Count { packets: 1, bytes: 60 });
    if let Ok(answer) = Answer::new(&recorder.take()[0], None, &query) {
        // Every key that an answer prints can be asked for again.
        for row in answer.rows {
            assert_eq!(key.fields(&key.parse_key(&row.key).unwrap()).joined(), row.key);
        }
    }
});
