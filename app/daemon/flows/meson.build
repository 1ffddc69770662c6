dpdk_sources += files('flows.c', 'list.c', 'pressure.c')
