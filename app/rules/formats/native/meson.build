app_sources += files('match.c', 'native.c', 'operations.c', 'packet_text.c', 'rule.c', 'token.c',
  'tuples.c')
