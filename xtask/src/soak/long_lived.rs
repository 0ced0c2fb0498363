//! The daemon that lives through the whole soak: floods, queries, reloads, and interfaces that come and go.

use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use freqmon_lab::{Count, Daemon, Freqmon, Namespace, Pair, Signal, Udp, veth};
use serde_json::Value;

use super::flood::Flood;
use super::resources::{self, Resources};
use super::traffic::Ledger;
use super::{ensure_counted, history};

const FLOOD_PACKETS: usize = 200_000;
const LISTEN: &str = "127.0.0.1:9464";
const PPP_NAMES: u32 = 8;
/// Their windows fill early in the soak. Longer ones would need more room as they filled, and that would hide a leak.
const QUERIES: [&str; 7] = [
    "top --by flow",
    "top --by dst --window 5m --over 1% --format csv",
    "top --by account --window all",
    "top --iface ppp* --window 5m",
    "top --from=-5m",
    "get 192.0.2.10",
    "alerts",
];
const ROUTES: [&str; 4] = ["/", "/metrics", "/v1/top?by=flow&k=100", "/v1/status"];

pub struct LongLived<'a> {
    pair: &'a Pair,
    daemon: Daemon,
    config: PathBuf,
    history: PathBuf,
    flood: Flood,
    flooded: Count,
    /// What was sent over `wan`, and as much again over the members of `ppp*`.
    over_visitors: Count,
    resources: Vec<Resources>,
}

impl<'a> LongLived<'a> {
    pub fn start(freqmon: &Freqmon, pair: &'a Pair, folder: &Path) -> Result<Self> {
        let (config, history) = (folder.join("freqmon.toml"), folder.join("long-lived.db"));
        fs::write(&config, configuration(1))?;
        let files = format!("--config {} --history {}", config.display(), history.display());
        let watched = "--iface eth0 --iface wan --iface ppp* --wait --hook xdp";
        let daemon = freqmon.daemon(&pair.near, &format!("{watched} {files} --listen {LISTEN}"));
        let (flood, none) = (Flood::at(&pair.near, "eth0")?, Count::default());
        Ok(Self {
            pair,
            daemon,
            config,
            history,
            flood,
            flooded: none,
            over_visitors: none,
            resources: Vec::new(),
        })
    }

    pub fn stress(&mut self, round: u32) -> Result<()> {
        self.flooded = self.flooded + self.flood.send(FLOOD_PACKETS)?;
        for query in QUERIES {
            self.daemon.ask(query).success();
        }
        let urls = ROUTES.map(|route| format!("http://{LISTEN}{route}")).join(" ");
        self.pair
            .near
            .run(&format!("curl --disable --noproxy * --silent --show-error --fail --fail-early {urls}"));
        self.reload(round)?;
        self.visit(round)
    }

    /// A bad file, which must change nothing, and then one with another number of accounts.
    fn reload(&self, round: u32) -> Result<()> {
        let accounts = 1 + round % 50;
        fs::write(&self.config, "[[label]")?;
        self.daemon.signal(Signal::SIGHUP);
        self.daemon.json_when("status", |status| status["config"]["error"].is_string());
        fs::write(&self.config, configuration(accounts))?;
        self.daemon.signal(Signal::SIGHUP);
        let status = self.daemon.json_when("status", |status| status["config"]["error"].is_null());
        ensure!(status["config"]["accounts"] == accounts, "the reload did not take: {}", status["config"]);
        Ok(())
    }

    /// Two links appear, carry some packets, and vanish before those can have been read.
    fn visit(&mut self, round: u32) -> Result<()> {
        let (near, names) = (&self.pair.near, ["wan".to_owned(), format!("ppp{}", round % PPP_NAMES)]);
        let [here, there] = [1, 2].map(|host| IpAddr::from([198, 51, 100, host]));
        let mut sent = Count::default();
        for name in &names {
            let visitor = Namespace::new();
            veth([(near, name, &[here]), (&visitor, "eth0", &[there])]);
            self.wait_for(name, "counting");
            sent = Udp::new(there, here).count(100).send(&visitor);
            near.run(&format!("ip link delete {name}"));
            self.wait_for(name, "missing");
        }
        self.over_visitors = self.over_visitors + sent;
        // One gap came before its first visit.
        let status = self.daemon.json("status");
        let gaps = &entries(&status, "wan").next().context("wan is not in the status")?["gap_count"];
        ensure!(*gaps == round + 2, "wan left {} times, and has {gaps} gaps", round + 1);
        Ok(())
    }

    fn wait_for(&self, name: &str, state: &str) {
        self.daemon.json_when("status", |status| {
            entries(status, name).filter(|it| it["state"] == state).count() == 2
        });
    }

    pub fn audit(&mut self, ledger: &Ledger) -> Result<Resources> {
        ledger.ensure_bounds_hold(&ensure_counted(&self.daemon, "eth0", ledger.total + self.flooded)?)?;
        for name in ["wan", "ppp*"] {
            ensure_counted(&self.daemon, name, self.over_visitors)?;
        }
        let resources = Resources::of(&self.daemon)?;
        self.resources.push(resources);
        Ok(resources)
    }

    pub fn finish(mut self, freqmon: &Freqmon, ledger: &Ledger) -> Result<()> {
        let rounds = self.resources.len();
        self.audit(ledger)?;
        let status = self.daemon.json("status");
        println!(
            "\nThe long-lived daemon also counted {} packets of floods, and {} over links that came and went.\n\
             It had {} queries, {} reloads and {} flips ({} late), and used {:.0} s of CPU.",
            self.flooded.packets,
            2 * self.over_visitors.packets,
            rounds * (QUERIES.len() + ROUTES.len()),
            rounds * 2,
            status["flips"],
            status["late_flips"],
            freqmon_lab::cpu_seconds(self.daemon.pid())?,
        );
        self.daemon.stop(Signal::SIGTERM).success();

        let (stored, sent) = (history::read(freqmon, &self.history)?, ledger.total + self.flooded);
        ensure!(stored.total == sent, "the long-lived daemon's history holds {:?} of {sent:?}", stored.total);
        println!(
            "Its history holds all {} packets of eth0, in {} bytes.\n",
            sent.packets,
            self.history.metadata()?.len()
        );
        resources::ensure_flat(&self.resources)
    }
}

/// An interface's part of the status, for each direction.
fn entries<'a>(status: &'a Value, name: &str) -> impl Iterator<Item = &'a Value> {
    status["interfaces"].as_array().into_iter().flatten().filter(move |entry| entry["name"] == name)
}

/// The rule fires in each flood, and clears before the next.
fn configuration(accounts: u32) -> String {
    let label = |n| {
        format!("[[label]]\nname = 'customer {n}'\nprefixes = ['192.0.2.{}/32']\naccount = true\n", 10 + n)
    };
    let rule = "[[rule]]\nname = 'flood'\nby = 'dst'\nrate = '10 kpps'\nwindow = '2s'\nhold = '1s'\nclear = '2s'\nprogram = ['/bin/true']\n";
    (0..accounts).map(label).chain([rule.into()]).collect()
}
