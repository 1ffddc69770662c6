app_sources += files('limiter.c', 'pace.c', 'sampler.c', 'tally.c')
