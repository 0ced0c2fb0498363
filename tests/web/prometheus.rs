//! A real Prometheus that scrapes the daemon, and the queries of contrib/ on it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use freqmon_lab::{Need, Outcome, Pair, Process, Udp, eventually, require};
use serde_json::{Value, json};

use super::{LABEL, Site, TOKEN, send};

fn contrib(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../contrib").join(name)
}

struct Prometheus<'a> {
    site: &'a Site,
    _process: Process,
}

impl<'a> Prometheus<'a> {
    fn start(site: &'a Site) -> Self {
        let config = json!({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [contrib("prometheus/freqmon.rules.yml")],
            "scrape_configs": [{
                "job_name": "freqmon",
                "params": {"window": ["2s"]},
                "authorization": {"credentials": TOKEN},
                "static_configs": [{"targets": ["127.0.0.1:9464"]}],
            }],
        });
        fs::write(site.folder.path().join("prometheus.yml"), config.to_string()).unwrap();
        let mut command = site.pair.near.command_line(
            "prometheus --config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address=127.0.0.1:9090",
        );
        let prometheus = Self { site, _process: Process::spawn(command.current_dir(&site.folder)) };
        eventually("Prometheus to be ready", || {
            send(&site.pair.near, "GET", "http://127.0.0.1:9090/-/ready", &[], "")
                .ok()
                .filter(|it| it.status() == 200)
        });
        prometheus
    }

    #[track_caller]
    fn get(&self, route: &str) -> Value {
        let reply =
            send(&self.site.pair.near, "GET", &format!("http://127.0.0.1:9090/api/v1/{route}"), &[], "");
        let reply = super::json(&reply.unwrap());
        assert_eq!(reply["status"], "success", "{route}: {reply}");
        reply["data"].clone()
    }

    #[track_caller]
    fn query(&self, query: &str) -> Vec<Value> {
        let encoded: String = form_urlencoded::byte_serialize(query.as_bytes()).collect();
        self.get(&format!("query?query={encoded}"))["result"].as_array().unwrap().clone()
    }

    /// The first series that `query` gives, once it gives any.
    #[track_caller]
    fn wait_for(&self, query: &str) -> Value {
        eventually(&format!("a result for {query}"), || self.query(query).into_iter().next())
    }
}

/// Every panel and variable must have data, as Grafana would ask for it.
fn run_the_dashboard(prometheus: &Prometheus) {
    let dashboard = fs::read_to_string(contrib("grafana/freqmon.json")).unwrap();
    let choices =
        [("instance", "127.0.0.1:9464"), ("interface", "eth0"), ("direction", "in"), ("view", "src")];
    let dashboard =
        choices.iter().fold(dashboard, |text, (name, value)| text.replace(&format!("${name}"), value));
    let dashboard: Value = serde_json::from_str(&dashboard.replace("$__rate_interval", "1m")).unwrap();

    for (variable, (name, value)) in
        dashboard["templating"]["list"].as_array().unwrap()[1..].iter().zip(choices)
    {
        let query = variable["query"].as_str().unwrap();
        let selector =
            query.strip_prefix("label_values(").and_then(|it| it.strip_suffix(&format!(", {name})")));
        prometheus.wait_for(&format!("{} and {{{name}='{value}'}}", selector.unwrap()));
    }
    let panels = dashboard["panels"].as_array().unwrap();
    let targets: Vec<&Value> = panels.iter().flat_map(|panel| panel["targets"].as_array().unwrap()).collect();
    assert!(targets.len() > 10);
    for target in targets {
        prometheus.wait_for(target["expr"].as_str().unwrap());
    }
}

/// Every rule must evaluate, and every metric that it selects must exist.
fn run_the_rules(prometheus: &Prometheus) {
    prometheus.wait_for("interface:freqmon_bits:rate1m > 0");
    prometheus.wait_for(r#"ALERTS{alertname="FreqmonRuleFires", rule="busy"}"#);
    for group in 0..2 {
        let rules = eventually("the rules to be evaluated", || {
            let rules = prometheus.get("rules")["groups"][group]["rules"].as_array()?.clone();
            rules.iter().all(|rule| rule["health"] != "unknown").then_some(rules)
        });
        for rule in rules {
            assert_eq!(rule["health"], "ok", "{rule}");
            let words = rule["query"].as_str().unwrap().split(|c: char| !c.is_alphanumeric() && c != '_');
            for metric in words.filter(|word| word.strip_prefix("freqmon_").is_some_and(|it| !it.is_empty()))
            {
                prometheus.wait_for(metric);
            }
        }
    }
}

#[test]
fn prometheus_runs_the_dashboard_and_the_rules_and_forgets_a_key_that_leaves() {
    require!(Need::Root, Need::Tool("prometheus"));
    let site = Site::start("");
    let prometheus = Prometheus::start(&site);
    let (talker, wanted) = (site.pair.talkers(1)[0], AtomicBool::new(true));
    let series = r#"{__name__=~"freqmon_top_.*", key="192.0.2.10"}"#;
    let sent = thread::scope(|scope| {
        let traffic = Udp::new(talker, Pair::NEAR).count(6000).per_second(50);
        let (wanted, far) = (&wanted, &site.pair.far);
        let sender = scope.spawn(move || traffic.send_while(far, || wanted.load(Ordering::Relaxed)));
        assert_eq!(prometheus.wait_for(series)["metric"]["label"], LABEL);
        run_the_dashboard(&prometheus);
        run_the_rules(&prometheus);
        wanted.store(false, Ordering::Relaxed);
        sender.join().unwrap()
    });

    // A failed scrape would also end the series, so the same moment must show a good one.
    prometheus.wait_for(&format!("up == 1 and on () absent(count({series}))"));
    prometheus.wait_for(&format!("freqmon_bytes_total{{direction='in'}} == {}", sent.bytes));
}

#[test]
fn the_example_rules_fire_when_they_should() {
    require!(Need::Tool("promtool"));
    let tests = contrib("prometheus/freqmon.rules.test.yml");
    Outcome::of(Command::new("promtool").args(["test", "rules"]).arg(tests)).success();
}
