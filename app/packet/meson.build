app_sources += files('bits.c', 'burst.c', 'drop.c', 'fields.c', 'frame.c', 'header.c', 'ip.c', 'names.c', 'parse.c')
app_sources += files('usual.c', 'usual_avx2.c')
