dpdk_sources += files('class_queue.c', 'queues.c', 'shaper.c')
