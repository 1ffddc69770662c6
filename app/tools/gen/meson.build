app_sources += files('frame.c', 'headers.c', 'networks.c', 'pcap.c', 'reference.c', 'rules.c',
  'trace.c', 'workload.c')
