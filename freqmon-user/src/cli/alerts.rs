//! `freqmon alerts`, and `freqmon read --alerts`.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use freqmon_summary::KeySpec;
use freqmon_summary::alerts::{Event, Rule, ScopedView, Tracker};
use freqmon_summary::query::{Limit, parse_duration};
use freqmon_summary::{Algorithm, Counting, Query, Slot, refuse};
use hyper::Method;
use ipnet::IpNet;

use super::source_flags::SourceFlags;
use crate::alerts::Trial;
use crate::api::endpoint::Endpoint;
use crate::capture::Files;
use crate::config::Config;
use crate::model::Request;
use crate::model::alerts::{AlertReport, document, sentence};
use crate::model::own_networks::OwnNetworks;
use crate::model::question::Question;
use crate::model::units::duration;
use crate::output::alerts::render;
use crate::output::{Format, ReportFormat, print_json, print_text};

/// The daemon's usual `--interval`.
const USUAL_INTERVAL: Duration = Duration::from_secs(1);

/// List the alerts that stand now and how their actions fare; or, over the past, what the rules would have reported
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon alerts --format json\n  \
                        freqmon alerts --config freqmon.toml --history history.db --from yesterday")]
#[command(arg = super::config::flag("Take the socket from this configuration, and the rules to try on the past"))]
pub struct Alerts {
    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    format: ReportFormat,

    #[command(flatten)]
    source: SourceFlags,
}

impl Alerts {
    pub fn execute(self, config: &Config) -> Result<()> {
        let (client, question) = (self.source.socket.client(), self.source.question(Query::default(), None));
        if self.source.is_live() && question.request == Request::default() {
            let report: AlertReport = client.call(Method::GET, "/v1/alerts")?;
            return self.format.print(&report, render);
        }
        if question.peak {
            refuse!("rules are tried on every period of a span: leave out --peak");
        }
        let config =
            &config.or_that_of(self.source.is_daemon().then(|| client.status()).transpose()?.as_ref());
        let format = if matches!(self.format, ReportFormat::Json) { Format::Json } else { Format::Table };
        let counting = Counting::new(Vec::new(), rand::random());
        if let Some(paths) = self.source.captures().filter(|_| !question.looks_at_time()) {
            let files = Files::new(paths)?.with_direction(question.direction);
            return try_rules(&files, counting, USUAL_INTERVAL, &question.local, config, format);
        }

        require_rules(config)?;
        let (endpoint, mut events) = (self.source.endpoint(config, counting.clone())?, Vec::new());
        for configured in &config.rules {
            let mut question = question.clone();
            let request = &mut question.request;
            // A file of captures or of summaries is not divided by interface.
            if request.interfaces.is_empty() && !self.source.reads_files() {
                request.interfaces = configured.interfaces.clone();
                request.direction = request.direction.or(configured.direction);
            }
            let scope = if configured.scope.is_empty() { Vec::new() } else { configured.views(&counting) };
            // The last view has the widest key, so its filter holds those of the others.
            match scope.iter().map(|it| &it.counted.filter).rfind(|filter| !filter.is_empty()) {
                None => events.extend(replay(&configured.rule, &scope, &endpoint, question)?),
                Some(filter) if self.source.captures().is_some() => {
                    let own = self
                        .source
                        .endpoint(config, Counting { filter: filter.clone(), ..counting.clone() })?;
                    events.extend(replay(&configured.rule, &scope, &own, question)?);
                }
                Some(_) => log::warn!(
                    "the rule {} was not tried: it counts packets of its own, and those counts are not stored",
                    configured.rule.name
                ),
            }
        }
        events.sort_by_key(|event| event.alert.window.end);
        if events.is_empty() {
            log::info!("no rule fired");
        }
        events.iter().try_for_each(|event| print_event(event, format))
    }
}

/// The events of a rule whose window jumps from each stored period to the next.
fn replay(
    rule: &Rule,
    scope: &[ScopedView],
    endpoint: &Endpoint,
    mut question: Question,
) -> Result<Vec<Event>> {
    question.certain = true;
    (question.request.query, question.every) = (rule.query(), Some(rule.window));
    let (mut tracker, mut events, mut longest) = (Tracker::default(), Vec::new(), Duration::ZERO);
    if !scope.is_empty() {
        question.request.query.limit = Some(Limit::All);
    }
    endpoint.answers(&question, |mut answer| {
        let by_host = answer.by.parse::<KeySpec>().is_ok_and(|by| by.host);
        answer.rows.retain(|row| {
            // A host is last in its key, and first in those of the views that it is derived from.
            let moved =
                row.key.rsplit_once(',').filter(|_| by_host).map(|(rest, host)| format!("{host},{rest}"));
            scope.is_empty() || scope.iter().any(|view| view.has_key(moved.as_ref().unwrap_or(&row.key)))
        });
        let Some(end) = answer.window.end else {
            log::warn!("nothing is stored for this span, so the rule {} was not tried", rule.name);
            return Ok(());
        };
        let length = Duration::try_from_secs_f64(answer.window.seconds).unwrap_or_default();
        longest = longest.max(length);
        // A key that is over in a period has been so for its length.
        let rule = Rule {
            hold: rule.hold.saturating_sub(length),
            clear: rule.clear.saturating_sub(length),
            ..rule.clone()
        };
        events.extend(tracker.observe(&rule, &answer, end.as_duration().unsigned_abs()));
        Ok(())
    })?;
    if longest > rule.window * 3 / 2 {
        let [window, longest] = [rule.window, longest].map(|it| duration(it.as_secs_f64()));
        log::warn!(
            "the rule {} looks at {window}, but was tried on stored periods of up to {longest}: a shorter burst may \
             be missed",
            rule.name
        );
    }
    Ok(events)
}

fn require_rules(config: &Config) -> Result<()> {
    match (&config.rules[..], &config.path) {
        ([], None) => refuse!("there are no rules to try: give --config a file with a [[rule]]"),
        ([], Some(_)) => Err(config.blame(None, "it has no [[rule]] to try").into()),
        _ => Ok(()),
    }
}

fn print_event(event: &Event, format: Format) -> Result<()> {
    match format {
        Format::Json => print_json(&document(event)),
        _ => print_text(&format!("{} {}\n", event.alert.window.end.unwrap_or_default(), sentence(event))),
    }
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Trying rules")]
pub struct TrialFlags {
    /// Print what the rules of --config would have reported, in place of an answer. No action is run
    #[arg(long, requires = "config", conflicts_with_all = ["every", "by", "metric", "limit", "over", "prefixes", "from", "to", "peak"])]
    pub alerts: bool,

    /// How often the rules look, in the capture's time
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_duration)]
    pub interval: Duration,
}

/// Follows the rules over captures as the daemon would, with windows that slide by `interval`.
pub(super) fn try_rules(
    files: &Files,
    mut counting: Counting,
    interval: Duration,
    local: &[IpNet],
    config: &Config,
    format: Format,
) -> Result<()> {
    require_rules(config)?;
    if format == Format::Csv {
        refuse!("--alerts prints lines or JSON: use --format table or --format json");
    }
    if interval < Duration::from_millis(10) {
        refuse!("--interval must be 10ms or more, as for the daemon");
    }
    if counting.algorithm != Algorithm::Frequent {
        refuse!("rules need bounds that always hold: use --algorithm frequent");
    }
    config.add_views_of_rules(&mut counting);
    let recorder = config.recorder(counting.clone())?;
    let rules = config.rules.iter().map(|it| (it.rule.clone(), it.views(&counting))).collect();
    let mut trial = Trial::with_scopes(rules, config.labels.clone(), counting, interval);
    trial.local = OwnNetworks::default().local(local);

    let (mut events, mut timed) = (0, false);
    files.count_periods(recorder, Some(interval), |span, summaries| {
        let Some(span) = span else { return Ok(()) };
        timed = true;
        for event in trial.push(&Slot { span, summaries })? {
            events += 1;
            files.printing(|| print_event(&event, format))?;
        }
        Ok(())
    })?;
    if !timed {
        log::warn!("no packet has a time, so no rule was tried");
    } else if events == 0 {
        log::info!("no rule fired");
    }
    Ok(())
}
