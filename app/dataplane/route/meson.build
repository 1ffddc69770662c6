app_sources += files('explain.c', 'garbage.c', 'neighbours.c', 'offline.c', 'router.c', 'stage.c', 'trie.c')
dpdk_sources += files('admit.c', 'egress.c', 'gate.c', 'routing.c', 'waiting.c')
