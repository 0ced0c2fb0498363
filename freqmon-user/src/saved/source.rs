//! Saved summaries as a source.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read as _;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{
    AccountChange, Catalog, Cut, Expected, Frame, Period, Place, Read, SamplePart, Snapshot, Times, group,
};
use freqmon_summary::field::NONE;
use freqmon_summary::labels::Labels;
use freqmon_summary::query::MissingView;
use freqmon_summary::sample::Sizes;
use freqmon_summary::stored::{Absence, Bundle, Coverage, Sided, TimedSample, Timeline};
use freqmon_summary::{Invalid, Summary, refuse};
use jiff::{SignedDuration, Timestamp};

use super::file::{inspect, is_asked, merge_with_samples};
use super::router::router_of;
use crate::model::InterfaceName;
use crate::model::join::MIXED_DIRECTIONS;
use crate::model::location::{Location, Split};
use crate::model::question::Question;
use crate::model::source::{Source, Visit, VisitSample, Work, WorkAt};
use crate::model::summary_file::MAGIC;
use crate::model::time::TimeRange;

/// Flips come a little late. A summary that reaches no further than this into a span is not part of it.
const JITTER: SignedDuration = SignedDuration::from_secs(1);

pub(crate) struct SavedFiles {
    pub paths: Vec<PathBuf>,
    pub labels: Arc<Labels>,
}

/// By its first bytes. Only a plain file is looked at, since that would take them out of a pipe.
pub(crate) fn is_saved_summary(path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *MAGIC
}

/// Empty if no file names its router. Otherwise those without a name are listed too.
fn routers(paths: &[PathBuf]) -> Vec<String> {
    let names: BTreeSet<_> = paths.iter().map(|path| router_of(path)).collect();
    let is_any_named = names.iter().any(Option::is_some);
    names.into_iter().filter(|_| is_any_named).map(|name| name.unwrap_or(NONE.into())).collect()
}

impl SavedFiles {
    /// Those of the routers and the interfaces that are asked for.
    fn chosen(&self, question: &Question) -> Result<Vec<PathBuf>> {
        let is_of_router =
            |path: &&PathBuf| question.takes_router(router_of(path).as_deref().unwrap_or(NONE));
        let paths: Vec<PathBuf> = self.paths.iter().filter(is_of_router).cloned().collect();
        if paths.is_empty() && !question.routers.is_empty() {
            refuse!("no file is of such a router: --save-router names it when you --save");
        }
        if question.interfaces.is_empty() || !paths.iter().all(|path| path.is_file()) {
            return Ok(paths);
        }
        let mut chosen = Vec::new();
        for path in paths {
            let (bundle, apart) = inspect(&path)?;
            let names = [bundle.interfaces, apart].concat();
            // A file that names no interface may be of this one, and merging refuses it.
            if names.is_empty() || names.iter().any(|name| is_asked(&question.interfaces, name)) {
                chosen.push(path);
            }
        }
        if chosen.is_empty() {
            refuse!(
                "no file is of such an interface: `--by iface` without --iface lists those that they hold"
            );
        }
        Ok(chosen)
    }

    /// The location of a file that does not hold its interfaces apart names them all.
    fn by_location(&self, question: &Question, split: Split, work: &mut WorkAt) -> Result<()> {
        if self.paths.iter().any(|path| path.as_os_str() == "-" || (path.exists() && !path.is_file())) {
            refuse!(
                "this question reads the summaries twice, which a pipe does not allow: save them to files"
            );
        }
        let (mut files, mut end) =
            (BTreeMap::<Location, (Vec<PathBuf>, Option<String>)>::new(), Timestamp::UNIX_EPOCH);
        for path in self.chosen(question)? {
            let (Bundle { interfaces, coverage, .. }, apart) = inspect(&path)?;
            end = coverage.ends().map_or(end, |ends| end.max(ends.end));
            let router = router_of(&path).unwrap_or_default();
            if apart.is_empty() || !split.iface {
                files.entry(Location::new(split, &router, &interfaces.join("+"))).or_default().0.push(path);
                continue;
            }
            for name in apart.into_iter().filter(|name| is_asked(&question.interfaces, name)) {
                let (paths, only) = files.entry(Location::new(split, &router, &name)).or_default();
                paths.push(path.clone());
                *only = Some(name);
            }
        }
        files.into_iter().try_for_each(|(location, (paths, only))| {
            let mut own = question.clone();
            own.request.from = question.start(end);
            if let Some(name) = only {
                own.request.interfaces = vec![name.parse()?];
            }
            work(&location, &Self { paths, labels: self.labels.clone() }, &own)
        })
    }
}

impl Source for SavedFiles {
    fn has_routers(&self) -> bool {
        true
    }

    fn each_location(&self, question: &Question, split: Split, work: &mut WorkAt) -> Option<Result<()>> {
        Some(self.by_location(question, split, work))
    }

    fn open(&self, question: &Question, work: &mut Work) -> Result<()> {
        let (paths, interfaces) = (&self.chosen(question)?, &question.interfaces);
        let can_be_read_twice = paths.iter().all(|path| path.is_file());
        let mut piped_samples = Vec::new();
        let mut absences = BTreeMap::<String, Coverage>::new();
        let all = merge_with_samples(paths, interfaces, &mut |samples, absent| {
            for Absence { account, time } in absent {
                absences.entry(account).or_default().add(time);
            }
            piped_samples.extend(samples.into_iter().filter(|_| !can_be_read_twice));
        })?;
        let end = all.coverage.ends().map_or(Timestamp::UNIX_EPOCH, |ends| ends.end);
        let (from, to) = (question.start(end), question.to);
        if to.is_some() {
            TimeRange::new(from, to)?;
        }
        let has_halves = all.views.iter().all(|sum| sum.apart.is_some());
        let half = question.direction.filter(|&direction| Some(direction) != all.direction);
        if let Some(direction) = half.filter(|&direction| direction != Direction::Both && !has_halves) {
            refuse!(
                "the files do not hold the direction {direction} alone: give --direction when you --save"
            );
        }
        let half = half.filter(|&direction| direction != Direction::Both);

        // A router's summary of both directions holds each apart, and a merge keeps that only if all do.
        let is_mixed = all.direction == Some(Direction::Both) && !has_halves && !all.interfaces.is_empty();
        let catalog = Catalog {
            views: all.view_names(),
            place: Place {
                interfaces: all.interfaces.clone(),
                direction: half.or(all.direction),
                routers: routers(paths),
                warnings: Vec::from_iter(is_mixed.then(|| MIXED_DIRECTIONS.into())),
                ..Place::default()
            },
            expected: Some(Expected { from, to }),
            has_usage: question.looks_at_time() && can_be_read_twice,
        };
        let span = from.unwrap_or(Timestamp::MIN)..to.unwrap_or(Timestamp::MAX);
        work(&mut Merged {
            paths,
            interfaces,
            can_be_read_twice,
            all,
            piped_samples,
            absences,
            half,
            span,
            catalog,
            reaches_out: false,
        })
    }

    fn labels(&self) -> Arc<Labels> {
        self.labels.clone()
    }
}

struct Merged<'a> {
    paths: &'a [PathBuf],
    interfaces: &'a [InterfaceName],
    can_be_read_twice: bool,
    all: Bundle,
    /// The samples of files that cannot be read again.
    piped_samples: Vec<TimedSample>,
    /// When an account was not counted, in any of the files.
    absences: BTreeMap<String, Coverage>,
    /// The one direction that is asked for, of files that hold both.
    half: Option<Direction>,
    span: Range<Timestamp>,
    catalog: Catalog,
    reaches_out: bool,
}

impl Merged<'_> {
    fn merge(&self, paths: &[PathBuf]) -> Result<Bundle> {
        merge_with_samples(paths, self.interfaces, &mut |_, _| ())
    }

    /// The files of each period.
    fn periods(&mut self, span: &Range<Timestamp>, cut: Cut) -> Result<Vec<(Frame, Vec<PathBuf>)>> {
        if !self.can_be_read_twice {
            refuse!(
                "this question reads the summaries twice, which a pipe does not allow: save them to files"
            );
        }
        let mut files = Vec::new();
        for path in self.paths {
            let Some(ends) = self.merge(std::slice::from_ref(path))?.coverage.ends() else { continue };
            let inside = ends.end.min(span.end).duration_since(ends.start.max(span.start));
            let outside = ends.end.duration_since(ends.start) - inside;
            if inside > JITTER || inside >= outside {
                self.reaches_out |= outside > JITTER;
                files.push((path.clone(), ends));
            }
        }
        let groups = group(files, cut, |(_, ends)| Times { filed: ends.clone(), counted: ends.clone() });
        Ok(groups
            .into_iter()
            .map(|(frame, files)| (frame, files.into_iter().map(|(path, _)| path).collect()))
            .collect())
    }

    fn period(&self, frame: Frame, bundle: &Bundle, read: &Read) -> Period {
        let sum = |&view| match (bundle.views.iter().find(|sum| sum.whole.view == view), self.half) {
            (Some(sum), Some(half)) => Sided { whole: sum.side(half).clone(), apart: None },
            (Some(sum), None) => sum.clone(),
            (None, _) => Sided { whole: Summary::empty(view, 0), apart: None },
        };
        let mut timeline = Timeline::default();
        for name in bundle.interfaces.iter().map(String::as_str).chain([""]) {
            for &direction in Direction::Both.each() {
                timeline.at(name, direction).extend(&bundle.coverage);
            }
        }
        let (views, coverage) = (read.views.iter().map(sum).collect(), bundle.coverage.clone());
        Period {
            frame,
            bundle: Bundle { views, coverage, duration: bundle.duration, ..Bundle::default() },
            timeline,
            estimates: None,
        }
    }
}

impl Snapshot for Merged<'_> {
    type Error = anyhow::Error;

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn read(&mut self, read: &Read, visit: &mut Visit) -> Result<()> {
        let span = read.within.clone().unwrap_or(self.span.clone());
        if read.cut == Cut::Whole && span == (Timestamp::MIN..Timestamp::MAX) {
            return visit(self.period(Frame::default(), &self.all, read));
        }
        for (frame, paths) in self.periods(&span, read.cut)? {
            let bundle = if paths.is_empty() { Bundle::default() } else { self.merge(&paths)? };
            visit(self.period(frame, &bundle, read))?;
        }
        Ok(())
    }

    fn samples(&mut self, within: Option<Range<Timestamp>>, cut: Cut, visit: &mut VisitSample) -> Result<()> {
        let span = within.unwrap_or(self.span.clone());
        let takes_all = cut == Cut::Whole && span == (Timestamp::MIN..Timestamp::MAX);
        let periods =
            if takes_all { vec![(Frame::default(), self.paths.to_vec())] } else { self.periods(&span, cut)? };
        let total = self.all.views.first().map_or(0, |sum| sum.whole.totals.keyed.packets);
        let mut give = |frame: &Frame, files: usize, samples: Vec<TimedSample>| {
            let mut asked =
                samples.into_iter().filter(|it| self.half.is_none_or(|half| half == it.direction));
            asked.try_for_each(|TimedSample { direction, coverage, mut sample }| {
                sample.thin(Sizes::of_part(sample.totals.keyed.packets, total, 2 * files));
                visit(SamplePart {
                    frame: frame.clone(),
                    interface: String::new(),
                    direction,
                    coverage,
                    sample,
                })
            })
        };
        if !self.can_be_read_twice {
            return give(&Frame::default(), self.paths.len(), self.piped_samples.clone());
        }
        for (frame, paths) in periods {
            for path in &paths {
                let mut samples = Vec::new();
                merge_with_samples(std::slice::from_ref(path), self.interfaces, &mut |all, _| {
                    samples.extend(all)
                })?;
                give(&frame, paths.len(), samples)?;
            }
        }
        Ok(())
    }

    fn account_names(&mut self) -> Result<Vec<String>> {
        Ok(self.absences.keys().cloned().collect())
    }

    /// A file without absences may be from a source that records none.
    fn account_changes(&mut self, name: &str) -> Result<Option<Vec<AccountChange>>> {
        let change = |time, is_counted| AccountChange { time, is_counted };
        Ok(self.absences.get(name).map(|absent| {
            let absent = Coverage::union([absent]);
            absent.stretches().iter().flat_map(|it| [change(it.start, false), change(it.end, true)]).collect()
        }))
    }

    fn warnings(&self) -> Vec<String> {
        let warning = "a saved summary cannot be divided, so the answer covers more than was asked";
        Vec::from_iter(self.reaches_out.then(|| warning.into()))
    }

    fn refuse_view(&self, missing: MissingView) -> Invalid {
        let views = missing.counted_names();
        Invalid(format!(
            "the files hold only {views}: for another view, give its --by, --metric and any --inside when you --save"
        ))
    }
}
