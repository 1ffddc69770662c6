app_sources += files('addresses.c', 'builder.c', 'diagnostics.c', 'load.c', 'operations.c', 'reader.c',
  'validate.c', 'values.c')
