dpdk_sources += files('flow_key.c', 'flow_peek.c', 'flow_state.c', 'operators.c', 'tcp.c',
  'tcp_window.c', 'track.c', 'track_access.c', 'track_age.c', 'track_open.c', 'track_plain.c')
subdir('table')
