//! What a user asks of a summary.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::prefixes::End;
use crate::rate::Rate;
use crate::{Invalid, KeySpec, Metric, Span, View, refuse};

pub const DEFAULT_ROWS: usize = 10;
const DEFAULT_PREFIX_SHARE: Share = Share::percent(5);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query {
    pub by: Option<NamedKey>,
    pub metric: Option<Metric>,
    pub limit: Option<Limit>,
    pub over: Option<Share>,
    /// Like `over`, but by a rate in the query's metric. With both, a key must pass both.
    pub rate: Option<Rate>,
    /// Asks for heavy prefixes, which takes several views: see [`Query::parts`].
    pub prefixes: Option<End>,
    /// Asks for this one key, as answers print it, and not for the largest.
    pub key: Option<String>,
}

impl Query {
    /// The amount that a key must exceed to be listed, if the query has one.
    pub fn threshold(&self, total: u64, span: Option<Span>) -> Option<u64> {
        let duration = span.map_or(Duration::ZERO, |span| span.duration);
        self.over.map(|share| share.of(total)).max(self.rate.map(|rate| rate.amount_in(duration)))
    }

    /// The queries of one view each that this one needs: itself, unless it asks for prefixes.
    pub fn parts(&self) -> Result<Vec<Query>, Invalid> {
        let Some(end) = self.prefixes else { return Ok(vec![self.clone()]) };
        if self.key.is_some()
            || self.by.as_ref().is_some_and(|by| by.spec.outer().to_string() != end.to_string())
        {
            refuse!("--prefixes {end} chooses its own keys: leave out --by, and any value to look up");
        }
        let part = |key: KeySpec| Query {
            by: Some(KeySpec { inside: self.is_inside(), ..key }.into()),
            limit: Some(Limit::All),
            over: self.over.or(self.rate.is_none().then_some(DEFAULT_PREFIX_SHARE)),
            prefixes: None,
            ..self.clone()
        };
        Ok(end.keys().map(part).into())
    }

    pub fn is_inside(&self) -> bool {
        self.by.as_ref().is_some_and(|by| by.spec.inside)
    }

    /// The same question of the headers inside tunnels.
    pub fn inside(self) -> Self {
        let usual = self
            .prefixes
            .map_or(KeySpec::SRC, |end| if end == End::Src { KeySpec::SRC } else { KeySpec::DST });
        let by = self.by.unwrap_or_else(|| usual.into());
        Self { by: Some(NamedKey { spec: KeySpec { inside: true, ..by.spec }, ..by }), ..self }
    }

    /// The number of the first of `views` that the query allows.
    pub fn choose_view(&self, views: &[View]) -> Result<usize, Invalid> {
        self.find_view(views).ok_or_else(|| MissingView { query: self, counted: views }.into())
    }

    pub(crate) fn find_view(&self, views: &[View]) -> Option<usize> {
        let find = |inside: bool| {
            views.iter().position(|view| {
                view.key.inside == inside
                    && self.by.as_ref().is_none_or(|by| by.spec.outer() == view.key.outer())
                    && self.metric.is_none_or(|it| it == view.metric)
            })
        };
        // A question that does not ask for inner headers takes them only where nothing else was counted.
        find(self.is_inside()).or_else(|| find(true))
    }
}

/// A query that none of the counted views can answer.
#[derive(Clone, Copy, Debug)]
pub struct MissingView<'a> {
    pub query: &'a Query,
    pub counted: &'a [View],
}

impl MissingView<'_> {
    pub fn counted_names(&self) -> String {
        self.counted.iter().map(View::to_string).collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Display for MissingView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.query.find_view(&View::of_hosts(self.counted)).is_some() {
            return f.write_str(
                "--by host adds the bounds of FREQUENT's one pass: leave out --exact and --algorithm",
            );
        }
        write!(f, "that view is not counted. The views are: {}. To count it, add:", self.counted_names())?;
        match (self.query.prefixes, &self.query.by) {
            (Some(end), _) => write!(f, " --prefixes {end}")?,
            (None, Some(by)) => {
                write!(f, " --by {}{}", by.name, if by.spec.inside { " --inside" } else { "" })?
            }
            (None, None) => {}
        }
        self.query.metric.map_or(Ok(()), |metric| write!(f, " --metric {metric}"))
    }
}

impl From<MissingView<'_>> for Invalid {
    fn from(missing: MissingView) -> Self {
        Self(missing.to_string())
    }
}

/// A key that remembers how it was spelled, so that an answer names it as it was asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedKey {
    pub spec: KeySpec,
    name: String,
    split: Split,
}

/// `router` and `iface` in a key: where the traffic was counted, which no packet tells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Split {
    pub router: bool,
    pub iface: bool,
    /// The key has no other field, so any view will do.
    pub is_alone: bool,
}

impl Split {
    /// In the order of an answer's `key`.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        [("router", self.router), ("iface", self.iface)].into_iter().filter(|it| it.1).map(|it| it.0)
    }
}

impl NamedKey {
    /// Takes `router` and `iface` besides the fields of a [`KeySpec`].
    pub fn parse_with_split(text: &str) -> Result<Self, Invalid> {
        let whole: String = text.to_lowercase().split_whitespace().collect();
        let name = whole.trim_start_matches(KeySpec::INNER).to_owned();
        let (places, others): (Vec<&str>, Vec<&str>) =
            name.split('+').partition(|it| ["router", "iface"].contains(it));
        if places.is_empty() {
            return text.parse();
        }
        let split = Split {
            router: places.contains(&"router"),
            iface: places.contains(&"iface"),
            is_alone: others.is_empty(),
        };
        let spec = if split.is_alone { KeySpec::SRC } else { others.join("+").parse()? };
        Ok(Self { spec: KeySpec { inside: whole != name, ..spec }, name, split })
    }

    pub fn split(&self) -> Option<Split> {
        Some(self.split).filter(|&split| split != Split::default())
    }

    /// The key that each router or interface is asked for.
    pub fn without_split(&self) -> Option<Self> {
        (!self.split.is_alone).then(|| self.spec.into())
    }
}

impl NamedKey {
    /// Without the mark of inner headers.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl From<KeySpec> for NamedKey {
    fn from(spec: KeySpec) -> Self {
        Self { spec, name: spec.outer().to_string(), split: Split::default() }
    }
}

impl FromStr for NamedKey {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let name: String = text.to_lowercase().split_whitespace().collect();
        let name = name.trim_start_matches(KeySpec::INNER).into();
        Ok(Self { spec: text.parse()?, name, split: Split::default() })
    }
}

impl fmt::Display for NamedKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&[if self.spec.inside { KeySpec::INNER } else { "" }, &self.name].concat())
    }
}

/// How many rows to list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Rows(usize),
    All,
}

impl Limit {
    pub(crate) fn rows(self) -> usize {
        if let Limit::Rows(rows) = self { rows } else { usize::MAX }
    }
}

impl FromStr for Limit {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.parse() {
            Ok(rows @ 1..) => Ok(Limit::Rows(rows)),
            _ if text == "all" => Ok(Limit::All),
            _ => refuse!("{text:?} is not a number of rows: use a whole number from 1, or all"),
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Limit::Rows(rows) => write!(f, "{rows}"),
            Limit::All => f.write_str("all"),
        }
    }
}

/// A part of the whole, held as an integer so that "exactly at the threshold" has one answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Share {
    billionths: u32,
}

impl Share {
    const WHOLE: u32 = 1_000_000_000;

    pub const fn percent(percent: u32) -> Self {
        Self { billionths: percent * (Self::WHOLE / 100) }
    }

    /// The largest amount that is not over this share of `whole`.
    pub fn of(self, whole: u64) -> u64 {
        (u128::from(whole) * u128::from(self.billionths) / u128::from(Self::WHOLE)) as u64
    }

    /// The smallest amount that reaches this share of `whole`.
    pub fn at_least_of(self, whole: u64) -> u64 {
        (u128::from(whole) * u128::from(self.billionths)).div_ceil(Self::WHOLE.into()) as u64
    }

    /// The share of `whole` that is this share of `part`.
    pub(crate) fn rebased(self, part: u64, whole: u64) -> Self {
        let billionths = (u128::from(self.billionths) * u128::from(part)).div_ceil(whole.max(1).into());
        Self { billionths: billionths.min(Self::WHOLE.into()) as u32 }
    }

    pub fn fraction(self) -> f64 {
        f64::from(self.billionths) / f64::from(Self::WHOLE)
    }
}

impl FromStr for Share {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let fraction = match text.trim().strip_suffix('%') {
            Some(percent) => percent.trim().parse().ok().map(|percent: f64| percent / 100.0),
            // A bare 1 is far likelier to mean 1% than everything.
            None => text.trim().parse().ok().filter(|&fraction: &f64| fraction < 1.0),
        };
        match fraction {
            Some(fraction @ 0.0..=1.0) => {
                Ok(Self { billionths: (fraction * f64::from(Self::WHOLE)).round() as u32 })
            }
            _ => refuse!("{text:?} is not a share: use 0% to 100%, such as 1%, or a fraction such as 0.01"),
        }
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}%", f64::from(self.billionths) / f64::from(Self::WHOLE / 100))
    }
}

/// A length of time from a microsecond to a century.
pub fn parse_duration(text: &str) -> Result<Duration, Invalid> {
    const CENTURY: Duration = Duration::from_secs(36_525 * 86_400);
    // Units take any case, but a lone M is a month, and m a minute.
    let units = text.split_inclusive(|c: char| !c.is_alphabetic());
    let is_month = |unit: &str| unit.trim_end_matches(|c: char| !c.is_alphabetic()) == "M";
    let lower: String =
        units.map(|unit| if is_month(unit) { unit.into() } else { unit.to_lowercase() }).collect();
    match humantime::parse_duration(&lower) {
        Ok(duration) if (Duration::from_micros(1)..=CENTURY).contains(&duration) => Ok(duration),
        _ => refuse!(
            "{text:?} is not a length of time: use a number above 0 and a unit, such as 500ms, 10s or 5m"
        ),
    }
}

/// The length of a span that ends now: also `last 2 hours` or `past hour`.
pub fn parse_latest(text: &str) -> Result<Duration, Invalid> {
    let is_last = |word: &str| ["last", "past"].iter().any(|it| word.eq_ignore_ascii_case(it));
    match text.split_once(' ').filter(|(first, _)| is_last(first)).map(|(_, length)| length.trim()) {
        Some(unit) if unit.starts_with(char::is_alphabetic) => parse_duration(&format!("1 {unit}")),
        length => parse_duration(length.unwrap_or(text)),
    }
}
