//! Finding interfaces by any name, and losing many at once.

use freqmon_lab::{Namespace, Need, Outcome, Pair, require};

use super::{counted, flips, refusal, send_ten, wait_for_state, watch};
use crate::freqmon;

#[test]
fn an_altname_names_its_interface_even_if_it_comes_later() {
    require!(Need::Root);
    let pair = Pair::new();
    pair.near.run("ip link property add dev eth0 altname uplink-to-the-exchange");
    let early = watch(&pair.near, "--iface uplink-to-the-exchange");
    let late = watch(&pair.near, "--iface transit --wait");
    pair.near.run("ip link property add dev eth0 altname transit");
    wait_for_state(&late, "transit", "counting");
    let sent = send_ten(&pair);
    counted(&early, sent, "--iface uplink-to-the-exchange");
    counted(&late, sent, "");

    Outcome::of(&mut freqmon().command_in(&pair.near, "doctor --iface transit --by src")).success();
    refusal(&mut freqmon().command_in(&pair.near, "run --iface eth0 --iface transit"))
        .assert_refused(1, &["eth0", "transit", "one interface"]);
}

#[test]
fn an_interface_with_many_long_altnames_hides_no_other() {
    require!(Need::Root);
    let pair = Pair::new();
    pair.near.ip((0..300).map(|number| format!("link property add dev lo altname {number:x<120}")));
    counted(&watch(&pair.near, "--iface eth0"), send_ten(&pair), "");
}

#[test]
fn flips_go_on_while_many_members_are_deleted() {
    require!(Need::Root);
    const MEMBERS: u32 = 60;
    let host = Namespace::new();
    host.ip((0..MEMBERS)
        .map(|number| format!("link add member{number} group 7 type veth peer name peer{number}")));
    let daemon = watch(&host, "--iface member*");

    // The kernel holds its lock on the network's configuration throughout, and waits twice for each member.
    let (before, start) = (flips(&daemon), std::time::Instant::now());
    host.run("ip link delete group 7");
    let (due, made) = (start.elapsed().as_millis() as u64 / 100, flips(&daemon) - before);
    assert!(made + 1 >= due / 4, "{made} flips of {due}");
    daemon.json_when("status", |status| {
        status["interfaces"].as_array().unwrap().iter().all(|entry| entry["state"] == "missing")
    });
}
