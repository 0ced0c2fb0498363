//! Refusals and limits. tests/filters compares what is accepted with tcpdump.

use super::*;

fn refusal(text: &str) -> String {
    text.parse::<Match>().expect_err(text).0
}

#[test]
fn a_refusal_marks_the_word_and_says_what_would_work() {
    for (text, marked, advice) in [
        ("tcp and prot 80", "prot", "did you mean port"),
        ("tcp and inbound", "inbound", "--direction"),
        ("host example.net", "example.net", "no names"),
        ("host 10.0.0.0/8", "10.0.0.0/8", "write net"),
        ("net 10.1.0.0/8", "10.1.0.0/8", "10.0.0.0"),
        ("net 10.0.0.0/33", "33", "0 to 32"),
        ("ip host ::1", "::1", "other family"),
        ("port 65536", "65536", "0 to 65535"),
        ("port 80-90", "80-90", "portrange"),
        ("udp port ssh", "ssh", "22"),
        ("icmp port 1", "icmp port", "`and`"),
        ("tcp udp", "udp", "`and` or `or`"),
        ("tcp or 80", "80", "such as port"),
        ("tcp)", ")", "no bracket"),
        ("(tcp", "", "needs )"),
        ("tcp and", "", "ends"),
        ("tcp[13] & 2", "", "!= 0"),
        ("udp and udp[16:4] = 1", "udp[16:4]", "8 to 11"),
        ("tcp[(tcp[13] >> 2):4] = 1", "(tcp[13] >> 2)", "fixed offset"),
        ("ip[2:3] = 1", "3", "1, 2 or 4"),
        ("ip[2:2] - 20 > 1", "-", "masked or shifted"),
        ("ip[12:4] = ip[16:4]", "ip[12:4] = ip[16:4]", "a number"),
        ("len / 0 = 1", "/", "zero"),
        ("vlan 4096", "4096", "4095"),
        ("ether src 1.2.3.4", "1.2.3.4", "MAC"),
    ] {
        let message = refusal(text);
        let [sentence, shown, marks] = message.lines().collect::<Vec<_>>()[..] else { panic!("{message}") };
        let start = marks.find('^').unwrap();
        assert_eq!(&shown[start..marks.len().min(shown.len())], marked, "{message}");
        assert!(sentence.contains(advice), "{message}");
    }
    assert!(refusal("arp").contains("no IP packet") && refusal("ip and ip6").contains("no IP packet"));
}

#[test]
fn limits_hold_exactly() {
    let nested = |depth| format!("{}tcp{}", "(".repeat(depth), ")".repeat(depth));
    let negated = |depth| format!("{}tcp", "not ".repeat(depth));
    let computed = |depth| format!("{}len{} > 1", "(".repeat(depth), ")".repeat(depth));
    // Alternating joints make the deepest tree.
    let long = |tests: usize| {
        (1..tests).fold("len > 0".to_owned(), |text, n| format!("{text} {} len > {n}", ["and", "or"][n % 2]))
    };
    let padded = |bytes| format!("{:1$}", "tcp", bytes);
    let cases: [(&dyn Fn(usize) -> String, usize); 5] = [
        (&nested, MAX_DEPTH),
        (&negated, MAX_DEPTH),
        (&computed, MAX_DEPTH),
        (&long, MAX_STEPS),
        (&padded, MAX_BYTES),
    ];
    for (text, limit) in cases {
        compile(&[&text(limit).parse::<Match>().unwrap().into()]).unwrap();
        let message = refusal(&text(limit + 1));
        assert!(message.contains(&limit.to_string()) && message.len() < 400, "{message}");
    }
}

#[test]
fn a_filter_asks_only_for_the_fields_that_it_reads() {
    use freqmon_common::field::Field;
    for (text, fields) in [
        ("net 10.0.0.0/8 and not host ::1", FieldSet::NONE),
        ("port 53", FieldSet::HEADERS),
        ("udp[8] = 1", FieldSet::PAYLOAD),
        ("vlan 7", FieldSet::of(&[Field::Vlan])),
        ("ether src 2:0:0:0:0:1", FieldSet::of(&[Field::SrcMac])),
    ] {
        assert_eq!(text.parse::<Match>().unwrap().fields(), fields, "{text}");
    }
}
