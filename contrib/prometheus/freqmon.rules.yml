# Example rules for freqmon's metrics. Add this file to `rule_files`, and fit the rates to your links.
# They expect a scrape job called freqmon.
groups:
  - name: freqmon-traffic
    rules:
      - record: interface:freqmon_bits:rate1m
        expr: 8 * rate(freqmon_bytes_total[1m])

      - alert: Flood
        # The lower bound is over, so this is certain.
        expr: 8 * freqmon_top_lower_bytes_per_second{view="dst", direction="in"} > 1e9
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.key }} {{ $labels.label }} receives at least {{ $value | humanize }}bit/s on {{ $labels.interface }}"

      - alert: PossibleFlood
        # Together with Flood, this misses no destination, whether it has a series or not.
        expr: |
          (
            8 * freqmon_top_upper_bytes_per_second{view="dst", direction="in"} > 1e9
            unless 8 * freqmon_top_lower_bytes_per_second > 1e9
          )
          or 8 * freqmon_unlisted_max_bytes_per_second{view="dst", direction="in"} > 1e9
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.key \"An unlisted destination\" }} may receive up to {{ $value | humanize }}bit/s on {{ $labels.interface }}"

      - alert: OneSourceDominates
        # The least rate keeps an idle link quiet.
        expr: |
          freqmon_top_lower_packets_per_second{view="src"} / ignoring (key, label) group_left ()
            (freqmon_window_packets_per_second > 100000) > 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.key }} sends {{ $value | humanizePercentage }} of the packets on {{ $labels.interface }}"

      - alert: FreqmonRuleFires
        expr: freqmon_alerts{level="certain"} > 0
        labels:
          severity: critical
        annotations:
          summary: "The rule {{ $labels.rule }} fires on {{ $labels.instance }}: see `freqmon alerts`"

  - name: freqmon-health
    rules:
      - alert: FreqmonDown
        expr: up{job="freqmon"} == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "freqmon on {{ $labels.instance }} does not answer"

      - alert: FreqmonNotCounting
        # The members of a pattern come and go as a matter of course.
        expr: freqmon_interface_counting{pattern=""} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.instance }} is not counted: see `freqmon status`"

      - alert: FreqmonUnhealthy
        expr: min by (job, instance) ({__name__=~"freqmon_(keeping_up|config_ok|rule_ok|history_ok|clickhouse_ok)"}) == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "freqmon on {{ $labels.instance }} has a problem: see `freqmon status`"
