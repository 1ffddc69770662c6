dpdk_sources += files('codec.c', 'feed.c', 'life.c', 'record.c', 'table.c', 'tally.c', 'text.c')
