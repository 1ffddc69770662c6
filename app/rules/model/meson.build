app_sources += files('intervals.c', 'model.c', 'print.c', 'prompt.c', 'reachable.c', 'text.c',
  'walk.c')
