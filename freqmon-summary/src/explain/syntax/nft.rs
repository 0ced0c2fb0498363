//! A ruleset for `nft -f`.

use super::flags;
use crate::explain::explanation::Explanation;
use crate::explain::row::{Column, FIRST, LATER};
use crate::explain::rule::Rule;
use crate::explain::values::Values;

/// Loading it again replaces it. Its priority is before that of reassembly, -400, so that it sees fragments.
pub(super) fn ruleset(explanation: &Explanation) -> String {
    let mut text = "# Load with `nft -f FILE`, and remove with `nft delete table inet freqmon`.\n\
                    table inet freqmon\n\
                    delete table inet freqmon\n\
                    table inet freqmon {\n\
                    \tchain flood {\n\
                    \t\ttype filter hook prerouting priority -450; policy accept;\n"
        .to_owned();
    for vector in explanation.floods() {
        for rule in &vector.filter.rules {
            text += &format!("\t\t{} counter drop comment \"{}\"\n", tests(rule).join(" "), vector.name);
        }
    }
    text + "\t}\n}\n"
}

fn set(items: impl Iterator<Item = String>) -> String {
    let items: Vec<String> = items.collect();
    if let [only] = &items[..] { only.clone() } else { format!("{{ {} }}", items.join(", ")) }
}

fn numbers(values: &Values, less: u16) -> String {
    set(values.0.iter().map(|range| match range.map(|value| value.saturating_sub(less)) {
        [low, high] if low == high => low.to_string(),
        [low, high] => format!("{low}-{high}"),
    }))
}

fn flag_names(value: u16) -> String {
    let names: Vec<String> = flags(value).filter(|it| it.1).map(|it| it.0).collect();
    if names.is_empty() { "0x0".into() } else { names.join("|") }
}

fn tests(rule: &Rule) -> Vec<String> {
    let (is_ipv6, fragment) = (rule.dst.is_ipv6(), rule.single(Column::Fragment));
    let ip = if is_ipv6 { "ip6" } else { "ip" };
    let mut tests = vec![format!("{ip} daddr {}", rule.dst.short())];
    tests.extend(
        (!rule.src.is_empty()).then(|| format!("{ip} saddr {}", set(rule.src.iter().map(|it| it.short())))),
    );
    for (column, values) in &rule.fields {
        let is = |field: &str| format!("{field} {}", numbers(values, 0));
        tests.push(match (column, is_ipv6) {
            (Column::Proto, true) if fragment == Some(LATER) => is("frag nexthdr"),
            (Column::Proto, _) => is("meta l4proto"),
            (Column::Fragment, true) => match fragment {
                Some(FIRST) => "frag frag-off 0".into(),
                Some(LATER) => "frag frag-off != 0".into(),
                _ => "exthdr frag missing".into(),
            },
            (Column::Fragment, false) => {
                format!("ip frag-off & 0x1fff {} 0", if fragment == Some(LATER) { "!=" } else { "==" })
            }
            (Column::Sport, _) => is("th sport"),
            (Column::Dport, _) => is("th dport"),
            (Column::TcpFlags, _) => format!("tcp flags & 0x3f == {}", set(values.iter().map(flag_names))),
            (Column::IcmpType, false) => is("icmp type"),
            (Column::IcmpType, true) => is("icmpv6 type"),
            (Column::Length, false) => is("ip length"),
            (Column::Length, true) => format!("ip6 length {}", numbers(values, 40)),
            (Column::Ttl, false) => is("ip ttl"),
            (Column::Ttl, true) => is("ip6 hoplimit"),
            (Column::Dscp, _) => is(&format!("{ip} dscp")),
        });
    }
    tests
}
