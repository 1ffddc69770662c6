dpdk_sources += files('helpers.c', 'operators.c', 'rewrite.c', 'segment.c')
