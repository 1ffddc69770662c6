app_sources += files('cisco.c', 'entry.c', 'lists.c')
