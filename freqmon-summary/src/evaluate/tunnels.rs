//! Telling the user of `--inside`, where the traffic is mostly one tunnel.

use freqmon_common::packet::tunnel;
use hashbrown::HashMap;

use super::{Cut, Evaluator, Read, Rows};
use crate::{Answer, Invalid, KeySpec, Summary};

/// The advice for traffic of which more than half is in tunnels of the kind `name`.
pub fn tunnel_advice(name: &str) -> String {
    format!("most of this traffic is in a tunnel ({name}): --inside counts the packets in it")
}

impl<E: From<Invalid>> Evaluator<'_, E> {
    /// The flows are read only if two rows hold most of the answer, as the two directions of a tunnel do.
    pub(super) fn advise_on_tunnels(&mut self, answer: &mut Answer) -> Result<(), E> {
        let largest: u64 = answer.rows.iter().take(2).map(|row| row.bytes).sum();
        let flows = self.catalog.views.iter().find(|view| view.key == KeySpec::FLOW);
        let Some(&flows) = flows.filter(|_| !answer.inside && largest > answer.total.bytes / 2) else {
            return Ok(());
        };
        let read = Read { views: &[flows], within: self.peak.clone(), cut: Cut::Whole, rows: Rows::All };
        self.snapshot.read(&read, &mut |period| {
            answer
                .warnings
                .extend(period.bundle.views.iter().find_map(|it| main_tunnel(&it.whole)).map(tunnel_advice));
            Ok(())
        })
    }
}

fn main_tunnel(flows: &Summary) -> Option<&'static str> {
    let mut bytes: HashMap<&str, u64> = HashMap::new();
    for row in &flows.rows {
        if let Some(name) = tunnel::name(row.key.rest) {
            *bytes.entry(name).or_default() += row.seen.bytes;
        }
    }
    bytes.into_iter().find(|&(_, bytes)| bytes > flows.totals.total().bytes / 2).map(|(name, _)| name)
}
