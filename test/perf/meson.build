memif_server = files('memif_server.c')
subdir('datapath')
subdir('rfc2544')
subdir('vary')
