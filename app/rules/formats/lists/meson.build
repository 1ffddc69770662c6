app_sources += files('set_file.c')
