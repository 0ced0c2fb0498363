//! The daemon's windows as a source.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::alerts::ScopedView;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{
    AccountChange, Catalog, Cut, Period, PeriodMerger, Read, SamplePart, Snapshot, Times, group,
};
use freqmon_summary::labels::Labels;
use freqmon_summary::query::MissingView;
use freqmon_summary::sample::Sizes;
use freqmon_summary::stored::Bundle;
use freqmon_summary::windows::PackedSample;
use freqmon_summary::{Invalid, Span, View, Window, Windows, refuse};
use jiff::Timestamp;

use super::{Selected, State};
use crate::model::own_networks::OwnNetworks;
use crate::model::question::Question;
use crate::model::source::{Source, Visit, VisitSample, Work};
use crate::model::{Request, Scope, Settings};

const MAX_SLACK: Duration = Duration::from_secs(1);

pub(super) struct Live<'a> {
    state: &'a State,
    question: &'a Question,
    scope: Scope,
    catalog: Catalog,
    /// Copied at the first read, so that later ones see the same intervals.
    copies: HashMap<View, Selected>,
    samples: Option<Vec<(usize, Direction, Span, PackedSample)>>,
    /// For a rule: what stands in for the views that it asks for.
    scoped: &'a [ScopedView],
    /// In place of the question's window: the parts that overlap this.
    span: Option<Range<Timestamp>>,
}

/// The daemon as one rule sees it.
pub(super) struct InScope<'a> {
    pub state: &'a State,
    pub views: &'a [ScopedView],
}

impl Source for InScope<'_> {
    fn open(&self, question: &Question, work: &mut Work) -> Result<()> {
        let mut live = Live { scoped: self.views, ..Live::new(self.state, question)? };
        live.catalog.views = self.views.iter().map(|it| it.counted.view).collect();
        work(&mut live)
    }

    fn labels(&self) -> Arc<Labels> {
        self.state.board.labels()
    }

    fn own_networks(&self) -> OwnNetworks {
        let own = self.state.own_networks();
        let hosts = self.views.first().map_or(&[][..], |view| &view.hosts);
        OwnNetworks { named: own.local(&[]).and(hosts).networks().into(), ..own }
    }
}

impl<'a> Live<'a> {
    pub fn new(state: &'a State, question: &'a Question) -> Result<Self, Invalid> {
        let scope = state.scope(question)?;
        let mut place = scope.place();
        if matches!(question.window, Window::Last(time) if time > Windows::REACH) {
            place.warnings.push(format!(
                "a window of {} needs a history, and the daemon keeps none: see what this answer covers, or start \
                 it with --history FILE",
                question.window
            ));
        }
        let catalog = Catalog { views: state.views(), place, ..Catalog::default() };
        Ok(Self {
            state,
            question,
            scope,
            catalog,
            copies: HashMap::new(),
            samples: None,
            scoped: &[],
            span: None,
        })
    }

    pub fn within(mut self, span: Range<Timestamp>) -> Result<Self, Invalid> {
        const ADVICE: &str = "start it with --history FILE";
        let reach = self.state.lifetime().min(Windows::REACH) + self.state.settings.interval;
        let (now, oldest) = (Timestamp::now(), Timestamp::now().checked_sub(reach).unwrap_or_default());
        if span.end <= oldest || span.start > now {
            refuse!("the daemon keeps no history, and remembers only the time since {oldest:.0}: {ADVICE}");
        }
        if span.start < oldest {
            let warning =
                format!("the daemon keeps no history, so this begins at about {oldest:.0}: {ADVICE}");
            self.catalog.place.warnings.push(warning);
        }
        Ok(Self { span: Some(span), ..self })
    }

    fn wants(&self, part: &Span) -> bool {
        self.span.as_ref().is_none_or(|span| {
            // Flips jitter, so a part that barely touches a span of whole seconds is not meant.
            let slack =
                (part.duration.min(span.end.duration_since(span.start).unsigned_abs()) / 4).min(MAX_SLACK);
            let overlap = span.end.min(part.end).duration_since(span.start.max(part.start()));
            overlap.is_positive() && overlap.unsigned_abs() >= slack
        })
    }

    fn scoped(&self, view: View) -> Option<&ScopedView> {
        self.scoped.iter().find(|it| it.counted.view == view)
    }

    /// A window that reaches the daemon's start is answered from one running sum. Just short of that, it is
    /// answered from intervals or minutes, as far back as they are kept.
    fn window(&self) -> Window {
        if let Some(span) = &self.span {
            // A window counts back from the last flip, so this reaches the span's start or a little further.
            let age =
                Timestamp::now().duration_since(span.start).unsigned_abs() + self.state.settings.interval / 2;
            return Window::Last(age.min(self.state.lifetime()));
        }
        match (self.question.every, self.question.window) {
            (None, window) => window,
            (Some(_), Window::Last(time)) => Window::Last(time.min(self.state.lifetime())),
            (Some(_), Window::All) => Window::Last(self.state.lifetime()),
        }
    }

    fn copy(&mut self, views: &[View]) {
        let copies = self.state.copy_windows(views, &self.scope, self.window());
        for (&view, mut copy) in views.iter().zip(copies) {
            let counted = self.scoped(view).map_or_else(|| view.into(), |it| it.counted.clone());
            if !counted.filter.is_empty() || !self.state.settings.counting.views.contains(&view) {
                copy = self.state.copy_rule_view(&counted, &self.scope, self.window());
            }
            copy.lanes.iter_mut().for_each(|(_, parts)| parts.retain(|(span, _)| self.wants(span)));
            self.copies.insert(view, copy);
        }
    }
}

fn times(span: &Span) -> Times {
    Times { filed: span.start()..span.end, counted: span.start()..span.end }
}

impl Snapshot for Live<'_> {
    type Error = anyhow::Error;

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn read(&mut self, read: &Read, visit: &mut Visit) -> Result<()> {
        if read.views.iter().any(|view| !self.copies.contains_key(view)) {
            self.copy(read.views);
        }
        let copies: Vec<&Selected> = read.views.iter().map(|view| &self.copies[view]).collect();
        if read.cut == Cut::Whole {
            let mut bundle = Bundle::over(copies[0].span(), copies.iter().map(|copy| copy.sided()).collect());
            for summary in bundle.views.iter_mut().map(|it| &mut it.whole) {
                self.scoped(summary.view).inspect(|scoped| scoped.narrow(summary));
            }
            return visit(Period { bundle, ..Period::default() });
        }

        let mut parts = Vec::new();
        for (view, copy) in copies.iter().enumerate() {
            for (point, (direction, spans)) in copy.lanes.iter().enumerate() {
                parts.extend(spans.iter().map(|(span, part)| (*span, view, point, *direction, part)));
            }
        }
        let groups = group(parts, read.cut, |(span, ..)| times(span));
        for (frame, parts) in groups {
            let mut merger = PeriodMerger::new(read, self.scope.direction);
            for (span, view, point, direction, part) in parts {
                merger.add(
                    view,
                    (&point.to_string(), direction),
                    &Some(span).into(),
                    part.open().into_owned(),
                );
            }
            visit(merger.finish(frame))?;
        }
        Ok(())
    }

    fn samples(&mut self, within: Option<Range<Timestamp>>, cut: Cut, visit: &mut VisitSample) -> Result<()> {
        if self.samples.is_none() {
            self.samples = Some(self.state.copy_samples(&self.scope, self.window()));
            // The counters tighten the samples' bounds only if both are of the same intervals.
            if self.copies.is_empty() {
                self.copy(&self.catalog.views.clone());
            }
        }
        let overlaps =
            |span: &Span| within.as_ref().is_none_or(|it| it.start < span.end && span.start() < it.end);
        let parts =
            self.samples.iter().flatten().filter(|(_, _, span, _)| overlaps(span) && self.wants(span));
        for (frame, parts) in group(parts.collect(), cut, |(_, _, span, _)| times(span)) {
            let total = parts.iter().map(|(.., packed)| packed.packets()).fold(0, u64::saturating_add);
            for &&(source, direction, span, ref packed) in &parts {
                let (interface, mut sample) =
                    (self.state.settings.interfaces[source].to_string(), packed.open());
                sample.thin(Sizes::of_part(packed.packets(), total, parts.len()));
                visit(SamplePart {
                    frame: frame.clone(),
                    interface,
                    direction,
                    coverage: Some(span).into(),
                    sample,
                })?;
            }
        }
        Ok(())
    }

    fn refuse_view(&self, missing: MissingView) -> Invalid {
        refuse_view(&self.state.settings, self.question, missing)
    }

    fn account_names(&mut self) -> Result<Vec<String>> {
        Ok(self.state.accounts.lock().changes.keys().cloned().collect())
    }

    fn account_changes(&mut self, name: &str) -> Result<Option<Vec<AccountChange>>> {
        // An account that is listed has had traffic, so it waits for no flip.
        let loaded = self.question.query.key.as_ref().map(|_| self.state.board.labels());
        Ok(Some(self.state.accounts.lock().changes_of(name, loaded.as_ref())))
    }
}

/// With the command that counts the view on the spot.
pub(super) fn refuse_view(settings: &Settings, request: &Request, missing: MissingView) -> Invalid {
    let has_accounts = missing.counted.iter().any(|view| view.key.is_account());
    if missing.query.by.as_ref().is_some_and(|by| by.spec.is_account()) && !has_accounts {
        return Invalid(format!(
            "{missing}\nAn account is a [[label]] with account = true in the daemon's --config"
        ));
    }
    let interfaces = if request.interfaces.is_empty() { &settings.interfaces } else { &request.interfaces };
    let drill = Request { interfaces: interfaces.clone(), ..request.clone() };
    let command = drill.drill_command(&settings.counting.filter);
    Invalid(format!("{missing}\nTo count it now, beside the daemon, run as root:\n  {command}"))
}
