//! The files of one command as a single stream of records, and that stream cut into periods.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use freqmon_summary::{Span, refuse};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use jiff::Timestamp;

use super::stdin::Stdin;
use super::{Ending, Error, Record};

/// Above any frame of a 1500-byte MTU, whatever its tags.
const LONGEST_USUAL_FRAME: u32 = 1600;

pub struct Files {
    paths: Vec<PathBuf>,
    progress: ProgressBar,
}

impl Files {
    /// `-` is standard input. A missing file is reported now, not after hours of the others.
    pub fn new(paths: &[PathBuf]) -> Result<Self> {
        match paths.iter().filter(|path| is_stdin(path)).count() {
            2.. => refuse!("standard input can be read only once: give one -"),
            1 if io::stdin().is_terminal() => {
                refuse!(
                    "standard input is a terminal: name a file, or pipe a capture in, as `tcpdump -w -` does"
                )
            }
            _ => {}
        }
        let mut size = Some(0);
        for path in paths {
            let file =
                (!is_stdin(path)).then(|| path.metadata()).transpose().with_context(|| cannot_read(path))?;
            size = size.zip(file.filter(|file| file.is_file())).map(|(size, file)| size + file.len());
        }
        let template = match size {
            Some(_) => "{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left",
            None => "{spinner} {decimal_bytes}",
        };
        let progress = size.map_or_else(ProgressBar::no_length, ProgressBar::new);
        let progress = progress
            .with_style(ProgressStyle::with_template(template)?)
            .with_finish(ProgressFinish::AndClear);
        Ok(Self { paths: paths.to_vec(), progress })
    }

    pub fn has_stdin(&self) -> bool {
        self.paths.iter().any(|path| is_stdin(path))
    }

    pub fn can_be_read_twice(&self) -> bool {
        self.paths.iter().all(|path| !is_stdin(path) && (path.is_file() || path.is_dir()))
    }

    /// Runs `print` with the progress bar out of its way.
    pub fn printing<T>(&self, print: impl FnOnce() -> T) -> T {
        self.progress.suspend(print)
    }

    /// Hands every record to `visit`, and returns what the user should be warned of.
    pub fn read(&self, mut visit: impl FnMut(Record) -> Result<()>) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        let mut long_records = 0u64;
        self.progress.reset();
        for path in &self.paths {
            let mut stdin =
                is_stdin(path).then(Stdin::open).transpose().with_context(|| cannot_read(path))?;
            let source: Box<dyn Read> = match &mut stdin {
                Some(stdin) => Box::new(stdin),
                None => Box::new(File::open(path).with_context(|| cannot_read(path))?),
            };
            let ending = super::read(self.progress.wrap_read(source), |record| {
                long_records += u64::from(record.length > LONGEST_USUAL_FRAME);
                visit(record)
            });
            match ending {
                Ok(_) if stdin.is_some_and(|stdin| stdin.was_interrupted()) => {
                    warnings.push("interrupted; everything up to here is counted".into());
                    break;
                }
                Ok(Ending::Whole) => {}
                Ok(Ending::CutAt(offset)) => warnings.push(format!(
                    "{} is cut off in the record at offset {offset}; everything before it is counted",
                    name(path)
                )),
                Err(error) if error.is::<Error>() => return Err(error.context(cannot_read(path))),
                Err(error) => return Err(error),
            }
        }
        self.progress.finish_and_clear();
        if long_records > 0 {
            warnings.push(format!(
                "records over {LONGEST_USUAL_FRAME} bytes: {long_records}. Unless the link has jumbo frames, offloads \
                 merged some packets, and each such record counts as one"
            ));
        }
        Ok(warnings)
    }
}

fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", name(path))
}

/// Follows the times of records. With a length, it cuts them into periods on multiples of that length.
pub struct Periods {
    length: Option<i128>,
    current: Period,
}

/// The times of some records, in nanoseconds; none if no record had a time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Period(Option<(i128, i128)>);

impl Period {
    pub fn span(self) -> Option<Span> {
        let (earliest, latest) = (Timestamp::MIN.as_nanosecond(), Timestamp::MAX.as_nanosecond());
        let timestamp =
            |time: i128| Timestamp::from_nanosecond(time.clamp(earliest, latest)).unwrap_or_default();
        self.0.map(|(start, end)| Span::between(timestamp(start), timestamp(end)))
    }
}

impl Periods {
    /// Cards with several queues deliver records a little out of order. Up to this, one stays in the open period.
    const REORDERING: i128 = 100_000_000;

    pub fn new(length: Option<Duration>) -> Self {
        Self { length: length.map(|length| length.as_nanos() as i128), current: Period::default() }
    }

    /// Notes a record's time, and returns the period that ended before it. Empty periods are passed over.
    pub fn advance(&mut self, time: Option<i128>) -> Option<Period> {
        let time = time?;
        let Some(length) = self.length else {
            let (start, end) = self.current.0.unwrap_or((time, time));
            self.current = Period(Some((start.min(time), end.max(time))));
            return None;
        };
        if self.current.0.is_some_and(|(start, end)| (start - Self::REORDERING..end).contains(&time)) {
            return None;
        }
        let start = time - time.rem_euclid(length);
        let ended = std::mem::replace(&mut self.current, Period(Some((start, start + length))));
        ended.0.map(|_| ended)
    }

    pub fn current(&self) -> Period {
        self.current
    }
}
