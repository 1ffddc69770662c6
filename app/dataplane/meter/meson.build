app_sources += files('limiter.c', 'pace.c')
