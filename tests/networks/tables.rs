//! The forms in which tables come.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::{label_of, read};

const SOURCES: [&str; 4] = ["192.0.2.1", "192.0.2.255", "2001:db8::1", "192.0.3.0"];
const PLAIN: &str = "192.0.2.0/24,64500,Café Net\n2001:db8::/32,4200000000,Six\n";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_text_table_means_the_same_however_it_is_written() {
    let texts = [
        PLAIN,
        // iptoasn, with a quote that nothing closes, and then IPinfo.
        "1.0.0.0\t1.0.0.9\t1\tUS\t\"Stray\n192.0.2.0\t192.0.2.255\t64500\tDE\tCafé Net\n1.0.1.0\t1.0.1.9\t2\tUS\t5\" Ltd\n\
         192.0.3.0\t192.0.3.255\t0\tNone\tNot routed\n2001:db8::\t2001:db8::ffff\t4200000000\tNA\tSix",
        "network,country,country_code,continent,continent_code,asn,as_name,as_domain\n\
         192.0.2.0/24,\"Korea, South\",KR,Asia,AS,AS64500,Café Net,a.example\n192.0.3.0/24,China,CN,Asia,AS,,,\n\
         2001:db8::/32,,,,,AS4200000000,\"Six\",b.example\n",
        "start_ip,end_ip,asn,name\n192.0.2.0,192.0.2.255,AS64500,Café Net\n2001:db8::,2001:db8::1,as4200000000,Six\n",
        "\u{feff}sep=;\r\nPeers, 25.12.2026;;;\r\n;;;\r\nNo.;Name;AS number;Prefix;Notes\r\n\
         1;Café Net;64500;192.0.2.0/24;\"two\r\nlines; \"\"here\"\"\"\r\n;;;\r\n2; Six ;\"4,200,000,000\";2001:db8::/32;\r\n",
        "Table of 2026\r# a comment\r  192.0.2.0/24   AS64500  Café Net\r2001:db8::/32\t4200000000 Six\r",
        "AS64500 Café Net|192.0.2.0 - 192.0.2.255\nAS4200000000 Six|2001:db8::1\n",
        "192.0.2.0 - 192.0.2.255 64500 Café Net\n2001:db8:: - 2001:db8::2 4200000000 Six\n",
        "64500,192.0.2.0/24,Café Net,DE\n4200000000,2001:db8::/32,Six,US\n",
        "AS64500 192.0.2.0/24 Café Net\nAS4200000000 2001:db8::/32 Six\n",
        "192.0.2.0,24,64500,Café Net\n2001:db8::,32,4200000000,Six\n",
        "#network,mask,asn,org\n192.0.2.0,255.255.255.0,64500,Café Net\n#192.0.3.0,24,1,Old\n2001:db8::,32,4200000000,Six\n",
    ];
    let utf16 = "\u{feff}".encode_utf16().chain(PLAIN.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let latin1 = PLAIN.chars().map(|c| c as u8).collect();
    for table in
        texts.map(|text| text.as_bytes().to_vec()).into_iter().chain([utf16, latin1, gzip(PLAIN.as_bytes())])
    {
        let top = read(&[&table], &SOURCES, "--format json").json();
        assert_eq!(
            SOURCES.map(|source| label_of(&top, source)),
            ["AS64500 Café Net", "AS64500 Café Net", "AS4200000000 Six", ""],
            "{}",
            String::from_utf8_lossy(&table)
        );
    }
}

#[test]
fn addresses_may_be_numbers_and_a_short_name_is_no_country() {
    let numbers =
        "0\t16777215\t0\tNone\tNot routed\n".to_owned() + &"16777216\t16777471\t1\tUS\tOne\n".repeat(600);
    for table in [numbers + "3221225984\t3221226239\t64500\tDE\tEx\n", "192.0.2.0/24,64500,Ex\n".into()] {
        let top = read(&[table.as_bytes()], &SOURCES, "--format json").json();
        assert_eq!(SOURCES.map(|source| label_of(&top, source)), ["AS64500 Ex", "AS64500 Ex", "", ""]);
    }
    read(&[b"1,64500,DE\n"], &SOURCES, "").assert_refused(2, &["line 1", "not a prefix"]);
}

#[test]
fn a_line_that_cannot_be_read_is_named() {
    let good = "192.0.2.0/24,64500,DE\n";
    for (table, words) in [
        (format!("{good}\n192.0.3.0/33,1,DE\n{good}"), ["line 3", "192.0.3.0/33"]),
        (format!("192.0.300.0/24,1,DE\n{good}"), ["line 1", "not a prefix"]),
        (format!("banana,1,DE\n{good}"), ["line 1", "banana"]),
        (format!("prefix,asn,country\nbanana\n{good}"), ["line 2", "banana"]),
        (format!("{good}192.0.3.0/24,4294967296,DE\n"), ["line 2", "not an AS number"]),
        (format!("{good}192.0.3.0/24,64.500,DE\n"), ["line 2", "not an AS number"]),
        (format!("{good}192.0.3.0/24,1,Germany\n"), ["line 2", "two letters"]),
        (format!("{good}192.0.3.0/24\n"), ["line 2", "ends before"]),
        (format!("{good},1,DE\n"), ["line 2", "no prefix"]),
        (format!("{}nonsense\r\n", good.replace('\n', "\r\n").repeat(2000)), ["line 2001", "nonsense"]),
        ("192.0.2.9\t192.0.2.1\t1\n".into(), ["line 1", "lower address first"]),
        ("192.0.2.0/24\t6.45E+04\tDE\n".into(), ["line 1", "not an AS number"]),
        ("ip,ip2,asn\n192.0.2.1,192.0.2.9,1\n".into(), ["line 1", "a range or two hosts"]),
        ("network,geoname_id\n192.0.2.0/24,2921044\n".into(), ["line 1", "head one `asn`"]),
        ("<html>\n<title>404</title>\n".into(), ["line 2", "192.0.2.0/24,AS64500"]),
        (String::new(), ["table0", "empty"]),
        ("PK\x03\x04".into(), ["table0", "as CSV"]),
        ("\0\0\x01\0\0\x02".into(), ["table0", "MMDB"]),
    ] {
        read(&[table.as_bytes()], &SOURCES, "").assert_refused(2, &words);
    }
    let packed = gzip(good.repeat(100).as_bytes());
    read(&[&packed[..packed.len() - 9]], &SOURCES, "").assert_refused(1, &["cannot read the table"]);
}

#[test]
fn every_output_shows_the_as_of_a_row_that_lies_in_one() {
    let table = [PLAIN.as_bytes()];
    for format in ["table", "csv"] {
        assert!(read(&table, &SOURCES, &format!("--format {format}")).success().contains("AS64500 Café Net"));
    }
    let top = |args: &str| read(&table, &SOURCES, &format!("{args} --format json")).json();
    assert_eq!(label_of(&top("--by pair"), "192.0.2.1,10.9.9.9"), "AS64500 Café Net → ?");
    assert_eq!(label_of(&top("--by src/24"), "192.0.2.0/24"), "AS64500 Café Net");
    assert_eq!(label_of(&top("--by src/16"), "192.0.0.0/16"), "");
}
