//! Webhooks in the formats of other services, templates, headers, and `freqmon alerts --test`.

use std::fs;

use freqmon_lab::{Namespace, Need, Outcome, Pair, Process, Udp, eventually, require};
use serde_json::{Value, json};

use super::webhook::Webhook;
use super::{ConfigFile, label, touchy_rule};
use crate::freqmon;

/// Mentions and markup of all three chat services, and the end of a JSON string.
const MARKUP: &str = r#"<!channel> @everyone ``` *[a](http://b)* {{DATE(x)}} \"&"#;

#[test]
fn a_label_stays_text_in_every_chat_service_and_in_a_template() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let hooks = [(); 4].map(|()| Webhook::new(&pair.near));
    let forms = [
        "format = 'slack'",
        "format = 'discord'",
        "format = 'teams'",
        r#"template = '{"say": "\"{{label}}\" {{ fields.src }}", "bytes": {{upper}}, "who": {{label}}}', headers = 'h'"#,
    ];
    let tables =
        hooks.iter().zip(forms).map(|(hook, form)| format!("{{url = 'http://{}/', {form}}}", hook.address()));
    let setting =
        format!("clear = '1h'\ntimeout = '5m'\nwebhook = [{}]", tables.collect::<Vec<_>>().join(", "));
    file.write(label(MARKUP, &["192.0.2.2"]) + &touchy_rule("any", &setting));
    fs::write(file.beside("h"), "# the pager\r\nAuthorization: Bearer s3cret\r\n\r\n").unwrap();
    let daemon = file.daemon(&pair.near, "--by src");
    Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);

    let deliveries = hooks.each_ref().map(Webhook::next);
    assert_eq!(
        deliveries.each_ref().map(|it| it.head.contains("bearer s3cret")),
        [false, false, false, true]
    );
    let [slack, discord, teams, own] = deliveries.map(|it| it.answer(200));
    assert!(!slack.to_string().contains('<') && slack["mrkdwn"] == false, "{slack}");
    let section = &slack["blocks"][0]["text"];
    assert!(
        section["type"] == "plain_text" && section["text"].to_string().contains("&lt;!channel&gt;"),
        "{slack}"
    );

    let code =
        discord["content"].as_str().unwrap().strip_prefix("```\n").unwrap().strip_suffix("\n```").unwrap();
    assert!(code.contains("@everyone") && !code.contains('`'), "{code}");
    assert_eq!(discord["allowed_mentions"], json!({"parse": []}));

    let run = &teams["attachments"][0]["content"]["body"][0]["inlines"][0];
    let text = run["text"].as_str().unwrap();
    assert!(run["type"] == "TextRun" && text.contains("*[a](http://b)*") && !text.contains("{{"), "{teams}");

    let plain = MARKUP.replace('\\', "");
    assert_eq!(own, json!({"say": format!("\"{plain}\" 192.0.2.2"), "bytes": 142, "who": plain}));
    assert!(!(daemon.log() + &daemon.ask("alerts").stdout).contains("s3cret"));
}

#[test]
fn mistakes_in_a_webhook_are_refused_with_their_line() {
    let file = ConfigFile::new("");
    fs::write(file.beside("bad"), "Bearer s3cret\n").unwrap();
    for (setting, words) in [
        ("format = 'slak'", "alertmanager, slack"),
        ("format = 'slack'\ntemplate = '{}'", "remove one"),
        ("template = '{\"a\": {{txt}}}'", "no \"txt\""),
        ("template = 'say {{text}}'", "does not give JSON"),
        ("template = '{{text'", "has no }}"),
        ("headers = 'bad'", "its line 1"),
        ("headers = 'absent'", "cannot read the headers"),
        ("repeat = '2h'", "1s to 1h"),
    ] {
        file.write(
            "iface = 'lo'\n".to_owned()
                + &touchy_rule("any", &format!("webhook = 'http://127.0.0.1:9/'\n{setting}")),
        );
        let outcome = file.check();
        outcome.assert_refused(2, &["line ", words]);
        assert!(!outcome.stderr.contains("s3cret"));
    }
}

#[test]
fn a_test_reaches_the_webhook_with_no_daemon_and_reports_a_failure() {
    require!(Need::Root);
    let pair = Pair::new();
    let hook = Webhook::new(&pair.near);
    let file = ConfigFile::new(touchy_rule("any", &(hook.setting() + "timeout = '5m'")));
    let test =
        |rule: &str| freqmon().command_in(&pair.near, &format!("alerts --test {rule} {}", file.flag()));
    for (status, code, words) in [(200, 0, "delivered"), (404, 1, "failed: it answered 404")] {
        let mut process = Process::spawn(&mut test("any"));
        let event = hook.next().answer(status);
        assert!(event["test"] == true && event["text"].as_str().unwrap().starts_with("TEST"), "{event}");
        let outcome = process.wait();
        assert!(outcome.code == Some(code) && outcome.stdout.contains(words), "{outcome:?}");
    }
    Outcome::of(&mut test("other")).assert_refused(2, &["the rules are any"]);
}

fn active_alerts(namespace: &Namespace) -> Option<Vec<Value>> {
    let curl = namespace.try_run("curl --disable --silent --noproxy * http://127.0.0.1:9093/api/v2/alerts");
    serde_json::from_str(&curl.stdout).ok()
}

#[test]
fn alertmanager_sees_an_alert_fire_repeat_and_resolve() {
    require!(Need::Root, Need::Tool("prometheus-alertmanager"), Need::Tool("curl"));
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let receiver = Webhook::new(&pair.near);
    let settings = json!({
        "route": {"receiver": "noc", "group_wait": "0s", "group_interval": "1s"},
        "receivers": [{"name": "noc", "webhook_configs": [{"url": format!("http://{}/", receiver.address())}]}],
    });
    fs::write(file.beside("am.yml"), settings.to_string()).unwrap();
    let mut command = pair.near.command_line(
        "prometheus-alertmanager --config.file=am.yml --storage.path=data --web.listen-address=127.0.0.1:9093 \
         --cluster.listen-address=",
    );
    let _alertmanager = Process::spawn(command.current_dir(file.beside("")));
    eventually("Alertmanager to be ready", || active_alerts(&pair.near));

    let rule = |clear: &str| {
        let hook = "webhook = 'http://127.0.0.1:9093'\nformat = 'alertmanager'\nrepeat = '2s'";
        label(MARKUP, &["192.0.2.2"]) + &touchy_rule("any", &format!("{hook}\nclear = '{clear}'"))
    };
    file.write(rule("1h"));
    let daemon = file.daemon(&pair.near, "--by src");
    Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
    let firing = receiver.next().answer(200)["alerts"][0].take();
    assert_eq!(
        json!([
            firing["status"],
            firing["labels"]["alertname"],
            firing["labels"]["key"],
            firing["annotations"]["label"]
        ]),
        json!(["firing", "any", "192.0.2.2", MARKUP.replace('\\', "")])
    );
    let first_end = active_alerts(&pair.near).unwrap()[0]["endsAt"].take();
    eventually("a repeat", || (active_alerts(&pair.near)?.first()?["endsAt"] != first_end).then_some(()));

    file.reload(&daemon, &rule("0s"));
    let resolved = receiver.next().answer(200)["alerts"][0].take();
    assert_eq!((&resolved["status"], &resolved["fingerprint"]), (&"resolved".into(), &firing["fingerprint"]));
    // One that had only timed out would still have the words of `fired`.
    assert!(resolved["annotations"]["summary"].as_str().unwrap().contains("cleared"), "{resolved}");
    assert_eq!(daemon.json("alerts")["actions"][0]["failed"], 0);
}
