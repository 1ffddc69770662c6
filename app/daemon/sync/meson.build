app_deps += xxhash
app_sources += files('channel.c', 'inflow.c', 'mirror.c', 'outflow.c', 'peer.c', 'saved.c',
                     'saved_file.c', 'set_shadow.c')
