dpdk_sources += files('act.c', 'datapath.c', 'drop.c', 'inspect.c', 'log_ring.c', 'receive.c',
  'round.c', 'rule_counters.c', 'transmit.c', 'worker.c')
