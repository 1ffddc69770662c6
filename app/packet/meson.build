app_sources += files('burst.c', 'drop.c', 'fields.c', 'header.c', 'ip.c', 'names.c', 'parse.c')
