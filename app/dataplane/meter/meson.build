dpdk_sources += files('limiter.c')
