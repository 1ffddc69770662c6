dpdk_sources += files('addresses.c', 'helpers.c', 'operators.c', 'rewrite.c', 'segment.c')
