app_sources += files('cells.c', 'ipset.c', 'json.c', 'set_file.c', 'table.c')
