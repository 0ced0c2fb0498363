//! `freqmon alerts`, and `freqmon read --alerts`.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use freqmon_summary::alerts::{Rule, ScopedView, Tracker};
use freqmon_summary::query::{Limit, parse_duration};
use freqmon_summary::{Algorithm, Answer, Counting, KeySpec, Query, Slot, refuse};
use hyper::Method;
use ipnet::IpNet;

use super::source_flags::SourceFlags;
use crate::alerts::{Incidents, Trial, send_test};
use crate::api::endpoint::Endpoint;
use crate::capture::Files;
use crate::config::Config;
use crate::model::Request;
use crate::model::alerts::AlertReport;
use crate::model::incident::Notice;
use crate::model::own_networks::OwnNetworks;
use crate::model::question::Question;
use crate::model::units::{duration, list, printable};
use crate::output::alerts::{render, render_incidents};
use crate::output::{Format, ReportFormat, print_json, print_text};

/// The daemon's usual `--interval`.
const USUAL_INTERVAL: Duration = Duration::from_secs(1);
const NOT_FOR_TESTS: [&str; 9] =
    ["replay", "format", "from", "to", "peak", "window", "history", "clickhouse", "read"];

/// List the alerts that stand now and how their actions fare; or the incidents of the past
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon alerts --format json\n  \
                        freqmon alerts --from -7d\n  freqmon alerts --test flood\n  \
                        freqmon alerts --replay --config freqmon.toml --history history.db --from yesterday")]
#[command(arg = super::config::flag("Take the socket from this configuration, and the rules to try on the past"))]
pub struct Alerts {
    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    format: ReportFormat,

    /// Print what the rules would have reported over the past, in place of its incidents. Files are always replayed
    #[arg(long)]
    replay: bool,

    /// Send a made-up alert to this rule's webhooks and program, from this process
    #[arg(long, value_name = "RULE", conflicts_with_all = NOT_FOR_TESTS)]
    test: Option<String>,

    #[command(flatten)]
    source: SourceFlags,
}

impl Alerts {
    pub fn execute(self, config: &Config) -> Result<()> {
        let (client, question) = (self.source.socket.client(), self.source.question(Query::default(), None));
        if let Some(name) = &self.test {
            return test(
                name,
                &config.or_that_of(config.path.is_none().then(|| client.status()).transpose()?.as_ref()),
            );
        }
        if self.source.is_live() && question.request == Request::default() && !self.replay {
            let report: AlertReport = client.call(Method::GET, "/v1/alerts")?;
            return self.format.print(&report, render);
        }
        if !self.replay && !self.source.reads_files() {
            let list =
                self.source.endpoint(config, Counting::new(Vec::new(), 0))?.incidents(&question, None)?;
            if !list.incidents.is_empty() || config.rules.is_empty() {
                self.format.print(&list, render_incidents)?;
                list.warnings.iter().for_each(|warning| log::warn!("{warning}"));
                return Ok(());
            }
            log::info!("no incident is recorded in this span, so the rules of --config are tried on it");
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
        events.sort_by_key(|notice| notice.event.alert.window.end);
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
) -> Result<Vec<Notice>> {
    question.certain = true;
    (question.request.query, question.every) = (rule.query(), Some(rule.window));
    let (mut tracker, mut events, mut longest) = (Tracker::default(), Vec::new(), Duration::ZERO);
    let (mut incidents, mut recent) = (Incidents::default(), Vec::new());
    if !scope.is_empty() {
        question.request.query.limit = Some(Limit::All);
    }
    let is_of_hosts = question.query.by.as_ref().is_some_and(|by| by.spec.host);
    if let Some(view) = scope.first().filter(|view| is_of_hosts && !view.hosts.is_empty()) {
        question.local = OwnNetworks::default().local(&question.local).and(&view.hosts).networks().into();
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
        let jumping = Rule {
            hold: rule.hold.saturating_sub(length),
            clear: rule.clear.saturating_sub(length),
            ..rule.clone()
        };
        let changes = tracker.observe(&jumping, &answer, end.as_duration().unsigned_abs());
        recent.retain(|it: &Answer| it.window.end > end.checked_sub(rule.window + rule.hold).ok());
        recent.push(answer);
        events.extend(incidents.follow(rule, changes, &recent));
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

fn test(name: &str, config: &Config) -> Result<()> {
    require_rules(config)?;
    let Some(rule) = config.rules.iter().find(|it| it.rule.name == name) else {
        let names = list(config.rules.iter().map(|it| it.rule.name.as_str()), 8);
        refuse!("no rule is called {name:?}: the rules are {}", printable(&names));
    };
    if rule.actions.is_empty() {
        return Err(config.blame(Some(rule.line), "the rule has no webhook or program to test").into());
    }
    rule.require_headers().map_err(|problem| config.blame(Some(rule.line), problem))?;
    let mut words = config.flags.iter().flat_map(|flag| &flag.words);
    crate::alerts::trust(words.find_map(|word| word.strip_prefix("--webhook-ca=")).map(Path::new))?;
    let mut failures = 0;
    for (action, outcome) in send_test(rule) {
        failures += usize::from(outcome.is_err());
        let outcome = outcome.map_or_else(|error| format!("failed: {error:#}"), |()| "delivered".into());
        print_text(&(printable(&format!("{action}: {outcome}")) + "\n"))?;
    }
    ensure!(failures == 0, "{failures} of {} actions failed", rule.actions.len());
    Ok(())
}

fn require_rules(config: &Config) -> Result<()> {
    match (&config.rules[..], &config.path) {
        ([], None) => refuse!("there are no rules to try: give --config a file with a [[rule]]"),
        ([], Some(_)) => Err(config.blame(None, "it has no [[rule]] to try").into()),
        _ => Ok(()),
    }
}

fn print_event(notice: &Notice, format: Format) -> Result<()> {
    if format != Format::Json {
        return print_text(&format!(
            "{} {}\n",
            notice.event.alert.window.end.unwrap_or_default(),
            notice.sentence()
        ));
    }
    let mut document = notice.document();
    // Nothing has recorded it, so its ID would lead nowhere.
    document.as_object_mut().map(|fields| fields.remove("incident"));
    print_json(&document)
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
        for event in trial.notices(&Slot { span, summaries })? {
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
