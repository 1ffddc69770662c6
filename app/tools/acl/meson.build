dpdk_sources += files('engines.c', 'heap.c', 'limits.c', 'rules.c', 'table.c')
