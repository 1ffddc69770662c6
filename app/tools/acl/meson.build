dpdk_sources += files('engines.c', 'lines.c', 'memory.c', 'rules.c', 'table.c')
