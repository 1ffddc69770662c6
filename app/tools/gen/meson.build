app_sources += files('headers.c', 'networks.c', 'pcap.c', 'reference.c', 'rules.c',
  'trace.c', 'workload.c')
