//! The files of one command as a single stream of records.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use freqmon_summary::refuse;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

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
