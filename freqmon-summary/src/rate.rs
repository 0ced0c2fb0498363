//! Rates as operators write them: `10G`, `10 Gbit/s`, `1.5 Mpps`.

use std::fmt;
use std::time::Duration;

use crate::{Invalid, Metric, refuse};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    pub metric: Metric,
    /// Thousandths of a bit, or of a packet, in a second. An integer gives "exactly at the rate" one answer.
    thousandths: u64,
}

impl Rate {
    /// Without a unit, the number is in bits, or in packets if that is the `usual` metric.
    pub fn parse(text: &str, usual: Metric) -> Result<Self, Invalid> {
        let compact: String = text.split_whitespace().collect();
        let digits = compact.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(compact.len());
        let (number, suffix) = compact.split_at(digits);
        let mut prefixes =
            [(['k', 'K'], 1e3), (['m', 'M'], 1e6), (['g', 'G'], 1e9), (['t', 'T'], 1e12)].into_iter();
        let (unit, scale) = prefixes
            .find_map(|(letters, scale)| Some((suffix.strip_prefix(letters)?, scale)))
            .unwrap_or((suffix, 1.0));
        let meaning = match (unit, unit.to_ascii_lowercase().as_str()) {
            ("", _) => Some((usual, 1.0)),
            ("B/s" | "Bps", _) | (_, "byte/s" | "bytes/s") => Some((Metric::Bytes, 8.0)),
            ("b" | "b/s" | "bps", _) | (_, "bit" | "bit/s" | "bits/s") => Some((Metric::Bytes, 1.0)),
            (_, "pps" | "p/s" | "pkt/s" | "packet/s" | "packets/s") => Some((Metric::Packets, 1.0)),
            _ => None,
        };
        match (number.parse::<f64>(), meaning) {
            (Ok(number), Some((metric, size))) if number * scale * size <= 1e15 => {
                Ok(Self { metric, thousandths: (number * scale * size * 1e3).round() as u64 })
            }
            _ => refuse!(
                "{text:?} is not a rate: use a number and a unit, such as 10G, 2.5 Gbit/s, 125 MB/s or 500 kpps, \
                 up to 1000T"
            ),
        }
    }

    /// The largest amount, in bytes or packets, that is not over this rate when it takes `duration`.
    pub fn amount_in(self, duration: Duration) -> u64 {
        let per_unit = if self.metric == Metric::Bytes { 8 } else { 1 };
        let amount = u128::from(self.thousandths).saturating_mul(duration.as_nanos());
        (amount / (per_unit * 1_000_000_000_000)).try_into().unwrap_or(u64::MAX)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let unit = if self.metric == Metric::Bytes { "bit/s" } else { "packet/s" };
        write!(f, "{}.{:03} {unit}", self.thousandths / 1000, self.thousandths % 1000)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_a_second(text: &str, usual: Metric) -> (Metric, u64) {
        let rate = Rate::parse(text, usual).unwrap();
        (rate.metric, rate.amount_in(Duration::from_secs(1)))
    }

    #[test]
    fn every_spelling_of_a_rate_means_the_same() {
        for text in [
            "10G",
            "10g",
            "10 Gbit/s",
            "10Gbps",
            "10 Gb/s",
            "10 GBit/s",
            "1.25 GB/s",
            "10 000 M",
            "10000000000",
        ] {
            assert_eq!(in_a_second(text, Metric::Bytes), (Metric::Bytes, 1_250_000_000), "{text}");
        }
        for text in ["1.5 Mpps", "1500k packet/s", "1500 kpacket/s", "1500000 PPS"] {
            assert_eq!(in_a_second(text, Metric::Bytes), (Metric::Packets, 1_500_000), "{text}");
        }
        assert_eq!(in_a_second("10k", Metric::Packets), (Metric::Packets, 10_000));
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in
            ["", "G", "1,5G", "-1G", "10 GB", "10 GBPS", "10 GiB/s", "1.2.3", "1e400", "NaN", "5000T", "5%"]
        {
            assert!(Rate::parse(text, Metric::Bytes).is_err(), "{text}");
        }
    }
}
