dpdk_sources += files('count.c')
dpdk_sources += files('assign.c', 'hooks.c', 'operations.c', 'stores.c',
  'act.c', 'datapath.c', 'inspect.c', 'log_ring.c', 'receive.c',
  'round.c', 'rule_counters.c', 'transmit.c', 'trace.c', 'worker.c')

dpdk_sources += files('listed.c')
