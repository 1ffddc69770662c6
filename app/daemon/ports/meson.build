app_deps += [numa, dependency('libbpf'), dependency('libxdp')]
app_sources += files('claim.c', 'interface.c', 'placement.c')
dpdk_sources += files('eal.c', 'forwarder.c', 'memif_relay.c', 'packet_sockets.c', 'port_attach.c',
                      'port_start.c', 'port_status.c', 'port_watch.c', 'xdp.c')
