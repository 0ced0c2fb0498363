//! BGP FlowSpec (RFC 8955 and 8956) for BIRD and ExaBGP.
//!
//! It has no TTL, and one source to a route. Its "is a fragment" bit means a fragment other than the first.

use super::flags;
use crate::explain::row::{Column, FIRST, LATER, WHOLE};
use crate::explain::rule::{Prefix, Rule};
use crate::explain::values::Values;

/// Each rule once for each of its sources.
fn routes(rules: &[Rule]) -> Vec<(Rule, Option<Prefix>)> {
    let mut routes = Vec::new();
    for rule in rules {
        let bare = Rule { src: Vec::new(), vlan: false, ..rule.without(Column::Ttl) };
        for src in rule.src.iter().copied().map(Some).chain(rule.src.is_empty().then_some(None)) {
            let route = (bare.clone(), src);
            if !routes.contains(&route) {
                routes.push(route);
            }
        }
    }
    routes
}

fn join(items: impl Iterator<Item = String>, between: &str) -> String {
    items.collect::<Vec<_>>().join(between)
}

/// With the words for a later fragment and for a first one.
fn fragment(values: &Values, [later, first]: [&str; 2], and: &str) -> String {
    match values.single() {
        Some(LATER) => later.into(),
        Some(FIRST) => first.into(),
        Some(WHOLE) => format!("!{later}{and}!{first}"),
        _ => format!("!{later}"),
    }
}

/// Static protocols to include in bird.conf. The community is a traffic rate of zero.
pub(super) fn bird(rules: &[Rule]) -> String {
    let mut text =
        "# Include this in bird.conf, and export its tables on a BGP session's flow channels.\n".to_owned();
    for (family, is_ipv6) in [(4, false), (6, true)] {
        let routes = routes(rules).into_iter().filter(|(rule, _)| rule.dst.is_ipv6() == is_ipv6);
        let route = |(rule, src): (Rule, Option<Prefix>)| {
            let action = "bgp_ext_community.add((generic, 0x80060000, 0x0));";
            format!("\troute flow{family} {{ {}; }} {{ {action} }};\n", bird_tests(&rule, src).join("; "))
        };
        let routes: String = routes.map(route).collect();
        if !routes.is_empty() {
            text += &format!(
                "flow{family} table freqmon_flow{family};\nprotocol static freqmon{family} {{\n\
                 \tflow{family} {{ table freqmon_flow{family}; }};\n{routes}}}\n"
            );
        }
    }
    text
}

fn bird_tests(rule: &Rule, src: Option<Prefix>) -> Vec<String> {
    let mut tests = vec![format!("dst {}", rule.dst)];
    tests.extend(src.map(|src| format!("src {src}")));
    for (column, values) in &rule.fields {
        let range =
            |&[low, high]: &[u16; 2]| if low == high { low.to_string() } else { format!("{low}..{high}") };
        let is = |field: &str| format!("{field} {}", join(values.0.iter().map(range), ", "));
        tests.push(match column {
            Column::Proto => is(if rule.dst.is_ipv6() { "next header" } else { "proto" }),
            Column::Fragment => {
                format!("fragment {}", fragment(values, ["is_fragment", "first_fragment"], " && "))
            }
            Column::Sport => is("sport"),
            Column::Dport => is("dport"),
            Column::TcpFlags => {
                format!("tcp flags {}", join(values.iter().map(|it| format!("{it:#x}/0x3f")), " || "))
            }
            Column::IcmpType => is("icmp type"),
            Column::Length => is("length"),
            Column::Dscp => is("dscp"),
            Column::Ttl => continue,
        });
    }
    tests
}

/// The `flow` section of a neighbor.
pub(super) fn exabgp(rules: &[Rule]) -> String {
    let mut text = "# Put this inside a neighbor section of ExaBGP's configuration.\nflow {\n".to_owned();
    for ((rule, src), number) in routes(rules).into_iter().zip(1..) {
        let tests: String = exabgp_tests(&rule, src).iter().map(|test| format!("\t\t\t{test};\n")).collect();
        text += &format!(
            "\troute freqmon-{number} {{\n\t\tmatch {{\n{tests}\t\t}}\n\t\tthen {{\n\t\t\tdiscard;\n\t\t}}\n\t}}\n"
        );
    }
    text + "}\n"
}

fn exabgp_tests(rule: &Rule, src: Option<Prefix>) -> Vec<String> {
    let mut tests = vec![format!("destination {}", rule.dst)];
    tests.extend(src.map(|src| format!("source {src}")));
    let exactly = |value| {
        let flag = |(name, is_set): (String, bool)| {
            format!("{}{}", if is_set { "" } else { "!" }, name.replace("psh", "push"))
        };
        join(flags(value).map(flag), "&").replace("urg", "urgent")
    };
    for (column, values) in &rule.fields {
        let range = |&[low, high]: &[u16; 2]| {
            if low == high { format!("={low}") } else { format!(">={low}&<={high}") }
        };
        let is = |field: &str| format!("{field} [ {} ]", join(values.0.iter().map(range), " "));
        tests.push(match column {
            Column::Proto => is(if rule.dst.is_ipv6() { "next-header" } else { "protocol" }),
            Column::Fragment => {
                format!("fragment [ {} ]", fragment(values, ["is-fragment", "first-fragment"], "&"))
            }
            Column::Sport => is("source-port"),
            Column::Dport => is("destination-port"),
            Column::TcpFlags => format!("tcp-flags [ {} ]", join(values.iter().map(exactly), " ")),
            Column::IcmpType => is("icmp-type"),
            Column::Length => is("packet-length"),
            Column::Dscp => is(if rule.dst.is_ipv6() { "traffic-class" } else { "dscp" }),
            Column::Ttl => continue,
        });
    }
    tests
}
