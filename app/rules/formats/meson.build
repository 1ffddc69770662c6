app_sources += files('addresses.c', 'builder.c', 'diagnostics.c', 'load.c', 'operations.c',
  'reader.c', 'tuple_sets.c', 'validate.c', 'values.c')
