app_sources += files('chains.c', 'conditions.c', 'flatten.c', 'ports.c', 'program.c', 'shape.c',
  'routines.c')
