# promtool test rules freqmon.rules.test.yml
rule_files: [freqmon.rules.yml]

tests:
  - name: a flood is certain, possible, or possibly unlisted
    interval: 1m
    input_series:
      - series: freqmon_top_lower_bytes_per_second{view="dst", direction="in", interface="eth0", key="192.0.2.1", label="office"}
        values: 250000000x3
      - series: freqmon_top_upper_bytes_per_second{view="dst", direction="in", interface="eth0", key="192.0.2.1", label="office"}
        values: 260000000x3
      - series: freqmon_top_lower_bytes_per_second{view="dst", direction="in", interface="eth0", key="192.0.2.2"}
        values: 100000000x3
      - series: freqmon_top_upper_bytes_per_second{view="dst", direction="in", interface="eth0", key="192.0.2.2"}
        values: 150000000x3
      - series: freqmon_unlisted_max_bytes_per_second{view="dst", direction="in", interface="eth0"}
        values: 1000x3
      - series: freqmon_unlisted_max_bytes_per_second{view="dst", direction="in", interface="eth1"}
        values: 200000000x3
    alert_rule_test:
      - alertname: Flood
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, view: dst, direction: in, interface: eth0, key: 192.0.2.1, label: office}
            exp_annotations: {summary: 192.0.2.1 office receives at least 2Gbit/s on eth0}
      - alertname: PossibleFlood
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, view: dst, direction: in, interface: eth0, key: 192.0.2.2}
            exp_annotations: {summary: 192.0.2.2 may receive up to 1.2Gbit/s on eth0}
          - exp_labels: {severity: warning, view: dst, direction: in, interface: eth1}
            exp_annotations: {summary: An unlisted destination may receive up to 1.6Gbit/s on eth1}

  - name: a source dominates only a busy link
    interval: 1m
    input_series:
      - series: freqmon_top_lower_packets_per_second{view="src", interface="eth0", key="192.0.2.7"}
        values: 150000x6
      - series: freqmon_window_packets_per_second{view="src", interface="eth0"}
        values: 200000x6
      - series: freqmon_top_lower_packets_per_second{view="src", interface="eth1", key="192.0.2.8"}
        values: 10x6
      - series: freqmon_window_packets_per_second{view="src", interface="eth1"}
        values: 10x6
    alert_rule_test:
      - alertname: OneSourceDominates
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, view: src, interface: eth0, key: 192.0.2.7}
            exp_annotations: {summary: 192.0.2.7 sends 75% of the packets on eth0}

  - name: any problem of a daemon is one alert
    interval: 1m
    input_series:
      - series: freqmon_keeping_up{job="freqmon", instance="sound"}
        values: 1x11
      - series: freqmon_keeping_up{job="freqmon", instance="ailing"}
        values: 1x11
      - series: freqmon_config_ok{job="freqmon", instance="ailing"}
        values: 0x11
    alert_rule_test:
      - alertname: FreqmonUnhealthy
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: freqmon, instance: ailing}
            exp_annotations: {summary: "freqmon on ailing has a problem: see `freqmon status`"}
