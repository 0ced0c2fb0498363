//! What a router does besides sending minutes: sending their hours and days, and taking its turn in the fleet.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::fold::{Spool, send_due};
use super::sql::select;
use super::{Expiry, MINUTE, PARTS, Server, spread};

const FIRST_LOOK: Duration = Duration::from_secs(30);
const LONGEST_BETWEEN_LOOKS: Duration = Duration::from_secs(3600);
const BETWEEN_EXPIRIES: Duration = Duration::from_secs(6 * 3600);
/// A router that has only just started does not know yet who else is there.
const BEFORE_FIRST_EXPIRY: Duration = Duration::from_secs(600);

pub(super) struct Upkeep {
    pub expiry: Expiry,
    /// As of the latest look. A router that may not read takes the fleet to be large.
    routers: usize,
    /// This router's place in the spread, from 0 to 1.
    turn: f64,
    next_look: Instant,
    between_looks: Duration,
    next_expiry: Instant,
    is_failing: bool,
}

/// Sends the periods that are due, and makes their table if that is what is missing.
fn send_parts(server: &Server, spool: &impl Spool) -> Result<()> {
    send_due(server, spool).or_else(|_| {
        server.ensure(PARTS, include_bytes!("../../../contrib/clickhouse-parts.sql"))?;
        send_due(server, spool)
    })
}

impl Upkeep {
    pub fn new() -> Self {
        let now = Instant::now();
        Self {
            expiry: Expiry::default(),
            routers: 0,
            turn: rand::random(),
            next_look: now,
            between_looks: FIRST_LOOK,
            next_expiry: now + BEFORE_FIRST_EXPIRY,
            is_failing: false,
        }
    }

    /// How long a minute waits before it is sent. Every router's minutes end in the same second.
    pub fn delay(&self) -> Duration {
        spread(self.routers.saturating_sub(1)).mul_f64(self.turn)
    }

    /// A failure here holds up no minute: questions then read the minutes themselves.
    pub fn send_parts(&mut self, server: &Server, spool: &impl Spool) {
        match (send_parts(server, spool), self.is_failing) {
            (Err(error), false) => {
                log::warn!("hours and days are not sent, so long questions will be slow: {error:#}")
            }
            (Ok(()), true) => log::info!("{PARTS} has caught up"),
            _ => return,
        }
        self.is_failing ^= true;
    }

    /// Counts the routers now and then. The first of them by name deletes what has expired, for all.
    pub fn look_at_fleet(&mut self, server: &Server, router: &str) {
        let now = Instant::now();
        if now < self.next_look {
            return;
        }
        self.next_look = now + self.between_looks.mul_f64(1.0 + self.turn);
        self.between_looks = LONGEST_BETWEEN_LOOKS.min(2 * self.between_looks);
        let statement = format!(
            "SELECT uniqExact(router), hex(min(router)) FROM {PARTS} WHERE seconds = {MINUTE} AND minute > now() - 600"
        );
        let fleet = server.has(PARTS).and_then(|is_there| match is_there {
            true => Ok(select(server, &statement, |cells| Some((cells.plain()?, cells.text()?)))?.pop()),
            false => Ok(None),
        });
        let (routers, first) = fleet.map_or((usize::MAX, String::new()), Option::unwrap_or_default);
        self.routers = routers;
        if first == router && now >= self.next_expiry {
            self.next_expiry = now + BETWEEN_EXPIRIES;
            if let Err(error) = self.expiry.apply(server) {
                log::warn!("old rows are not deleted: {error:#}. `--clickhouse-keep forever` stops trying");
            }
        }
    }
}
