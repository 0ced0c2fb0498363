//! pmacct's collector, which scales by the sampling rate that it is told.

use std::fs;

use freqmon_lab::{Count, Need, Pair, Process, Signal, eventually, require};

use super::{export, play};
use crate::answer::{Counts, counts};

#[test]
fn nfacctd_has_every_flow_at_a_sampling_rate_of_one() {
    require!(Need::Root, Need::Tool("nfacctd"), Need::Tool("ss"));
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let (config, output) = (folder.path().join("nfacctd.conf"), folder.path().join("flows.csv"));
    let settings = "nfacctd_ip: 127.0.0.1\nnfacctd_port: 4739\nnfacctd_renormalize: true\nplugins: print\n\
                    aggregate: src_host, dst_host, src_port, dst_port, proto, sampling_rate\nprint_output: csv\n\
                    print_num_protos: true\nprint_refresh_time: 1\nprint_output_file_append: true\n";
    fs::write(&config, format!("{settings}print_output_file: {}\n", output.display())).unwrap();
    let mut collector = Process::spawn(pair.near.command_line("nfacctd -f").arg(&config));
    collector.wait_for_log("waiting for NetFlow");

    let mut daemon = export(&pair, "--direction in --ipfix-every 1h");
    let [sent, _] = play(&pair, 20);
    daemon.stop(Signal::SIGTERM).success();
    let collected: Counts = eventually("nfacctd to write every flow", || {
        let text = fs::read_to_string(&output).ok().filter(|text| text.ends_with('\n'))?;
        let flows = counts(text.lines().skip(1).map(|line| {
            let cells: Vec<&str> = line.split(',').collect();
            assert_eq!(cells[5], "1", "{text}");
            (cells[..5].join(","), Count::new(cells[6].parse().unwrap(), cells[7].parse().unwrap()))
        }));
        (flows.len() >= sent.len()).then_some(flows)
    });
    collector.stop(Signal::SIGINT);
    assert_eq!(collected, sent);
}
