app_sources += files('control.c', 'log.c')
