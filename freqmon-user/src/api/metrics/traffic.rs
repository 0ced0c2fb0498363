//! The metrics of the traffic: totals as counters, and the top keys as rates with their bounds.

use anyhow::Result;
use freqmon_common::packet::Skip;
use freqmon_summary::answer::Direction;
use freqmon_summary::query::{DEFAULT_ROWS, Limit};
use freqmon_summary::{Answer, Metric, Query, View, Window, refuse};

use super::exposition::{Exposition, Labels};
use crate::daemon::State;
use crate::model::Request;
use crate::model::status::Status;

/// For one interface, direction and view.
const MAX_KEYS: usize = 100;
/// Whatever is watched and asked. Each key is three series.
const MAX_KEYS_IN_ALL: usize = 3000;

const METRICS: [Metric; 2] = [Metric::Bytes, Metric::Packets];

/// A request for each `--iface` in each counted direction, with the two as text.
fn each_direction(state: &State) -> impl Iterator<Item = (Request, &str, Direction)> {
    state.settings.interfaces.iter().flat_map(|name| {
        state.settings.direction.each().iter().map(move |&direction| {
            let interfaces = vec![name.clone()];
            (
                Request { interfaces, direction: Some(direction), ..Request::default() },
                name.as_str(),
                direction,
            )
        })
    })
}

pub(super) fn totals(out: &mut Exposition, status: &Status) {
    for interface in &status.interfaces {
        for metric in METRICS {
            let help = format!("All {metric} that were counted on the interface.");
            let total = interface.total.of(metric);
            super::health::add_for(interface, out, &format!("{metric}_total"), &help, total);
        }
    }
}

pub(super) fn skipped(out: &mut Exposition, state: &State) -> Result<()> {
    for (request, interface, direction) in each_direction(state) {
        let totals = state.select(&Request { window: Window::All, ..request })?.merged(direction).totals;
        let direction = direction.to_string();
        for (reason, count) in Skip::ALL.iter().zip(totals.skipped) {
            let labels = [("interface", interface), ("direction", &direction), ("reason", reason.name())];
            for metric in METRICS {
                let help = format!("The {metric} that are in the total but have no key.");
                out.add(&format!("skipped_{metric}_total"), &help, &labels, metric.of(count));
            }
        }
    }
    Ok(())
}

pub(super) fn top_keys(out: &mut Exposition, state: &State, asked: &Request) -> Result<()> {
    let Query { by, metric, limit, .. } = asked.query.clone();
    let query = Query { by, metric, limit, ..Query::default() };
    if *asked != (Request { window: asked.window, query: query.clone(), ..Request::default() }) {
        refuse!("/metrics takes only the parameters k, window, by and metric");
    }
    let Limit::Rows(wanted @ ..=MAX_KEYS) = limit.unwrap_or(Limit::Rows(DEFAULT_ROWS)) else {
        refuse!("k: /metrics lists at most {MAX_KEYS} keys for each interface, direction and view");
    };
    let counted = &state.views();
    let of_hosts = View::of_hosts(counted);
    let counted =
        if query.by.is_some() && query.choose_view(&of_hosts).is_ok() { &of_hosts } else { counted };
    query.choose_view(counted)?;
    let views: Vec<&View> = counted.iter().filter(|&&view| query.choose_view(&[view]).is_ok()).collect();
    let rows = wanted.min(MAX_KEYS_IN_ALL / (each_direction(state).count() * views.len()).max(1));
    out.add("top_limit", "The most keys listed for one interface, direction and view.", &[], rows);

    for (request, interface, direction) in each_direction(state) {
        for view in &views {
            let (by, metric, limit) = (Some(view.key.into()), Some(view.metric), Some(Limit::Rows(rows)));
            let query = Query { by, metric, limit, ..Query::default() };
            let answer = state.answer(&Request { window: asked.window, query, ..request.clone() })?;
            // Before the first flip there is no rate.
            if answer.window.seconds > 0.0 {
                let direction = direction.to_string();
                rates(
                    out,
                    &answer,
                    &[("interface", interface), ("direction", &direction), ("view", &answer.by)],
                );
            }
        }
    }
    Ok(())
}

fn rates(out: &mut Exposition, answer: &Answer, view: &Labels) {
    let (metric, seconds) = (answer.metric, answer.window.seconds);
    let metric_name = metric.to_string();
    let with_metric = [view, &[("metric", &metric_name)]].concat();
    out.add("window_seconds", "The span that the view's rates cover.", &with_metric, seconds);
    let help = "The chance that the view's bounds hold: 1 unless the algorithm is statistical.";
    out.add("confidence_ratio", help, &with_metric, answer.confidence);

    let mut rate = |name: &str, help: &str, labels: &Labels, amount: Option<u64>| {
        if let Some(amount) = amount {
            out.add(&format!("{name}_{metric}_per_second"), help, labels, amount as f64 / seconds);
        }
    };
    rate("window", "All traffic in the view's window.", view, Some(answer.total.of(metric)));
    rate("unlisted_max", "No key without a series had more.", view, answer.unlisted_max);
    for row in &answer.rows {
        let labels =
            [view, &[("key", &row.key), ("label", row.label.as_deref().unwrap_or_default())]].concat();
        rate("top", "A top key's estimated rate.", &labels, row.bounds.estimate);
        rate("top_lower", "A top key had at least this.", &labels, row.bounds.lower);
        rate("top_upper", "A top key had at most this.", &labels, row.bounds.upper);
        rate("top_to", "A top host's estimated download.", &labels, row.sides.and_then(|it| it.to.estimate));
        rate(
            "top_from",
            "A top host's estimated upload.",
            &labels,
            row.sides.and_then(|it| it.from.estimate),
        );
    }
}
