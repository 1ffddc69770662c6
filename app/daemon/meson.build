app_sources += files('control.c', 'features.c', 'job.c', 'log.c', 'loop.c', 'outlet.c')
