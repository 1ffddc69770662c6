app_sources += files('error.c', 'intern.c', 'options.c', 'progress.c', 'suggest.c', 'vector.c',
  'word.c')
