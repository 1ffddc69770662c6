app_sources += files('actions.c', 'intervals.c', 'model.c', 'pick.c', 'print.c', 'prompt.c',
  'reachable.c', 'text.c', 'tuples.c', 'walk.c')
