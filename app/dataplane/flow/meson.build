dpdk_sources += files('flow_codec.c', 'flow_feed.c', 'flow_key.c', 'flow_life.c', 'flow_peek.c', 'flow_record.c',
  'flow_state.c', 'flow_table.c', 'flow_tally.c', 'flow_text.c',
  'operators.c', 'tcp.c', 'tcp_window.c', 'track.c',
  'track_access.c', 'track_age.c', 'track_open.c', 'track_plain.c')
