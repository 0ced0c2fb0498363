//! A span's report: the accounts' bills, the link over time and its largest users. See docs/billing.md.

mod chart;
pub mod csv;
pub mod cycle;
mod escape;
pub mod html;
mod incidents;
pub mod text;

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::{Bill, Direction, Line, Link, SCHEMA};
use freqmon_summary::evaluate::{Catalog, Evaluator};
use freqmon_summary::field::NONE;
use freqmon_summary::stored::SAMPLE_SECONDS;
use freqmon_summary::{Answer, Invalid, KeySpec, Metric, Query, refuse};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::incident::Incident;
use crate::model::question::Question;
use crate::model::source::{Snapshot, Source};

/// Lists that are shown together, each as its title and key.
type Lists = &'static [(&'static str, &'static str)];

/// Of the groups in one entry, the first that the source can answer is shown, and the next too if that
/// [says little](is_of_few_hosts).
const LISTS: [(&str, &[Lists]); 3] = [
    ("hosts", &[&[("Top hosts", "host")], &[("Top sources", "src"), ("Top destinations", "dst")]]),
    ("services", &[&[("Top services", "service")], &[("Top destination ports", "dport")]]),
    ("networks", &[&[("Top source networks", "src-as"), ("Top destination networks", "dst-as")]]),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Json,
    Csv,
    Html,
}

#[derive(Clone, Debug)]
pub struct ReportQuestion {
    /// The span, the routers and the interfaces.
    pub traffic: Question,
    /// The report is of this one alone, and has nothing of the others or of the link.
    pub account: Option<String>,
    pub only_bills: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub schema: u32,
    /// As asked.
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub account: Option<String>,
    pub accounts: Vec<Bill>,
    pub link: Option<Link>,
    /// Of the link, or of the one account.
    pub lines: Vec<Line>,
    pub lists: Vec<List>,
    /// Oldest first, and without their rates.
    pub incidents: Vec<Incident>,
    /// The sections that the source cannot serve, each as a sentence.
    pub left_out: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct List {
    pub title: String,
    pub answer: Answer,
}

pub fn make(source: &dyn Source, asked: &ReportQuestion) -> Result<Report> {
    let traffic = &asked.traffic;
    if traffic.peak || traffic.summary || traffic.every.is_some() || traffic.query != Query::default() {
        refuse!(
            "a report is about a whole span, and chooses its own views: give only the span and the interfaces"
        );
    }
    if !source.has_routers() && !traffic.takes_router(&source.router().unwrap_or_default()) {
        refuse!("this source has one router, and not that one: leave out router");
    }
    let from = traffic.from;
    let mut report =
        Report { schema: SCHEMA, from, to: traffic.to, account: asked.account.clone(), ..Report::default() };
    if let Some(end) = traffic.to.filter(|&end| end > Timestamp::now()) {
        report.warnings.push(format!("the span lasts until {end:.0}, so these figures are not final"));
    }
    add_bills(source, asked, &mut report)?;
    if asked.account.is_none() && !asked.only_bills {
        add_link(source, traffic, &mut report)?;
        add_lists(source, traffic, &mut report)?;
    }
    if !asked.only_bills {
        add_incidents(source, asked, &mut report)?;
    }
    let mut seen = std::collections::HashSet::new();
    report.warnings.retain(|warning| seen.insert(warning.clone()));
    Ok(report)
}

/// Makes a daemon give its windows in parts, and not as one sum.
fn by_period(traffic: &Question) -> Question {
    Question { every: Some(Duration::from_secs(SAMPLE_SECONDS as u64)), ..traffic.clone() }
}

fn add_bills(source: &dyn Source, asked: &ReportQuestion, report: &mut Report) -> Result<()> {
    let (labels, mut question) = (source.labels(), by_period(&asked.traffic));
    let key = asked.account.clone();
    let query =
        Query { by: Some(KeySpec::ACCOUNT.into()), metric: Some(Metric::Bytes), key, ..Query::default() };
    question.request.query = query.clone();
    let mut found = None;
    let mut bill = |snapshot: &mut Snapshot| {
        let Catalog { views, .. } = snapshot.catalog();
        let has_accounts = match views.is_empty() {
            true => labels.accounts().next().is_some(),
            false => views.iter().any(|view| view.key.is_account()),
        };
        if has_accounts || asked.account.is_some() {
            let mut evaluator = Evaluator::new(snapshot, &labels, &query)?;
            evaluator.name_direction(asked.traffic.direction);
            found = Some(evaluator.bills()?);
        }
        Ok(())
    };
    // A daemon's windows give only the direction that they were opened for. Stores give both by themselves.
    let mut lacks_a_direction = false;
    source.open(&question, &mut |snapshot| {
        let Catalog { expected, place, .. } = snapshot.catalog();
        lacks_a_direction =
            expected.is_none() && question.direction.is_none() && place.direction == Some(Direction::In);
        if lacks_a_direction { Ok(()) } else { bill(snapshot) }
    })?;
    if lacks_a_direction {
        let mut both = question.clone();
        both.request.direction = Some(Direction::Both);
        source.open(&both, &mut bill).or_else(|_| source.open(&question, &mut bill))?;
    }
    match found {
        Some(found) => {
            (report.accounts, report.lines) = (found.bills, found.lines);
            report.warnings.extend(found.warnings);
        }
        None => report.left_out.push(
            "No accounts were counted. An account is a [[label]] with account = true in the --config.".into(),
        ),
    }
    Ok(())
}

fn add_link(source: &dyn Source, traffic: &Question, report: &mut Report) -> Result<()> {
    let (labels, mut found) = (source.labels(), None);
    source.open(&by_period(traffic), &mut |snapshot| {
        let has_bytes = snapshot.catalog().views.iter().any(|view| view.metric == Metric::Bytes);
        let query = Query { metric: has_bytes.then_some(Metric::Bytes), ..Query::default() };
        found = Some(Evaluator::new(snapshot, &labels, &query)?.link()?);
        Ok(())
    })?;
    if let Some((link, lines, warnings)) = found {
        (report.link, report.lines) = (Some(link), lines);
        report.warnings.extend(warnings);
    }
    Ok(())
}

fn add_incidents(source: &dyn Source, asked: &ReportQuestion, report: &mut Report) -> Result<()> {
    let list = source.incidents(&asked.traffic, None)?;
    let shown = list.incidents.into_iter().filter_map(|incident| match &asked.account {
        Some(name) => incidents::of_account(incident, name),
        None => Some(incident),
    });
    report.incidents = shown.map(|incident| Incident { rates: Vec::new(), ..incident }).collect();
    report.warnings.extend(list.warnings);
    if report.incidents.is_empty() && asked.account.is_none() {
        report.left_out.push("No incidents are recorded for this span.".into());
    }
    Ok(())
}

fn add_lists(source: &dyn Source, traffic: &Question, report: &mut Report) -> Result<()> {
    if report.link.as_ref().is_none_or(|link| link.total.packets == 0) {
        return Ok(());
    }
    for (name, groups) in LISTS {
        let before = report.lists.len();
        for group in groups {
            for &(title, by) in *group {
                let answer = largest(source, traffic, by)?;
                report.lists.extend(answer.map(|answer| List { title: title.into(), answer }));
            }
            if report.lists[before..].iter().any(|list| !is_of_few_hosts(&list.answer)) {
                break;
            }
        }
        if report.lists.len() == before {
            let (by, table) = (groups[0][0].1, if name == "networks" { " and --networks FILE" } else { "" });
            report.left_out.push(format!("No top {name} are known. They are counted with --by {by}{table}."));
        }
    }
    Ok(())
}

/// On a link between other people's networks, the local hosts have little of the traffic.
fn is_of_few_hosts(answer: &Answer) -> bool {
    let listed = answer.rows.iter().filter_map(|row| row.bounds.estimate).fold(0, u64::saturating_add);
    answer.by == "host" && listed < answer.total.bytes / 10
}

/// None if the source lacks the view, or no packet had a value for it.
fn largest(source: &dyn Source, traffic: &Question, by: &str) -> Result<Option<Answer>> {
    let mut question = traffic.clone();
    question.request.query = Query { by: Some(by.parse()?), metric: Some(Metric::Bytes), ..Query::default() };
    match source.answer(&question) {
        Ok(answer) => Ok(answer.rows.iter().any(|row| row.key != NONE).then_some(answer)),
        Err(error) if error.is::<Invalid>() => Ok(None),
        Err(error) => Err(error),
    }
}
