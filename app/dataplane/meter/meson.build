app_sources += files('dynamic_set.c', 'key.c', 'limiter.c', 'meters.c', 'pace.c', 'sampler.c',
  'set_operators.c', 'sets.c', 'ledger.c')
