app_sources += files('classify.c', 'pcapng.c', 'reader.c')
