app_sources += files('classify.c', 'reader.c')
