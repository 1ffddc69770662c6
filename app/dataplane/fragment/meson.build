dpdk_sources += files('fragments.c')
