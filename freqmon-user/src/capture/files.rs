//! The files of one command as a single stream of records.

use std::cell::Cell;
use std::collections::{HashSet, VecDeque};
use std::fs::{File, Metadata};
use std::io::{self, IsTerminal, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result};
use freqmon_summary::answer::Direction;
use freqmon_summary::refuse;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::reader::Reader;
use super::review::Review;
use super::stdin::Stdin;
use super::{Ending, Error, Record};
use crate::model::database::refuse_history;

/// Of files whose times overlap. Each takes a buffer and perhaps a decoder; any more wait for their turn.
const MAX_OPEN_FILES: usize = 64;

#[derive(Clone)]
pub struct Files {
    paths: Vec<PathBuf>,
    direction: Direction,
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
            refuse_history(path).with_context(|| cannot_read(path))?;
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
        Ok(Self { paths: paths.to_vec(), direction: Direction::Both, progress })
    }

    /// Reads only the packets that the capture marks with this direction.
    pub(crate) fn with_direction(self, direction: Option<Direction>) -> Self {
        Self { direction: direction.unwrap_or(Direction::Both), ..self }
    }

    pub(crate) fn direction(&self) -> Direction {
        self.direction
    }

    /// For a caller that draws on the terminal itself.
    pub(crate) fn without_progress(self) -> Self {
        self.progress.set_draw_target(indicatif::ProgressDrawTarget::hidden());
        self
    }

    pub fn can_be_read_twice(&self) -> bool {
        self.paths.iter().all(|path| !is_stdin(path) && (path.is_file() || path.is_dir()))
    }

    /// Runs `print` with the progress bar out of its way.
    pub fn printing<T>(&self, print: impl FnOnce() -> T) -> T {
        self.progress.suspend(print)
    }

    /// Hands every record to `visit`, and returns what the user should be warned of.
    ///
    /// Files are taken in the order of their first times, and those whose times overlap are merged.
    pub fn read(&self, mut visit: impl FnMut(Record) -> Result<()>) -> Result<Vec<String>> {
        let mut warnings = Vec::from_iter(
            self.repeated()
                .map(|path| format!("{} is named more than once, and counts each time", name(path))),
        );
        let mut review = Review::new(self.direction);
        let interrupted = Rc::new(Cell::new(false));
        let mut waiting = self.by_first_time();
        let mut open: Vec<(&Path, Reader)> = Vec::new();
        let mut empty = 0;
        self.progress.reset();

        loop {
            open.sort_by_key(|(_, reader)| reader.time());
            let next_start =
                waiting.front().and_then(|&(time, _)| time).filter(|_| open.len() < MAX_OPEN_FILES);
            let is_due =
                open.first().is_none_or(|(_, first)| next_start.is_some() && next_start < first.time());
            if is_due {
                let Some((_, path)) = waiting.pop_front() else { break };
                match Reader::open(self.source(path, &interrupted)?) {
                    Ok(reader) => open.push((path, reader)),
                    // A running tcpdump leaves its newest file so.
                    Err(Error::Empty) if empty + 1 < self.paths.len() => {
                        empty += 1;
                        warnings.push(format!("{} is empty, and is passed over", name(path)));
                    }
                    Err(error) => return Err(error).with_context(|| cannot_read(path)),
                }
                continue;
            }

            let others = open.get(1).and_then(|(_, reader)| reader.time());
            let until = others.into_iter().chain(next_start).min().unwrap_or(i128::MAX);
            let (path, reader) = &mut open[0];
            while reader.time() <= Some(until) {
                let Some(record) = reader.record() else { break };
                if review.admits(&record)? {
                    visit(record)?;
                }
                reader.advance().map_err(|error| anyhow::Error::new(error).context(cannot_read(path)))?;
            }
            if reader.record().is_some() {
                continue;
            }
            if interrupted.get() {
                warnings.push("interrupted; everything up to here is counted".into());
                break;
            }
            if let Ending::CutAt(offset) = reader.ending() {
                warnings.push(format!(
                    "{} is cut off in the record at offset {offset}; everything before it is counted",
                    name(path)
                ));
            }
            open.remove(0);
        }

        self.progress.finish_and_clear();
        review.require_a_known_link_type().with_context(|| match &self.paths[..] {
            [path] => cannot_read(path),
            _ => "cannot read the captures".into(),
        })?;
        review.require_marks()?;
        warnings.extend(review.warnings());
        Ok(warnings)
    }

    /// The first file that comes again, under any name, as when two patterns match it.
    fn repeated(&self) -> Option<&Path> {
        let mut seen = HashSet::new();
        let mut is_known = |file: Metadata| file.is_file() && !seen.insert((file.dev(), file.ino()));
        self.paths.iter().map(PathBuf::as_path).find(|path| path.metadata().is_ok_and(&mut is_known))
    }

    /// Pipes can be read only once, so they come last, in the order given and without a time.
    fn by_first_time(&self) -> VecDeque<(Option<i128>, &Path)> {
        let is_pipe = |path: &Path| is_stdin(path) || !path.is_file();
        // A file that fails here has no time, so it comes first and fails again at once.
        let first_time = |path: &Path| Reader::open(File::open(path).ok()?).ok()?.time();
        let mut files: Vec<_> = (self.paths.iter())
            .map(|path| {
                ((self.paths.len() > 1 && !is_pipe(path)).then(|| first_time(path)).flatten(), path.as_path())
            })
            .collect();
        files.sort_by_cached_key(|&(time, path)| (is_pipe(path), time));
        files.into()
    }

    fn source(&self, path: &Path, interrupted: &Rc<Cell<bool>>) -> Result<impl Read + use<>> {
        let source: Box<dyn Read> = match is_stdin(path) {
            true => Box::new(Stdin::open(interrupted.clone()).with_context(|| cannot_read(path))?),
            false => Box::new(File::open(path).with_context(|| cannot_read(path))?),
        };
        Ok(self.progress.wrap_read(source))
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
