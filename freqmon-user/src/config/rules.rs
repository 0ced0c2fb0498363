//! The file's `[[rule]]` tables, and whether a daemon can follow them.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use freqmon_summary::alerts::{Group, Rule, RuleScope, ScopedView, Subject};
use freqmon_summary::answer::Direction;
use freqmon_summary::filter::{Match, PacketFilter, Term};
use freqmon_summary::labels::Labels;
use freqmon_summary::query::parse_duration;
use freqmon_summary::rate::Rate;
use freqmon_summary::{Algorithm, Counting, Invalid, KeySpec, Metric, View, Window, refuse};

use super::flags::{CommandLine, allow_only};
use super::syntax::{Lines, Mistake, Table, Value, parse_name};
use crate::model::webhook::Style;
use crate::model::{Action, InterfaceName, Request, Scope, Settings, SourceFacts, Target};

/// Each rule may need a query of its own every interval.
const MAX_RULES: usize = 256;
const KEYS: [&str; 24] = [
    "name",
    "by",
    "prefixes",
    "match",
    "only",
    "except",
    "label",
    "account",
    "metric",
    "rate",
    "share",
    "iface",
    "direction",
    "window",
    "hold",
    "clear",
    "webhook",
    "format",
    "template",
    "headers",
    "repeat",
    "program",
    "timeout",
    "retries",
];
const DEFAULT_WINDOW: Duration = Duration::from_secs(10);
const LONGEST_WINDOW: Duration = Duration::from_secs(3600);
const DEFAULT_CLEAR: Duration = Duration::from_secs(30);
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_RETRIES: u32 = 3;
const MAX_RETRIES: u32 = 10;

/// A rule, with the traffic that it watches and what it sets off.
#[derive(Clone, Debug)]
pub struct ConfiguredRule {
    pub rule: Rule,
    pub interfaces: Vec<InterfaceName>,
    pub direction: Option<Direction>,
    pub actions: Vec<Action>,
    pub line: usize,
    pub(crate) scope: RuleScope,
    /// For the first of `actions`, which are the webhooks.
    styles: Vec<Style>,
}

impl ConfiguredRule {
    pub fn request(&self) -> Request {
        Request {
            interfaces: self.interfaces.clone(),
            direction: self.direction,
            window: Window::Last(self.rule.window),
            query: self.rule.query(),
            ..Request::default()
        }
    }

    /// The views that it reads, each with the part of its scope that the view must count by.
    pub(crate) fn views(&self, counting: &Counting) -> Vec<ScopedView> {
        let inside = counting.views.first().is_some_and(|view| view.key.inside);
        let views = self.rule.views().into_iter();
        views.map(|view| self.scope.of(View { key: KeySpec { inside, ..view.key }, ..view })).collect()
    }

    pub(crate) fn styled_actions(&self) -> impl Iterator<Item = (Action, Style)> {
        self.actions
            .iter()
            .cloned()
            .zip(self.styles.iter().cloned().chain(std::iter::repeat_with(Style::default)))
    }

    pub(crate) fn require_headers(&self) -> Result<(), Invalid> {
        self.styles
            .iter()
            .find_map(|style| style.unreadable.clone())
            .map_or(Ok(()), |problem| Err(Invalid(problem)))
    }

    /// Whether a daemon with these settings has what the rule needs.
    pub fn check(&self, settings: &Settings) -> Result<(), Invalid> {
        self.require_headers()?;
        if settings.counting.algorithm != Algorithm::Frequent {
            refuse!("rules need bounds that always hold: use --algorithm frequent");
        }
        let is_missing = |view: &View| view.key.is_account() && !settings.counting.views.contains(view);
        if let Some(view) = self.views(&settings.counting).iter().map(|it| it.counted.view).find(is_missing) {
            refuse!("the view {view} is not counted, and only a restart can add it");
        }
        let (Rule { name, window, .. }, fine) = (&self.rule, settings.interval * 60);
        if *window > fine && *window <= Duration::from_secs(60) {
            log::warn!(
                "the rule {name} will look back up to a minute more than its window of {window:?}: \
                 use a window of {fine:?} or less, or a longer interval"
            );
        }
        let facts = |name: &InterfaceName| SourceFacts { name: name.to_string(), ..SourceFacts::default() };
        let sources: Vec<_> = settings.interfaces.iter().map(facts).collect();
        Scope::choose(&sources, settings.direction, &self.interfaces, self.direction).map(drop)
    }
}

pub(super) fn read(
    tables: &[Table],
    labels: &Labels,
    lines: &Lines,
    folder: &Path,
    cli: CommandLine,
) -> Result<Vec<ConfiguredRule>, Mistake> {
    if let Some(extra) = tables.get(MAX_RULES) {
        return Err(Mistake::new(
            extra.at,
            format!("the limit is {MAX_RULES} rules: one rule watches every key of its view"),
        ));
    }
    let mut rules = Vec::new();
    let mut named = HashMap::new();
    for table in tables {
        allow_only(table, "rule", &KEYS, cli)?;
        let (rule, line) = (read_rule(table)?, lines.at(table.at));
        if let Some(first) = named.insert(rule.name.clone(), line) {
            return Err(Mistake::new(
                table.at,
                format!("the rule on line {first} is also called {:?}: rename one", rule.name),
            ));
        }
        let interfaces =
            table.get("iface").into_iter().flat_map(Value::items).map(|value| value.parse(str::parse));
        let (webhooks, styles) = super::webhooks::read(table, folder)?.into_iter().unzip();
        rules.push(ConfiguredRule {
            scope: read_scope(table, &rule, labels)?,
            rule,
            interfaces: interfaces.collect::<Result<_, _>>()?,
            direction: table.parse("direction", str::parse)?,
            actions: read_actions(table, webhooks)?,
            styles,
            line,
        });
    }
    Ok(rules)
}

fn read_rule(table: &Table) -> Result<Rule, Mistake> {
    let refuse = |message| Err(Mistake::new(table.at, message));
    let name = table.require("name", "\"flood\"")?.parse(parse_name)?;
    let subject = match (table.parse("by", str::parse)?, table.parse("prefixes", str::parse)?) {
        (Some(key), None) => Subject::Keys(key),
        (None, Some(end)) => Subject::Prefixes(end),
        _ => return refuse("a rule watches one thing: give it either by = \"dst\" or prefixes = \"dst\""),
    };
    let metric: Option<Metric> = table.parse("metric", str::parse)?;
    let rate =
        table.parse("rate", |text| match (Rate::parse(text, metric.unwrap_or(Metric::Bytes))?, metric) {
            (rate, Some(metric)) if rate.metric != metric => {
                refuse!("{text:?} measures {}, but the metric is {metric}: remove the metric", rate.metric)
            }
            (rate, _) => Ok(rate),
        })?;
    let share = table.parse("share", str::parse)?;
    if rate.is_none() && share.is_none() {
        return refuse(
            "the rule has no threshold: add a line such as rate = \"1 Gbit/s\" or share = \"50%\"",
        );
    }
    Ok(Rule {
        name,
        subject,
        metric: rate.map(|rate| rate.metric).or(metric).unwrap_or(Metric::Bytes),
        rate,
        share,
        window: table.parse("window", parse_window)?.unwrap_or(DEFAULT_WINDOW),
        hold: table.parse("hold", parse_wait)?.unwrap_or_default(),
        clear: table.parse("clear", parse_wait)?.unwrap_or(DEFAULT_CLEAR),
    })
}

fn read_scope(table: &Table, rule: &Rule, labels: &Labels) -> Result<RuleScope, Mistake> {
    let items = |key| table.get(key).into_iter().flat_map(Value::items);
    let terms = |key| items(key).map(|value| value.parse(str::parse)).collect::<Result<Vec<Term>, _>>();
    let mut only = terms("only")?;
    only.extend(table.parse("match", str::parse::<Match>)?.map(Term::from));
    let named = items("label").map(|value| value.parse(|name| Group::label(name, labels)));
    let accounts = items("account").map(|value| value.parse(|name| Group::account(name, labels)));
    let scope = RuleScope {
        filter: PacketFilter::new(only, terms("except")?),
        groups: named.chain(accounts).collect::<Result<_, _>>()?,
    };
    scope.check(rule.views()[0].key).map_err(|problem| Mistake::new(table.at, problem))?;
    Ok(scope)
}

fn read_actions(table: &Table, webhooks: Vec<Target>) -> Result<Vec<Action>, Mistake> {
    let timeout = table.parse("timeout", parse_duration)?.unwrap_or(DEFAULT_TIMEOUT);
    let retries = table.parse("retries", |text| match text.parse() {
        Ok(retries @ ..=MAX_RETRIES) => Ok(retries),
        _ => refuse!("{text:?} will not do: use a whole number from 0 to {MAX_RETRIES}"),
    })?;
    let mut actions = Vec::new();
    for target in webhooks {
        actions.push(Action { target, timeout, retries: retries.unwrap_or(DEFAULT_RETRIES) });
    }
    if let Some(value) = table.get("program") {
        let words: Vec<String> = value.items().into_iter().map(Value::text).collect::<Result<_, _>>()?;
        if !value.is_list() && words[0].contains(' ') {
            return Err(
                value.mistake("no shell splits it, so write a list: [\"/usr/local/bin/page\", \"--urgent\"]")
            );
        }
        let target = Target::program(words).map_err(|error| value.mistake(error))?;
        // A program may have done half its work, so it is not run twice.
        actions.push(Action { target, timeout, retries: 0 });
    }
    Ok(actions)
}

fn parse_window(text: &str) -> Result<Duration, Invalid> {
    match parse_duration(text)? {
        window if window > LONGEST_WINDOW => refuse!("{text:?} is too long: use 1h or less"),
        window => Ok(window),
    }
}

fn parse_wait(text: &str) -> Result<Duration, Invalid> {
    match humantime::parse_duration(text) {
        Ok(Duration::ZERO) => Ok(Duration::ZERO),
        _ => parse_duration(text),
    }
}
