app_sources += files('bases.c', 'chains.c', 'conditions.c', 'flatten.c', 'ports.c', 'program.c',
  'routines.c', 'shape.c', 'steps.c')
