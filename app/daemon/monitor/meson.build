app_sources += files('endpoint.c', 'metrics.c', 'packet_log.c', 'service.c')
dpdk_sources += files('telemetry.c', 'watch.c')
