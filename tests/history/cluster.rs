//! The replicated and distributed form of the schema, on three servers and a ZooKeeper.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::Duration;

use freqmon_lab::clickhouse::{Clickhouse, sql};
use freqmon_lab::{Namespace, Need, Process, eventually, require};

use super::figures;
use super::fleet::{CLUSTER_SCHEMA, fleet, merges_as_freqmon_does};

const ZOOKEEPER: &str = "/usr/share/java/zookeeper.jar";
/// The shard of each server.
const SHARDS: [u16; 3] = [1, 2, 2];
const SINGLE_SERVER: [(&str, &str); 4] = [
    ("minutes", include_str!("../../contrib/clickhouse.sql")),
    ("parts", include_str!("../../contrib/clickhouse-parts.sql")),
    ("samples", include_str!("../../contrib/clickhouse-samples.sql")),
    ("incidents", include_str!("../../contrib/clickhouse-incidents.sql")),
];

/// ZooKeeper listens before it serves, and 18.16 crashes on a statement for the cluster until it is connected.
fn wait_for_clients(namespace: &Namespace, clients: usize) {
    eventually("ZooKeeper to serve", || {
        let (mut stream, mut report) =
            (namespace.enter(|| TcpStream::connect("127.0.0.1:2181")).ok()?, String::new());
        stream.set_read_timeout(Some(Duration::from_secs(2))).ok()?;
        stream.write_all(b"srvr").and_then(|()| stream.read_to_string(&mut report)).ok()?;
        let connections: usize =
            report.lines().find_map(|line| line.strip_prefix("Connections: "))?.parse().ok()?;
        (connections > clients).then_some(())
    });
}

#[test]
fn a_cluster_merges_as_freqmon_does_and_outlives_a_replica() {
    require!(
        Need::Root,
        Clickhouse::NEED,
        Need::Tool("curl"),
        Need::That(Path::new(ZOOKEEPER).exists(), "zookeeper")
    );
    let (namespace, folder) = (Namespace::new(), tempfile::tempdir().unwrap());
    let settings = "dataDir=./data\nclientPortAddress=127.0.0.1\nclientPort=2181\nadmin.enableServer=false\nforceSync=no\n";
    fs::write(folder.path().join("zoo.cfg"), settings).unwrap();
    let java = format!(
        "java -Xmx128m -XX:TieredStopAtLevel=1 -cp {ZOOKEEPER} org.apache.zookeeper.server.ZooKeeperServerMain ./zoo.cfg"
    );
    let _keeper = Process::spawn(namespace.command_line(&java).current_dir(&folder));
    wait_for_clients(&namespace, 0);

    let shard = |shard: u16| {
        let ports = (9000..).zip(SHARDS).filter(|&(_, own)| own == shard);
        let replicas =
            ports.map(|(port, _)| format!("<replica><host>127.0.0.1</host><port>{port}</port></replica>"));
        format!(
            "<shard><internal_replication>true</internal_replication>{}</shard>",
            replicas.collect::<String>()
        )
    };
    let start = |(number, own): (u16, u16)| {
        let more = format!(
            "<remote_servers><freqmon>{}{}</freqmon></remote_servers>\
             <zookeeper><node><host>127.0.0.1</host><port>2181</port></node></zookeeper>\
             <distributed_ddl><path>/ddl</path></distributed_ddl>\
             <macros><shard>{own}</shard><replica>{number}</replica></macros>",
            shard(1),
            shard(2)
        );
        Clickhouse::start(&namespace, number, &more)
    };
    let mut servers: Vec<Clickhouse> = (0..).zip(SHARDS).map(start).collect();
    wait_for_clients(&namespace, servers.len());
    CLUSTER_SCHEMA.split_terminator(";\n").for_each(|statement| drop(sql(&namespace, statement)));

    // Each table has the columns of the one for a single server.
    for (table, definition) in SINGLE_SERVER {
        sql(
            &namespace,
            &definition.replace(&format!("EXISTS freqmon_{table}_v1"), &format!("EXISTS single_{table}")),
        );
        let [single, distributed] = [format!("single_{table}"), format!("freqmon_{table}_v1")]
            .map(|name| sql(&namespace, &format!("DESCRIBE {name}")));
        assert_eq!(distributed, single);
    }

    let rows_at = |port: u16| {
        let table = format!("remote('127.0.0.1:{port}', default, freqmon_minutes_v1_shard)");
        sql(&namespace, &format!("SELECT uniqExact(token) FROM {table}"))
    };
    merges_as_freqmon_does(&namespace, || {
        eventually("the replicas to agree", || (rows_at(9001) == rows_at(9002)).then_some(()));
    });
    assert!(rows_at(9000) != "0" && rows_at(9001) != "0");
    let before = fleet(&namespace, "-k all");
    servers[1].kill();
    assert_eq!(figures(&fleet(&namespace, "-k all")), figures(&before));
}
