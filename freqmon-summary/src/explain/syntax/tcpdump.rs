//! pcap-filter(7). Its `tcp[]` and `icmp[]` are IPv4's alone, and its ports miss IPv6's first fragments.

use crate::explain::row::{Column, FIRST, ICMP, ICMPV6, LATER, TCP, UDP};
use crate::explain::rule::{Prefix, Rule};
use crate::explain::values::Values;

pub(in crate::explain) fn expression(rules: &[Rule]) -> String {
    let mut targets: Vec<Prefix> = rules.iter().map(|rule| rule.dst).collect();
    targets.sort_unstable();
    targets.dedup();
    let for_target = |&target: &Prefix| {
        let each: Vec<_> = rules.iter().filter(|rule| rule.dst == target).map(tests).collect();
        let tests =
            if let [only] = &each[..] { only.join(" and ") } else { any(each.iter().map(|it| all(it))) };
        format!("{} and {tests}", address("dst", target))
    };
    let plain = match &targets[..] {
        [only] => for_target(only),
        _ => targets.iter().map(|it| format!("({})", for_target(it))).collect::<Vec<_>>().join(" or "),
    };
    // `vlan` moves every offset after it, so it comes once and last.
    if rules.iter().any(|rule| rule.vlan) { format!("({plain}) or (vlan and ({plain}))") } else { plain }
}

/// `and` and `or` bind equally, so each group has its parentheses.
fn group(terms: &[String], word: &str) -> String {
    if let [only] = terms { only.clone() } else { format!("({})", terms.join(word)) }
}

fn all(terms: &[String]) -> String {
    group(terms, " and ")
}

fn any(terms: impl Iterator<Item = String>) -> String {
    group(&terms.collect::<Vec<_>>(), " or ")
}

fn address(end: &str, prefix: Prefix) -> String {
    format!("{end} {} {}", if prefix.is_host() { "host" } else { "net" }, prefix.short())
}

/// `place` holds the value less `less`.
fn compare(place: &str, values: &Values, less: u16) -> String {
    any(values.0.iter().map(|range| match range.map(|value| value.saturating_sub(less)) {
        [low, high] if low == high => format!("{place} = {low}"),
        [low, high] => format!("({place} >= {low} and {place} <= {high})"),
    }))
}

fn ports(protocol: &str, end: &str, values: &Values) -> String {
    any(values.0.iter().map(|&[low, high]| match low == high {
        true => format!("{protocol} {end} port {low}"),
        false => format!("{protocol} {end} portrange {low}-{high}"),
    }))
}

fn tests(rule: &Rule) -> Vec<String> {
    let (is_ipv6, fragment) = (rule.dst.is_ipv6(), rule.single(Column::Fragment));
    let has_fragment_header = is_ipv6 && matches!(fragment, Some(FIRST | LATER));
    let transport = if has_fragment_header { 48 } else { 40 };
    let name = match rule.single(Column::Proto) {
        _ if has_fragment_header => None,
        Some(TCP) => Some("tcp"),
        Some(UDP) => Some("udp"),
        Some(ICMP) if !is_ipv6 => Some("icmp"),
        Some(ICMPV6) if is_ipv6 => Some("icmp6"),
        _ => None,
    };
    let has = |columns: &[Column]| columns.iter().any(|column| rule.fields.contains_key(column));
    // Such a test also tests the protocol, and that this is no later fragment.
    let reads_transport = name.is_some()
        && (has(&[Column::Sport, Column::Dport]) || !is_ipv6 && has(&[Column::TcpFlags, Column::IcmpType]));

    let mut tests = Vec::new();
    tests.extend((!rule.src.is_empty()).then(|| any(rule.src.iter().map(|&it| address("src", it)))));
    for (column, values) in &rule.fields {
        let at = |place: &str| compare(place, values, 0);
        tests.push(match (column, name, is_ipv6) {
            (Column::Proto | Column::Fragment, ..) if reads_transport => continue,
            (Column::Proto, ..) if has_fragment_header => format!("ip6[6] = 44 and {}", at("ip6[40]")),
            (Column::Proto, _, true) => at("ip6[6]"),
            (Column::Proto, Some(name), false) => name.into(),
            (Column::Proto, None, false) => at("ip[9]"),
            (Column::Fragment, _, true) if !has_fragment_header => continue,
            (Column::Fragment, ..) => {
                let offset = if is_ipv6 { "ip6[42:2] & 0xfff8" } else { "ip[6:2] & 0x1fff" };
                format!("{offset} {} 0", if fragment == Some(LATER) { "!=" } else { "=" })
            }
            (Column::Sport, Some(name), _) => ports(name, "src", values),
            (Column::Dport, Some(name), _) => ports(name, "dst", values),
            (Column::Sport, None, _) => at(&format!("ip6[{transport}:2]")),
            (Column::Dport, None, _) => at(&format!("ip6[{}:2]", transport + 2)),
            (Column::TcpFlags, _, false) => at("tcp[13] & 0x3f"),
            (Column::TcpFlags, _, true) => at(&format!("ip6[{}] & 0x3f", transport + 13)),
            (Column::IcmpType, _, false) => at("icmp[0]"),
            (Column::IcmpType, _, true) => at(&format!("ip6[{transport}]")),
            (Column::Length, _, false) => at("ip[2:2]"),
            (Column::Length, _, true) => compare("ip6[4:2]", values, 40),
            (Column::Ttl, _, false) => at("ip[8]"),
            (Column::Ttl, _, true) => at("ip6[7]"),
            (Column::Dscp, _, false) => at("ip[1] >> 2"),
            (Column::Dscp, _, true) => at("(ip6[0:2] >> 6) & 0x3f"),
        });
    }
    tests
}
