//! What the screen shows.

use freqmon_lab::{Need, Pair, Udp, require};

use super::tmux::{Terminal, line_with};
use super::{LIGHT, during, watch};
use crate::config::{ConfigFile, HOSTILE, ip, label};
use crate::freqmon;

#[test]
fn in_80_by_24_it_ranks_with_three_rates_bars_trends_and_both_directions() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    let rule = "[[rule]]\nname = \"busy\"\nby = \"src\"\nshare = \"50%\"\nwindow = \"5s\"\nclear = \"1h\"";
    let file = ConfigFile::new(label("office", &["192.0.2.2"]) + rule);
    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by src --by proto {}", file.flag()));
    let mix = [
        (&pair.far, Udp::new(Pair::FAR, Pair::NEAR).count(20)),
        (&pair.near, Udp::new(Pair::NEAR, Pair::FAR)),
    ];
    during(&mix, || {
        let terminal = watch(&pair.near, &daemon, "");
        terminal.shows(&["192.0.2.2 office", "in", "███", "▇", "%"]);
        terminal.shows(&["ALERT", "busy", "192.0.2.2 (office)"]);
        let screen = terminal.shows(&["192.0.2.1", "out"]);
        let expected: [&[&str]; _] = [
            &["freqmon", "src by bytes", "eth0 in+out"],
            &["SRC", "bit/s", "2s", "[10s]", "60s"],
            &["▶", "192.0.2.2"],
            &["▶ exactly", "bit/s: 192.0.2.2 office"],
            &["no other key had traffic"],
            &["  in ", "cum", "peak", "bit/s"],
            &["  out ", "cum", "peak"],
            &["  total ", "cum", "peak"],
            &["? help", "q quit", "p pause"],
        ];
        let places = expected.map(|words| line_with(&screen, words));
        assert!(places.is_sorted() && (places[0], places[8]) == (Some(0), Some(23)), "{places:?}");
        assert!(terminal.tmux("capture-pane -p -e").contains("\x1b[38;5;2m"));

        terminal.press("v");
        let screen = terminal.shows(&["▶", "udp", " in "]);
        assert!(
            screen.lines().nth(line_with(&screen, &["udp", " in "]).unwrap() + 1).unwrap().contains(" out ")
        );
    });
}

#[test]
fn its_figures_and_bounds_are_those_of_top() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    let daemon = freqmon().daemon(
        &pair.near,
        "--iface eth0 --interval 200ms --by src --metric packets --counters 1 --filter 0",
    );
    // One burst, so that the counter starts from zero whenever the flips fall.
    let frames = pair
        .talkers(3)
        .into_iter()
        .map(|it| freqmon_lab::Packet::udp(it, Pair::NEAR).ports(1, Udp::DISCARD).frame());
    let frames: Vec<_> = frames.zip([200, 200, 600]).flat_map(|(frame, count)| vec![frame; count]).collect();
    let top = daemon.top_after(pair.far.send_frames("eth0", &frames).packets, "");
    let row = &top["rows"][0];
    let share = format!("{:.1}%", row["estimate"].as_f64().unwrap() / 10.0);

    let terminal = watch(&pair.near, &daemon, "--window all");
    terminal.shows(&["SRC", "pkt/s", "60s", "[all]"]);
    terminal.shows(&["192.0.2.12", &share]);
    terminal.shows(&["total", "cum", "1.00k"]);
    let screen = terminal.shows(&["no other key is over", "packet/s"]);
    assert_eq!(line_with(&screen, &["192.0.2.12", "~", "±"]).is_some(), row["lower"] != row["upper"]);
}

#[test]
fn no_color_ascii_and_hostile_text_are_honoured() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    pair.near.ip(["link set eth0 down", "link set eth0 name e\x1b[2Jth", "link set e\x1b[2Jth up"]);
    let file = ConfigFile::new(label(HOSTILE.0, &["192.0.2.2"]));
    let daemon =
        freqmon().daemon(&pair.near, &format!("--iface e*th --interval 200ms --by src {}", file.flag()));
    during(&[(&pair.far, Udp::new(Pair::FAR, Pair::NEAR))], || {
        let mut command = freqmon().command_in(&pair.near, "watch --ascii --socket");
        let terminal = Terminal::run(command.arg(daemon.socket()).env("NO_COLOR", "1"));
        terminal.shows(&["exactly", HOSTILE.1]);
        let screen = terminal.shows(&["freqmon", r"e\u{1b}[2Jth"]);
        assert!(screen.is_ascii() && screen.contains("###"));
        let styled = terminal.tmux("capture-pane -p -e");
        let codes = styled.split("\x1b[").skip(1).flat_map(|rest| rest.split('m').next().unwrap().split(';'));
        let is_colour = |code: &u8| matches!(code, 30..=38 | 40..=48 | 90..=107);
        assert_eq!(codes.filter_map(|code| code.parse().ok()).find(is_colour), None);
    });
}

#[test]
fn long_flows_take_two_lines_and_any_size_of_terminal_will_do() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    let far = ip("2001:db8::1111:2222:3333:4444");
    pair.far.add_addresses("eth0", &[far]);
    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by flow"));
    for port in 5000..5030 {
        Udp::new(far, Pair::NEAR_V6).ports(port, Udp::DISCARD).send(&pair.far);
    }
    let terminal = watch(&pair.near, &daemon, "--window all");
    let screen = terminal.shows(&["1-8 of 30", "no other key is over", "(others: 73.3%)"]);
    assert_eq!(line_with(&screen, &["  → [2001:db8::1]:9 udp"]), Some(3));
    terminal.press("End");
    terminal.shows(&["25-30 of 30"]);

    for (width, height, words) in
        [(1, 1, "f"), (40, 10, "needs 60x14"), (60, 14, " of 30"), (250, 70, ":5000 → [2001:db8::1]:9")]
    {
        terminal.tmux(&format!("resize-window -x {width} -y {height}"));
        terminal.shows(&[words]);
    }
}
