dpdk_sources += files('flow_key.c', 'flow_state.c', 'flow_table.c', 'tcp.c', 'tcp_window.c',
  'track.c')
