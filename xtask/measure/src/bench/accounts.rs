//! What accounts add to a packet, and what it takes to load them.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use freqmon_lab::Need;
use freqmon_summary::account::MAX_PREFIXES;
use freqmon_summary::labels::{Label, Labels};
use freqmon_summary::prefix_table::PrefixTable;
use freqmon_summary::{Counting, KeySpec, Metric};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::available;
use super::cost::{Cost, Subject, default_views, measure};
use super::figures::{mebibytes, ratio};
use super::streams::Stream;
use crate::page::Page;

const ACCOUNTS: u32 = 10_000;

pub fn run(page: &mut Page) -> Result<()> {
    if !available("the cost of accounts", &[Need::Root]) {
        return Ok(());
    }
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let adjacent: Vec<u32> = (0..ACCOUNTS).map(|number| 10 << 24 | number).collect();
    let scattered: Vec<u32> = (0..MAX_PREFIXES).map(|_| random.random()).collect();
    let rows = [
        row("adjacent addresses", &adjacent, 32)?,
        row("scattered addresses", &scattered[..ACCOUNTS as usize], 32)?,
        row("scattered /24s", &scattered, 24)?,
        row("scattered addresses", &scattered, 32)?,
    ];
    let header = ["prefixes", "six views, ns", "accounts add, ns", "ratio of the sum", "table", "loaded in"];
    page.table("accounts", &header, rows.into())
}

/// Distributes the prefixes over the accounts, and sends each packet to one of them.
fn row(name: &str, addresses: &[u32], length: u8) -> Result<Vec<String>> {
    let account = |number: usize| {
        let own = addresses[number..].iter().step_by(ACCOUNTS as usize);
        let prefixes = own.map(|&bits| format!("{}/{length}", Ipv4Addr::from_bits(bits)).parse());
        anyhow::Ok(Label {
            name: number.to_string(),
            prefixes: prefixes.collect::<Result<_, _>>()?,
            account: true,
        })
    };
    let labels = Arc::new(Labels::new((0..ACCOUNTS as usize).map(account).collect::<Result<_>>()?));
    let table: PrefixTable =
        labels.all().iter().flat_map(|it| &it.prefixes).map(|&prefix| (prefix, 0)).collect();

    let mut counting = Counting { account_room: ACCOUNTS, ..default_views() };
    counting.add_views(Counting::views_of(&[KeySpec::ACCOUNT], &[Metric::Bytes]));
    let mut subjects = [Subject::new(&default_views())?, Subject::new(&counting)?];
    let start = Instant::now();
    subjects[1].counters.follow_accounts(&labels)?;
    let loading = start.elapsed();

    let (peer, ours) = measure(&Stream::usual().towards(addresses), &mut subjects)?;
    let added = Cost { median: ours[1].median - ours[0].median, fastest: ours[1].fastest - ours[0].fastest };
    Ok(vec![
        format!("{} {name}", addresses.len()),
        ours[0].nanoseconds(),
        added.nanoseconds(),
        ratio(ours[1].median, peer.median),
        mebibytes(size_of_val(table.nodes()) as u64),
        format!("{:.2} s", loading.as_secs_f64()),
    ])
}
