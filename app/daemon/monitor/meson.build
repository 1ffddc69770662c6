dpdk_sources += files('dumpcap.c', 'heaviest.c', 'telemetry.c')
app_sources += files('endpoint.c', 'metrics.c', 'packet_log.c', 'service.c', 'trace_report.c',
  'tracing.c')
