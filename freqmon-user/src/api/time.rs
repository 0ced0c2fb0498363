//! `/v1/time`: the server's clock, and typed times as fixed ones. It takes no thread, so a reply also shows that
//! the server is alive while its queries are slow.

use axum::Json;
use axum::extract::RawQuery;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use freqmon_summary::answer::SCHEMA;
use freqmon_summary::{Invalid, refuse};
use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use serde::Serialize;

use super::failure;
use super::parameters::time;
use crate::model::time::TypedTime;
use crate::report::cycle::parse_zone;

pub(crate) const ROUTE: &str = "/v1/time";

#[derive(Serialize)]
struct Times {
    schema: u32,
    now: Timestamp,
    /// The zone that the times were read in, if it has a name.
    timezone: Option<String>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
}

pub(super) async fn reply(RawQuery(text): RawQuery) -> Response {
    match read(&text.unwrap_or_default()) {
        Ok(times) => Json(times).into_response(),
        Err(Invalid(error)) => failure(StatusCode::BAD_REQUEST, error),
    }
}

fn read(parameters: &str) -> Result<Times, Invalid> {
    let (mut from, mut to, mut zone_name, mut offset) = (None, None, None, None);
    for (name, value) in form_urlencoded::parse(parameters.as_bytes()) {
        match &*name {
            "from" => from = Some(value),
            "to" => to = Some(value),
            "timezone" => zone_name = Some(value),
            "offset" => match value.parse().ok().and_then(|seconds| Offset::from_seconds(seconds).ok()) {
                Some(valid) => offset = Some(TimeZone::fixed(valid)),
                None => refuse!("offset: give the seconds east of UTC, not {value:?}"),
            },
            _ => refuse!("{ROUTE} takes no {name:?}: use from, to, timezone or offset"),
        }
    }
    // A small router may have no database of zones.
    let zone = match zone_name {
        Some(name) => parse_zone(&name).or_else(|unknown| offset.ok_or(unknown))?,
        None => offset.unwrap_or_else(TimeZone::system),
    };
    let typed = |name, text: Option<&str>| {
        let in_zone = |text| TypedTime::in_zone(text, &zone).or_else(|_| time(name, text));
        text.map(in_zone).transpose()
    };
    let (from, to) = TypedTime::span(typed("from", from.as_deref())?, typed("to", to.as_deref())?);
    Ok(Times { schema: SCHEMA, now: Timestamp::now(), timezone: zone.iana_name().map(Into::into), from, to })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_offset_stands_in_for_a_zone_that_is_not_known() {
        let from =
            |zone| read(&format!("from=2026-01-05+03:00&{zone}")).map(|it| it.from.unwrap().to_string());
        assert_eq!(from("timezone=UTC&offset=-18000").unwrap(), "2026-01-05T03:00:00Z");
        assert_eq!(from("timezone=Nowhere/Town&offset=-18000").unwrap(), "2026-01-05T08:00:00Z");
        assert!(from("timezone=Nowhere/Town").is_err());
    }
}
