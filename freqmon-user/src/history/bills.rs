//! Reading the accounts' parts for bills. A month has hundreds of millions of rows, so one thread unpacks the pages
//! while another adds them up.

use std::sync::mpsc::{Receiver, sync_channel};

use anyhow::Result;
use freqmon_common::Key;
use freqmon_summary::evaluate::{AccountRows, Billing, Frame, Origin};
use freqmon_summary::{Invalid, Summary, View};

use super::parts::Part;
use super::points::ObservationPoint;
use super::reader::PartReader;

/// How many unpacked parts may wait. One of 100,000 accounts has 3 MB.
const WAITING_PARTS: usize = 8;

/// A part, with its five-minute period.
pub(super) type AccountPart<'a> = (Frame, &'a ObservationPoint, Part);

enum Content {
    Pages(Vec<Vec<u8>>),
    Summaries(Vec<Summary>),
}

/// `parts` come oldest period first.
pub(super) fn read(reader: &mut PartReader, parts: &[AccountPart], billing: &mut Billing) -> Result<()> {
    let (view, keys) = (billing.view(), billing.keys());
    std::thread::scope(|scope| {
        let (sender, receiver) = sync_channel(WAITING_PARTS);
        let adder = std::thread::Builder::new().spawn_scoped(scope, || add_all(receiver, billing))?;
        for part in parts {
            if let Some(content) = content(reader, &part.2, view, keys)?
                && sender.send((part, content)).is_err()
            {
                break;
            }
        }
        drop(sender);
        reader.count_damaged(adder.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause))?);
        Ok(())
    })
}

/// With all rows, or at least those of `keys`. None if it is damaged.
fn content(
    reader: &mut PartReader,
    part: &Part,
    view: View,
    keys: Option<[Key; 2]>,
) -> Result<Option<Content>> {
    let summaries: Result<Option<_>> = match keys {
        _ if part.is_in_memory() => reader.summary(part, view, None).map(|it| Some(vec![it?])),
        Some(keys) => keys.iter().map(|key| reader.summary(part, view, Some(key))).collect(),
        None => return Ok(reader.pages(part)?.map(Content::Pages)),
    };
    Ok(summaries?.map(Content::Summaries))
}

/// Returns how many parts were damaged.
fn add_all(parts: Receiver<(&AccountPart, Content)>, billing: &mut Billing) -> Result<usize, Invalid> {
    let (mut damaged, mut rows) = (0, AccountRows::default());
    for ((frame, point, part), content) in parts {
        rows.clear();
        let reader = billing.reader();
        match content {
            Content::Summaries(summaries) => summaries.iter().for_each(|it| reader.summary(it, &mut rows)),
            Content::Pages(pages) => {
                let counts = pages.iter().map(|page| reader.page(part.series, page, &mut rows));
                if counts.sum::<Result<usize, _>>() != Ok(part.head.rows) {
                    damaged += 1;
                    continue;
                }
            }
        }
        let (interface, direction, coverage) = (&point.source.name, point.direction, &part.coverage);
        billing.add(Origin { frame, router: "", interface, direction, coverage }, &rows)?;
    }
    Ok(damaged)
}
