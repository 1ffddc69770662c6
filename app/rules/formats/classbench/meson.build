app_sources += files('classbench.c')
