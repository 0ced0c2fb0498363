//! The routes against the description that the daemon itself publishes.

use std::fs;
use std::process::Command;

use freqmon_lab::{Need, Outcome, eventually, packet, require};
use serde_json::{Value, json};
use ureq::http::Response;

use super::{ORIGIN, STORAGE, Site, send};

/// Replies, each with the schema that the description gives it.
struct Evidence {
    description: Value,
    schemas: Vec<Value>,
    replies: Vec<Value>,
}

impl Evidence {
    fn new(site: &Site) -> Self {
        Self { description: site.json("/v1/openapi.json"), schemas: Vec::new(), replies: Vec::new() }
    }

    fn resolve(&self, object: &Value) -> Value {
        let target = object["$ref"].as_str().map(|pointer| self.description.pointer(&pointer[1..]).unwrap());
        target.unwrap_or(object).clone()
    }

    #[track_caller]
    fn add(&mut self, method: &str, target: &str, status: u16, reply: Response<String>) {
        assert_eq!(reply.status(), status, "{target}: {}", reply.body());
        let path = target.split('?').next().unwrap();
        let described =
            self.resolve(&self.description["paths"][path][method]["responses"][status.to_string()]);
        let kind = reply.headers()["content-type"].to_str().unwrap().split(';').next().unwrap();
        let schema = &described["content"][kind]["schema"];
        assert!(schema.is_object(), "{status} as {kind} is not described for {target}");
        self.schemas.push(schema.clone());
        self.replies.push(if kind == "application/json" {
            super::json(&reply)
        } else {
            reply.into_body().into()
        });
    }

    /// Validates more strictly than clients should: a field that is not described fails.
    fn validate(&self) -> Outcome {
        let mut schema = json!({"prefixItems": self.schemas, "components": self.description["components"]});
        close(&mut schema);
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("schema"), schema.to_string()).unwrap();
        fs::write(folder.path().join("replies"), json!(self.replies).to_string()).unwrap();
        let mut validator = Command::new("jsonschema");
        validator.args(["--validator", "Draft202012Validator", "--instance", "replies", "schema"]);
        Outcome::of(
            validator.args(["--error-format", "{error.json_path}: {error.message}\n"]).current_dir(&folder),
        )
    }
}

fn close(schema: &mut Value) {
    match schema {
        Value::Array(items) => items.iter_mut().for_each(close),
        Value::Object(object) => {
            object.values_mut().for_each(close);
            if object.contains_key("properties") {
                object.insert("additionalProperties".into(), false.into());
            }
        }
        _ => {}
    }
}

/// A parameter with its example, as part of a query.
fn example(parameter: &Value) -> (String, String) {
    let value = parameter["example"].get(0).unwrap_or(&parameter["example"]);
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    (parameter["name"].as_str().unwrap().to_owned(), text)
}

#[test]
fn every_route_and_parameter_works_and_replies_as_described() {
    require!(Need::Root, Need::Tool("jsonschema"), Need::Tool("curl"));
    let site = Site::start(&format!("--prefixes src --max-accounts 1 {STORAGE}"));
    site.pair.far.send_frames("eth0", &[packet::ethernet(0x88b5, &[0; 50])]);
    site.play(60);
    site.pair.near.run("ip link set eth0 down");
    eventually("an alert", || site.json("/v1/alerts")["alerts"].get(0).cloned());
    eventually("a gap", || site.json("/v1/status")["interfaces"][0]["gaps"].get(0).cloned());

    let mut evidence = Evidence::new(&site);
    let paths = evidence.description["paths"].as_object().unwrap().clone();
    for (path, operation) in paths.iter().filter_map(|(path, it)| Some((path, it.get("get")?))) {
        let parameters =
            operation["parameters"].as_array().into_iter().flatten().map(|it| evidence.resolve(it));
        let (required, optional): (Vec<_>, Vec<_>) = parameters.partition(|it| it["required"] == true);
        let target = |extra: &[(String, String)]| {
            let mut query = form_urlencoded::Serializer::new(String::new());
            format!(
                "{path}?{}",
                query.extend_pairs(required.iter().map(example)).extend_pairs(extra).finish()
            )
        };
        let plain = target(&[]);
        evidence.add("get", &plain, 200, site.get(&plain));
        for (name, value) in optional.iter().map(example) {
            let [right, wrong] = [value, "?!".into()].map(|value| target(&[(name.clone(), value)]));
            evidence.add("get", &right, 200, site.get(&right));
            evidence.add("get", &wrong, 400, site.get(&wrong));
        }
        for (status, host) in [(401, "localhost"), (403, "other.example")] {
            let reply = send(&site.pair.near, "GET", &format!("{ORIGIN}{plain}"), &[("host", host)], "");
            evidence.add("get", &plain, status, reply.unwrap());
        }
    }
    for (target, status) in [
        ("/v1/top?window=all&by=flow&over=0.001%25", 200),
        ("/v1/get?from=2020-01-01&to=2020-01-02&value=192.0.2.1", 200),
        ("/v1/get?by=account&value=nobody", 400),
    ] {
        evidence.add("get", target, status, site.get(target));
    }

    let mut curl = Command::new("curl");
    curl.args(["--disable", "--silent", "--fail", "--request", "POST", "--unix-socket"])
        .arg(site.daemon.socket());
    let landmark = Outcome::of(curl.arg("http://localhost/v1/reset")).success().to_owned();
    let reply = Response::builder().header("content-type", "application/json").body(landmark);
    evidence.add("post", "/v1/reset", 200, reply.unwrap());
    evidence.validate().success();

    evidence.replies[0]["window"]["surprise"] = 1.into();
    assert!(evidence.validate().stderr.contains("surprise"), "the validator passes anything");
}

#[test]
fn the_other_algorithms_reply_as_described_and_state_their_confidence() {
    require!(Need::Root, Need::Tool("jsonschema"));
    let mut all = None;
    for algorithm in ["sampled --rate 2", "probabilistic", "over-threshold --over 10% --basic-window 200ms"] {
        let site = Site::start(&format!("--algorithm {algorithm}"));
        site.play(5);
        let evidence = all.get_or_insert_with(|| Evidence::new(&site));
        for (target, status) in [("/v1/top?window=all", 200), ("/v1/status", 200), ("/v1/series", 400)] {
            evidence.add("get", target, status, site.get(target));
        }
        assert!(site.text("/metrics").contains("\nfreqmon_confidence_ratio{"));
    }
    all.unwrap().validate().success();
}
