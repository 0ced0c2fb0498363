//! The kernel's table of accounts, at both of its sizes and while it is replaced.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use aya::programs::{SchedClassifier, TestRun, TestRunOptions};
use freqmon::kernel::Entry;
use freqmon_common::prefix_table::SMALL_TABLE_NODES;
use freqmon_lab::{Need, Packet, require};
use freqmon_summary::account::parse_key;
use freqmon_summary::labels::{Label, Labels};
use freqmon_summary::prefix_table::PrefixTable;
use freqmon_summary::{Counting, KeySpec, Metric, Summary};

use super::{Loaded, SEED};

fn loaded(entry: Entry) -> Loaded {
    let views = Counting::views_of(&[KeySpec::ACCOUNT], &[Metric::Packets]);
    Loaded::new(&Counting { account_room: 8, ..Counting::new(views, SEED) }, entry)
}

fn scattered(number: u32) -> IpAddr {
    Ipv6Addr::from_bits(
        u128::from(number).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835) >> 4 | 3 << 124,
    )
    .into()
}

/// Nested accounts of both families, and `others` with that many scattered hosts.
fn labels(others: u32) -> Arc<Labels> {
    let account = |name: &str, prefixes| Label { name: name.into(), prefixes, account: true };
    let parse = |text: &str| text.split(' ').map(|prefix| prefix.parse().unwrap()).collect();
    Arc::new(Labels::new(vec![
        account("outer", parse("10.0.0.0/8 2001:db8::/32")),
        account("inner", parse("10.1.2.3/32 2001:db8::1:0/112")),
        account("others", (0..others).map(|number| scattered(number).into()).collect()),
    ]))
}

const FEW: u32 = 100;
const MANY: u32 = 40_000;

fn packets(summaries: &[Summary], key: &str) -> u64 {
    summaries[0].row(&parse_key(key).unwrap()).seen.packets
}

#[test]
fn each_end_goes_to_its_longest_prefix_in_a_small_table_and_in_a_large_one() {
    require!(Need::Root);
    let many: PrefixTable = (0..MANY).map(|number| (scattered(number).into(), 0)).collect();
    assert!(many.nodes().len() > SMALL_TABLE_NODES);
    let ends = [
        ("10.1.2.3", "10.1.2.4"),
        ("10.255.255.255", "11.0.0.0"),
        ("9.255.255.255", "10.1.2.3"),
        ("2001:db8::1:ffff", "2001:db8::2:0"),
        ("2001:db8::", "2001:db8:ffff::"),
        ("a01:203::", "2001:db9::"),
    ];
    let frame = |src: IpAddr, dst: IpAddr| Packet::udp(src, dst).frame();
    for entry in [Entry::Xdp, Entry::Tc] {
        let mut program = loaded(entry);
        for others in [FEW, MANY, FEW] {
            program.counters.follow_accounts(&labels(others)).unwrap();
            program.run(ends.map(|(src, dst)| frame(src.parse().unwrap(), dst.parse().unwrap())));
            program.run((0..2 * FEW).map(|number| frame(scattered(number), Ipv6Addr::LOCALHOST.into())));
            let summaries = program.flip();
            let keys = ["outer", "outer,to", "outer,from", "inner,to", "inner,from", "others,from"];
            assert_eq!(keys.map(|key| packets(&summaries, key)), [4, 3, 2, 1, 2, others.min(2 * FEW).into()]);
        }
    }
}

#[test]
fn no_packet_misses_its_account_while_the_table_is_replaced() {
    require!(Need::Root);
    const BURST: u32 = 1000;
    let mut program = loaded(Entry::Tc);
    let tables = [FEW, MANY, MANY + 1, FEW + 1].map(labels);
    program.counters.follow_accounts(&tables[3]).unwrap();
    // A second handle, since `program` is needed meanwhile.
    let info = program.counters.program(Entry::Tc).unwrap().info().unwrap();
    let running = SchedClassifier::from_program_info(info, "copy".into()).unwrap();
    let frame = Packet::udp(Ipv4Addr::new(10, 1, 2, 3), Ipv4Addr::new(10, 0, 0, 1)).frame();

    let done = AtomicBool::new(false);
    let sent = thread::scope(|scope| {
        let sender = scope.spawn(|| {
            let burst = || TestRunOptions { data_in: Some(&frame), repeat: BURST, ..Default::default() };
            let bursts = (0..1_000_000).take_while(|_| !done.load(Ordering::Relaxed));
            bursts.map(|_| running.test_run(burst()).map(|_| u64::from(BURST)).unwrap()).sum::<u64>()
        });
        tables.iter().cycle().take(8).for_each(|table| program.counters.follow_accounts(table).unwrap());
        done.store(true, Ordering::Relaxed);
        sender.join().unwrap()
    });
    let summaries = program.flip();
    assert!(sent > 0);
    assert_eq!(["inner,from", "outer,to"].map(|key| packets(&summaries, key)), [sent; 2]);
}
