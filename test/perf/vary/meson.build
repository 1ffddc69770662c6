shared_module('vary', 'vary.c', name_prefix: '', dependencies: [dpdk, threads])
