app_sources += files('error.c', 'intern.c', 'progress.c', 'suggest.c', 'vector.c')
