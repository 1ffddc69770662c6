app_sources += files('banner.c', 'cisco.c', 'entry.c', 'groups.c', 'lists.c', 'members.c',
  'names.c', 'operands.c', 'qualifiers.c')
