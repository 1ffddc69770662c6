# Alert rules for Prometheus. They expect Weir to be scraped under the job name "weir".
groups:
  - name: weir
    rules:
      - alert: WeirDown
        expr: up{job="weir"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Weir on {{ $labels.instance }} does not answer, and may forward nothing"

      - alert: WeirLinkDown
        expr: weir_port_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} has no link"

      - alert: WeirWorkerStalled
        expr: rate(weir_worker_busy_seconds_total[2m]) + rate(weir_worker_idle_seconds_total[2m]) == 0
        labels: {severity: critical}
        annotations:
          summary: "Worker {{ $labels.worker }} on {{ $labels.instance }} has stopped polling"

      - alert: WeirReloadFailed
        expr: weir_last_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new rules; 'weir ctl status' says why"

      - alert: WeirMissesPackets
        expr: rate(weir_port_missed_packets_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} receives more than the workers take"

      - alert: WeirLosesAllowedPackets
        expr: rate(weir_dropped_packets_total{reason=~"tx-full|too-big|flow-table-full|fragment-table-full|max-flows|nat-failed"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops packets that no rule refused: {{ $labels.reason }}"

      - alert: WeirFlowTableNearlyFull
        expr: weir_flows / weir_flows_capacity > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The flow table on {{ $labels.instance }} is over 90% full; raise max-flows"

      - alert: WeirFlowTableUnderPressure
        expr: weir_flows_pressure > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The flow table on {{ $labels.instance }} is full, and evicts or refuses flows"

      - alert: WeirNatOutOfPorts
        expr: rate(weir_flows_unmapped_total[2m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "NAT on {{ $labels.instance }} has no port for some new flows"

      - alert: WeirWorkerBusy
        expr: rate(weir_worker_busy_seconds_total[5m]) > 0.95
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "Worker {{ $labels.worker }} on {{ $labels.instance }} almost always finds packets waiting"

      - alert: WeirRuleFileNotInForce
        expr: weir_rule_file_changed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The rule files on {{ $labels.instance }} are not those in force"

      - alert: WeirSkippedChanges
        expr: weir_skipped_changes > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} started without some saved changes; see 'weir ctl changes'"

      - alert: WeirListStale
        expr: weir_list_stale == 1
        labels: {severity: warning}
        annotations:
          summary: "Set {{ $labels.set }} on {{ $labels.instance }} runs on its last good copy"

      - alert: WeirLosesLogLines
        expr: rate(weir_log_lost_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its log"

      - alert: WeirDynamicSetFull
        expr: rate(weir_set_evicted_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Set {{ $labels.set }} on {{ $labels.instance }} is full, and evicts entries"

      - alert: WeirCannotSaveFlows
        expr: weir_flow_saving_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot save its flows, so a restart would cut connections"

      - alert: WeirPeerOutOfSync
        expr: weir_peer_in_sync == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} and its peer do not share their flows"

      - alert: WeirPeerLags
        expr: weir_peer_lag_seconds > 2
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The peer of {{ $labels.instance }} is behind"

      - alert: WeirPeerForgeries
        expr: increase(weir_peer_forgeries_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets messages with a wrong address or key on its link to the peer"

      - alert: WeirRefusesRoutes
        expr: increase(weir_refused_routes_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no room for some routes"

      - alert: WeirIgnoresRoutingRules
        expr: weir_ignored_policy_rules > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot follow some of Linux's routing rules"
