//! The names that filters know: services, protocols and tcpdump's constants.

use freqmon_common::packet::protocol::{TCP, UDP};

use crate::field::service_port;
use crate::selection::parse_protocol;

// Built in, so that a filter means the same on every machine. Where Debian's /etc/services has a name, it has
// the same port and protocols there. The names that label services in answers are known too.
const TCP_SERVICES: &str = "\
    tcpmux=1 systat=11 users=11 netstat=15 qotd=17 quote=17 ftp-data=20 ftp=21 ssh=22 telnet=23 mail=25 \
    smtp=25 nicname=43 whois=43 gopher=70 finger=79 http=80 www=80 iso-tsap=102 tsap=102 acr-nema=104 \
    dicom=104 poppassd=106 pop-3=110 pop3=110 auth=113 authentication=113 ident=113 tap=113 nntp=119 \
    readnews=119 untp=119 epmap=135 loc-srv=135 netbios-ssn=139 imap=143 imap2=143 mailq=174 bgp=179 \
    smux=199 qmtp=209 wais=210 z3950=210 pawserv=345 zserv=346 snpp=444 microsoft-ds=445 smtps=465 \
    ssmtp=465 submissions=465 urd=465 saft=487 exec=512 login=513 cmd=514 shell=514 printer=515 \
    spooler=515 uucp=540 uucpd=540 klogin=543 krcmd=544 kshell=544 afpovertcp=548 nntps=563 snntp=563 \
    submission=587 nqs=607 qmqp=628 ipp=631 silc=706 kerberos-adm=749 hprop=754 krb-prop=754 krb5_prop=754 \
    krb_prop=754 moira-db=775 moira_db=775 moira-update=777 moira_update=777 spamd=783 supfilesrv=871 \
    rsync=873 ftps-data=989 ftps=990 telnets=992 imaps=993 pop3s=995 socks=1080 ms-sql-s=1433 pptp=1723 \
    iscsi-target=3260 mysql=3306 ms-wbt-server=3389 svn=3690 xmpp-client=5222 xmpp-server=5269 \
    postgresql=5432 nrpe=5666 amqp=5672 x11=6000 redis=6379 syslog-tls=6514 ircd=6667 http-alt=8080 \
    webcache=8080 git=9418 zabbix-agent=10050 zabbix-trapper=10051";
const UDP_SERVICES: &str = "\
    fsp=21 fspd=21 bootps=67 bootpc=68 tftp=69 ntp=123 netbios-ns=137 netbios-dgm=138 xdmcp=177 ipx=213 \
    ptp-event=319 ptp-general=320 clearcase=371 quic=443 isakmp=500 biff=512 comsat=512 who=513 whod=513 \
    talk=517 ntalk=518 route=520 routed=520 router=520 dhcpv6-client=546 dhcpv6-server=547 asf-rmcp=623 \
    kerberos_master=751 passwd-server=752 passwd_server=752 moira-ureg=779 moira_ureg=779 ms-sql-m=1434 \
    l2f=1701 l2tp=1701 ssdp=1900 ipsec-nat-t=4500 iax=4569 vxlan=4789 mdns=5353 geneve=6081 \
    wireguard=51820";
const SERVICES_OF_BOTH: &str = "\
    echo=7 discard=9 null=9 sink=9 daytime=13 chargen=19 source=19 ttytst=19 time=37 timserver=37 \
    tacacs=49 dns=53 domain=53 kerberos=88 kerberos-sec=88 kerberos5=88 krb5=88 portmapper=111 sunrpc=111 \
    snmp=161 snmp-trap=162 snmptrap=162 cmip-man=163 cmip-agent=164 rpc2portmap=369 codaauth2=370 ldap=389 \
    svrloc=427 https=443 kpasswd=464 syslog=514 gdomap=538 rtsp=554 ldaps=636 ldp=646 tinc=655 kdc=750 \
    kerberos-iv=750 kerberos4=750 kerberos-master=751 domain-s=853 openvpn=1194 radius=1812 \
    radius-acct=1813 nfs=2049 rdp=3389 stun=3478 sip=5060 sip-tls=5061 memcache=11211 memcached=11211";

const CONSTANTS: &str = "\
    tcpflags=13 tcp-fin=1 tcp-syn=2 tcp-rst=4 tcp-push=8 tcp-ack=16 tcp-urg=32 tcp-ece=64 tcp-cwr=128 \
    icmptype=0 icmpcode=1 icmp-echoreply=0 icmp-unreach=3 icmp-sourcequench=4 icmp-redirect=5 icmp-echo=8 \
    icmp-routeradvert=9 icmp-routersolicit=10 icmp-timxceed=11 icmp-paramprob=12 icmp-tstamp=13 \
    icmp-tstampreply=14 icmp-ireq=15 icmp-ireqreply=16 icmp-maskreq=17 icmp-maskreply=18 \
    icmp6type=0 icmp6code=1 icmp6-destinationunreach=1 icmp6-packettoobig=2 icmp6-timeexceeded=3 \
    icmp6-parameterproblem=4 icmp6-echo=128 icmp6-echoreply=129 icmp6-multicastlistenerquery=130 \
    icmp6-multicastlistenerreportv1=131 icmp6-multicastlistenerdone=132 icmp6-routersolicit=133 \
    icmp6-routeradvert=134 icmp6-neighborsolicit=135 icmp6-neighboradvert=136 icmp6-redirect=137 \
    icmp6-routerrenum=138 icmp6-nodeinformationquery=139 icmp6-nodeinformationresponse=140 \
    icmp6-ineighbordiscoverysolicit=141 icmp6-ineighbordiscoveryadvert=142 icmp6-multicastlistenerreportv2=143 \
    icmp6-homeagentdiscoveryrequest=144 icmp6-homeagentdiscoveryreply=145 icmp6-mobileprefixsolicit=146 \
    icmp6-mobileprefixadvert=147 icmp6-certpathsolicit=148 icmp6-certpathadvert=149 \
    icmp6-multicastrouteradvert=151 icmp6-multicastroutersolicit=152 icmp6-multicastrouterterm=153";

/// Besides those that answers print.
const PROTOCOLS: &str = "ipencap=4 egp=8 igrp=9 ipv6=41 ipv6-route=43 ipv6-frag=44 rsvp=46 icmp6=58 ipv6-icmp=58 \
    ipv6-nonxt=59 ipv6-opts=60 eigrp=88 pim=103 carp=112 l2tp=115";

const KEYWORDS: &str = "host net port portrange proto src dst ether ip ip6 tcp udp sctp icmp icmp6 vlan less greater \
    len not broadcast multicast";

fn look_up(table: &str, name: &str) -> Option<u16> {
    let mut entries = table.split(' ').filter_map(|entry| entry.split_once('='));
    entries.find(|(known, _)| *known == name)?.1.parse().ok()
}

/// A service's port, and its protocol unless it has both TCP and UDP.
pub(super) fn service(name: &str) -> Option<(u16, Option<u8>)> {
    let tables = [(TCP_SERVICES, Some(TCP)), (UDP_SERVICES, Some(UDP)), (SERVICES_OF_BOTH, None)];
    let lower = name.to_ascii_lowercase();
    let listed = tables.into_iter().find_map(|(table, protocol)| Some((look_up(table, &lower)?, protocol)));
    listed.or_else(|| Some((service_port(name)?, None)))
}

pub(super) fn constant(name: &str) -> Option<u32> {
    look_up(CONSTANTS, name).map(u32::from)
}

pub(super) fn protocol(name: &str) -> Option<u8> {
    look_up(PROTOCOLS, name).map(|number| number as u8).or_else(|| parse_protocol(name).ok())
}

/// For a word of tcpdump's that freqmon refuses: the rest of a sentence about it.
pub(super) fn unsupported(word: &str) -> Option<&'static str> {
    Some(match word {
        "inbound" | "outbound" => "is not supported: use --direction",
        "ifindex" | "ifname" | "on" => "is not supported: use --iface",
        "mpls" | "pppoes" | "llc" => {
            "is not supported: leave it out, since every test looks under such headers"
        }
        "geneve" | "vxlan" => "is not supported: use --inside",
        "gateway" => "is not supported: write ether host MAC and not host ADDRESS",
        "pppoed" | "atalk" | "aarp" | "decnet" | "iso" | "isis" | "esis" | "clnp" | "ipx" | "netbeui"
        | "lat" | "sca" | "moprc" | "mopdl" => "is not supported: only IP packets have keys",
        "wlan" | "type" | "subtype" | "dir" | "radio" | "ppp" | "slip" | "fddi" | "tr" => {
            "is not supported: of link headers, freqmon reads ether and vlan"
        }
        _ => return None,
    })
}

/// The same for any word that starts no test, if its meaning can be guessed.
pub(super) fn advice(word: &str) -> Option<String> {
    let lower = word.to_ascii_lowercase();
    let is_close =
        |known: &&str| *known == lower || known.len() > 2 && strsim::osa_distance(known, &lower) == 1;
    Some(match unsupported(word) {
        Some(advice) => advice.into(),
        None if word.parse::<std::net::IpAddr>().is_ok() => "needs a word before it: host or net".into(),
        None if word.parse::<u16>().is_ok() || service(word).is_some() => {
            "needs a word before it, such as port".into()
        }
        None if matches!(word, "and" | "or") => return None,
        None => format!("is not a word of a filter: did you mean {}?", KEYWORDS.split(' ').find(is_close)?),
    })
}
