//! A fleet's incidents, in a table of their own.

use anyhow::Result;
use freqmon_summary::stored::bytes::put_sized;
use jiff::Timestamp;

use super::Server;
use super::sql::{quoted, select};
use crate::history::{History, Store};
use crate::model::incident::{Incident, Listing, MAX_LISTED};
use crate::model::summary_file::from_hex;

pub(super) const TABLE: &str = "freqmon_incidents_v1";

fn seconds(time: Timestamp) -> u32 {
    time.as_second().clamp(0, u32::MAX.into()) as u32
}

/// Sends those that have changed in the history.
pub(super) fn send_unsent(server: &Server, history: &History, router: &str) -> Result<()> {
    while let unsent @ [_, ..] = history.with_store(Store::unsent_incidents)?.as_slice() {
        server.ensure(TABLE, include_bytes!("../../../contrib/clickhouse-incidents.sql"))?;
        let mut rows = Vec::new();
        for (incident, revision) in unsent {
            put_sized(&mut rows, router);
            rows.extend([incident.id.0, *revision].into_iter().flat_map(i64::to_le_bytes));
            let ends = [incident.start, incident.end.unwrap_or(Timestamp::MAX)];
            rows.extend(ends.into_iter().flat_map(|time| seconds(time).to_le_bytes()));
            put_sized(&mut rows, serde_json::to_string(incident)?);
        }
        let columns = "router, id, revision, start, finish, body";
        server.insert(&format!("INSERT INTO {TABLE} ({columns}) FORMAT RowBinary"), &rows)?;
        history.with_store(|store| {
            store.mark_incidents_sent(unsent.iter().map(|(it, revision)| (it.id, *revision)))
        })?;
    }
    Ok(())
}

pub(super) fn list(server: &Server, listing: &mut Listing) -> Result<()> {
    if !server.has(TABLE)? {
        return Ok(());
    }
    let mut routers =
        select(server, &format!("SELECT DISTINCT hex(router) FROM {TABLE}"), |cells| cells.text())?;
    routers.retain(|router| listing.wants_router(router));
    if routers.is_empty() {
        return Ok(());
    }
    let routers = routers.iter().map(|router| quoted(router)).collect::<Vec<_>>().join(", ");
    let id = listing.id.map(|id| format!("AND id = {}", id.0)).unwrap_or_default();
    let statement = format!(
        "SELECT hex(router), hex(argMax(body, revision)) FROM {TABLE}
         WHERE toUInt32(start) <= {} AND router IN ({routers}) {id}
         GROUP BY router, id HAVING argMax(toUInt32(finish), revision) >= {}
         ORDER BY max(start) DESC LIMIT {}",
        seconds(listing.to),
        seconds(listing.from),
        MAX_LISTED + 1
    );
    let incidents = select(server, &statement, |cells| {
        let router = Some(cells.text()?);
        Some(Incident { router, ..serde_json::from_slice(&from_hex(&cells.plain::<String>()?)?).ok()? })
    })?;
    let _ = incidents.iter().all(|incident| listing.offer(incident));
    Ok(())
}
