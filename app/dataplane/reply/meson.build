app_sources += files('allowance.c', 'cookie.c', 'frames.c', 'original.c')
dpdk_sources += files('reject.c', 'reply.c')
