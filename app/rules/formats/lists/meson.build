app_sources += files('cells.c', 'ipset.c', 'ipset_addresses.c', 'ipset_tuples.c',
  'json.c', 'set_file.c', 'table.c')
