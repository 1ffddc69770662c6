app_sources += files('allowance.c', 'cookie.c', 'frames.c', 'original.c')
dpdk_sources += files('attempts.c', 'reject.c', 'reply.c', 'synproxy.c')
