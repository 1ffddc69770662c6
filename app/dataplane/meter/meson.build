app_sources += files('limiter.c', 'rate.c')
