//! A request as the parameters of a URL, which have the names of the flags.

use std::str::FromStr;

use freqmon_summary::filter::{Match, PacketFilter};
use freqmon_summary::query::{NamedKey, parse_duration};
use freqmon_summary::rate::Rate;
use freqmon_summary::selection::parse_network;
use freqmon_summary::{Invalid, Metric, refuse};

use crate::model::Request;
use crate::model::question::{Question, RankedBy};
use crate::model::time::TypedTime;

pub fn encode(request: &Request) -> String {
    let Request { interfaces, direction, window, query, from, to, peak, summary } = request;
    let optional = [
        ("direction", direction.map(|it| it.to_string())),
        ("window", (!request.is_stored()).then(|| window.to_string())),
        ("from", from.map(|it| it.to_string())),
        ("to", to.map(|it| it.to_string())),
        ("peak", peak.then(|| "true".into())),
        ("summary", summary.then(|| "true".into())),
        ("by", query.by.as_ref().map(ToString::to_string)),
        ("metric", query.metric.map(|it| it.to_string())),
        ("k", query.limit.map(|it| it.to_string())),
        ("over", query.over.map(|it| it.to_string())),
        ("prefixes", query.prefixes.map(|it| it.to_string())),
        ("value", query.key.clone()),
    ];
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(interfaces.iter().map(|name| ("iface", name.as_str())))
        .extend_pairs(optional.into_iter().filter_map(|(name, value)| Some((name, value?))))
        .finish()
}

pub(super) fn encode_question(question: &Question) -> String {
    let every = question.every.map(|length| ("every", format!("{}ns", length.as_nanos())));
    let rate = question.query.rate.map(|rate| ("rate", rate.to_string()));
    let switches =
        [("certain", question.certain), ("no_samples", question.no_samples), ("recent", question.recent)];
    let switches = switches.into_iter().filter(|(_, is_on)| *is_on).map(|(name, _)| (name, "true".into()));
    let terms = [("only", question.filter.only()), ("except", question.filter.except())];
    let terms =
        terms.into_iter().flat_map(|(name, terms)| terms.iter().map(move |it| (name, it.to_string())));
    let mut request = question.request.clone();
    let flows = request.query.metric.take_if(|_| question.flows).map(|_| ("metric", "flows".into()));
    form_urlencoded::Serializer::for_suffix(encode(&request), 0)
        .extend_pairs(every.into_iter().chain(rate).chain(flows).chain(switches).chain(terms))
        .extend_pairs(question.local.iter().map(|network| ("local", network.to_string())))
        .extend_pairs(question.all_views.then_some(("summary", "all")))
        .finish()
}

pub fn decode(text: &str) -> Result<Request, Invalid> {
    match decode_question(text)? {
        Question { every: Some(_), .. } => refuse!("every is for /v1/periods and /v1/series"),
        question if question.query.rate.is_some() => refuse!("this route takes no rate"),
        question if question.split().is_some() => refuse!("this route does not split by router or iface"),
        question if !question.routers.is_empty() => refuse!("this route takes no router"),
        question if !question.local.is_empty() => {
            refuse!("this route takes no local: give it to `freqmon run`")
        }
        question if question.flows || !question.filter.is_empty() => {
            refuse!("this route takes neither flows nor a filter")
        }
        question => Ok(question.request),
    }
}

pub(super) fn decode_question(text: &str) -> Result<Question, Invalid> {
    let (mut every, mut rate) = (None, None);
    let (mut request, mut window) = (Request::default(), None);
    let (mut from, mut to) = (None, None);
    let (mut routers, mut local) = (Vec::new(), Vec::new());
    let mut all_views = false;
    let (mut only, mut except) = (Vec::new(), Vec::new());
    let (mut certain, mut flows, mut no_samples, mut recent) = (false, false, false, false);
    for (name, value) in form_urlencoded::parse(text.as_bytes()) {
        let query = &mut request.query;
        match &*name {
            "iface" => request.interfaces.push(parse(&name, &value)?),
            "router" => routers.push(value.parse().map_err(|error| Invalid(format!("router: {error}")))?),
            "direction" => request.direction = Some(parse(&name, &value)?),
            "window" => window = Some(parse(&name, &value)?),
            "from" | "since" => from = Some(time(&name, &value)?),
            "to" | "until" => to = Some(time(&name, &value)?),
            "every" => {
                every = Some(parse_duration(&value).map_err(|error| Invalid(format!("every: {error}")))?)
            }
            "rate" => rate = Some(value.into_owned()),
            "local" => local.push(parse_network(&value).map_err(|error| Invalid(format!("local: {error}")))?),
            "peak" => request.peak = truth(&name, &value)?,
            "summary" if value == "all" => (request.summary, all_views) = (true, true),
            "summary" => request.summary = truth(&name, &value)?,
            // In a URL, the + of `by=src+dst` arrives as a space.
            "by" => {
                query.by = Some(
                    NamedKey::parse_with_split(&value.replace(' ', "+"))
                        .map_err(|error| Invalid(format!("by: {error}")))?,
                )
            }
            "metric" => {
                let ranked: RankedBy = parse(&name, &value)?;
                (query.metric, flows) = (Some(ranked.metric()), ranked == RankedBy::Flows);
            }
            "match" => only.push(parse::<Match>(&name, &value)?.into()),
            "only" => only.push(parse(&name, &value)?),
            "except" => except.push(parse(&name, &value)?),
            "certain" => certain = truth(&name, &value)?,
            "no_samples" => no_samples = truth(&name, &value)?,
            "recent" => recent = truth(&name, &value)?,
            "k" => query.limit = Some(parse(&name, &value)?),
            "over" => query.over = Some(parse(&name, &value)?),
            "prefixes" => query.prefixes = Some(parse(&name, &value)?),
            "value" | "key" => query.key = Some(value.into_owned()),
            "format" if value == "json" => {}
            _ => refuse!(
                "unknown parameter {name:?}: use iface, router, direction, window, from, to, peak, every, by, metric, k, over, rate, \
                 prefixes, local, match, only, except, certain, summary, no_samples, recent or value"
            ),
        }
    }
    (request.from, request.to) = TypedTime::span(from, to);
    if let Some(text) = rate {
        if flows {
            refuse!("rate: flows have no rate, so use over");
        }
        let query = &mut request.query;
        let rate = Rate::parse(&text, query.metric.unwrap_or(Metric::Bytes))
            .map_err(|error| Invalid(format!("rate: {error}")))?;
        if *query.metric.get_or_insert(rate.metric) != rate.metric {
            refuse!("rate: {text:?} is a rate of {}, and the metric is another", rate.metric);
        }
        query.rate = Some(rate);
    }
    if window.is_some() && request.is_stored() {
        refuse!("window is for live traffic, and from, to and peak for the history: use one or the other");
    }
    Ok(Question {
        every,
        routers,
        local,
        all_views,
        filter: PacketFilter::new(only, except),
        certain,
        flows,
        no_samples,
        recent,
        ..Request { window: window.unwrap_or_default(), ..request }.into()
    })
}

pub(super) fn time(name: &str, value: &str) -> Result<TypedTime, Invalid> {
    // The + of a zone arrives as a space too.
    let with_zone = || value.rsplit_once(' ').map(|(time, zone)| format!("{time}+{zone}"))?.parse().ok();
    value.parse().or_else(|error: Invalid| with_zone().ok_or_else(|| Invalid(format!("{name}: {error}"))))
}

pub(super) fn truth(name: &str, value: &str) -> Result<bool, Invalid> {
    match value {
        "" | "1" | "true" => Ok(true),
        "0" | "false" => Ok(false),
        _ => refuse!("{name}: use true or false, not {value:?}"),
    }
}

fn parse<T: FromStr<Err = Invalid>>(name: &str, value: &str) -> Result<T, Invalid> {
    value.parse().map_err(|error| Invalid(format!("{name}: {error}")))
}
