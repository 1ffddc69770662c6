app_sources += files('changes.c', 'front.c', 'gaps.c', 'merge.c', 'overlay.c', 'set_changes.c',
  'tuple_changes.c')
