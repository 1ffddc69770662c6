# For `promtool test rules`: every alert fires on a sick firewall, and none on a well one.
rule_files: [../../conf/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="weir", instance="sick"}', values: 0x30}
      - {series: 'up{job="weir", instance="well"}', values: 1x30}
      - {series: 'weir_port_up{instance="sick"}', values: 0x30}
      - {series: 'weir_port_up{instance="well"}', values: 1x30}
      - {series: 'weir_last_reload_failed{instance="sick"}', values: 1x30}
      - {series: 'weir_last_reload_failed{instance="well"}', values: 0x30}
      - {series: 'weir_port_missed_packets_total{instance="sick"}', values: 0+9x30}
      - {series: 'weir_port_missed_packets_total{instance="well"}', values: 9x30}
      - {series: 'weir_dropped_packets_total{instance="sick", reason="tx-full"}', values: 0+9x30}
      - {series: 'weir_dropped_packets_total{instance="well", reason="rule"}', values: 0+9x30}
      - {series: 'weir_flows{instance="sick"}', values: 95x30}
      - {series: 'weir_flows_capacity{instance="sick"}', values: 100x30}
      - {series: 'weir_flows{instance="well"}', values: 0x30}
      - {series: 'weir_flows_capacity{instance="well"}', values: 0x30}
      - {series: 'weir_worker_busy_seconds_total{instance="sick", worker="0"}', values: 5x30}
      - {series: 'weir_worker_idle_seconds_total{instance="sick", worker="0"}', values: 5x30}
      - {series: 'weir_worker_busy_seconds_total{instance="sick", worker="1"}', values: 0+60x30}
      - {series: 'weir_worker_busy_seconds_total{instance="well", worker="0"}', values: 0x30}
      - {series: 'weir_worker_idle_seconds_total{instance="well", worker="0"}', values: 0+60x30}
      - {series: 'weir_rule_file_changed{instance="sick"}', values: 1x30}
      - {series: 'weir_rule_file_changed{instance="well"}', values: 0x30}
      - {series: 'weir_skipped_changes{instance="sick"}', values: 1x30}
      - {series: 'weir_skipped_changes{instance="well"}', values: 0x30}
      - {series: 'weir_list_stale{instance="sick"}', values: 1x30}
      - {series: 'weir_list_stale{instance="well"}', values: 0x30}
      - {series: 'weir_log_lost_total{instance="sick"}', values: 0+9x30}
      - {series: 'weir_log_lost_total{instance="well"}', values: 9x30}
      - {series: 'weir_flows_pressure{instance="sick"}', values: 1x30}
      - {series: 'weir_flows_pressure{instance="well"}', values: 0x30}
      - {series: 'weir_flows_unmapped_total{instance="sick"}', values: 0+9x30}
      - {series: 'weir_flows_unmapped_total{instance="well"}', values: 9x30}
      - {series: 'weir_set_evicted_total{instance="sick"}', values: 0+9x30}
      - {series: 'weir_set_evicted_total{instance="well"}', values: 9x30}
      - {series: 'weir_flow_saving_failed{instance="sick"}', values: 1x30}
      - {series: 'weir_flow_saving_failed{instance="well"}', values: 0x30}
      - {series: 'weir_peer_in_sync{instance="sick"}', values: 0x30}
      - {series: 'weir_peer_in_sync{instance="well"}', values: 1x30}
      - {series: 'weir_peer_lag_seconds{instance="sick"}', values: 5x30}
      - {series: 'weir_peer_lag_seconds{instance="well"}', values: 0x30}
      - {series: 'weir_peer_forgeries_total{instance="sick"}', values: 0+9x30}
      - {series: 'weir_peer_forgeries_total{instance="well"}', values: 9x30}
      - {series: 'weir_refused_routes_total{instance="sick"}', values: 0+9x30}
      - {series: 'weir_refused_routes_total{instance="well"}', values: 9x30}
      - {series: 'weir_ignored_policy_rules{instance="sick"}', values: 1x30}
      - {series: 'weir_ignored_policy_rules{instance="well"}', values: 0x30}
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 30m
        exp_samples: [{labels: '{instance="sick"}', value: 21}]
