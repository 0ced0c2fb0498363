//! A request as the parameters of a URL, which have the names of the flags.

use std::str::FromStr;

use freqmon_summary::{Invalid, refuse};

use crate::daemon::Request;

pub fn encode(request: &Request) -> String {
    let Request { interfaces, direction, window, query } = request;
    let optional = [
        ("direction", direction.map(|it| it.to_string())),
        ("window", Some(window.to_string())),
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

pub fn decode(text: &str) -> Result<Request, Invalid> {
    let mut request = Request::default();
    for (name, value) in form_urlencoded::parse(text.as_bytes()) {
        let query = &mut request.query;
        match &*name {
            "iface" => request.interfaces.push(parse(&name, &value)?),
            "direction" => request.direction = Some(parse(&name, &value)?),
            "window" => request.window = parse(&name, &value)?,
            // In a URL, the + of `by=src+dst` arrives as a space.
            "by" => query.by = Some(parse(&name, &value.replace(' ', "+"))?),
            "metric" => query.metric = Some(parse(&name, &value)?),
            "k" => query.limit = Some(parse(&name, &value)?),
            "over" => query.over = Some(parse(&name, &value)?),
            "prefixes" => query.prefixes = Some(parse(&name, &value)?),
            "value" | "key" => query.key = Some(value.into_owned()),
            "format" if value == "json" => {}
            _ => refuse!(
                "unknown parameter {name:?}: use iface, direction, window, by, metric, k, over, prefixes or value"
            ),
        }
    }
    Ok(request)
}

fn parse<T: FromStr<Err = Invalid>>(name: &str, value: &str) -> Result<T, Invalid> {
    value.parse().map_err(|error| Invalid(format!("{name}: {error}")))
}
