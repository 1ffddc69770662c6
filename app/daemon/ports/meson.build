app_sources += files('interface.c')
dpdk_sources += files('eal.c', 'forwarder.c', 'port_attach.c', 'port_start.c')
