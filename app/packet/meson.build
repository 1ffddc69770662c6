app_sources += files('header.c', 'ip.c', 'names.c', 'parse.c')
