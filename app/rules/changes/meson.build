app_sources += files('changes.c', 'edit.c', 'front.c', 'gaps.c', 'overlay.c', 'set_changes.c')
