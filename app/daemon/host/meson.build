app_deps += dependency('libmnl')
dpdk_sources += files('discovery.c', 'follower.c', 'host.c', 'links.c', 'netlink.c', 'roster.c',
  'pump.c', 'rib.c', 'rib_messages.c', 'tap.c', 'ways.c')
