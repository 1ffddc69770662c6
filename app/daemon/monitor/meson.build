app_sources += files('endpoint.c', 'metrics.c', 'packet_log.c', 'service.c')
dpdk_sources += files('dumpcap.c', 'heaviest.c', 'telemetry.c')
