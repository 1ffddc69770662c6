app_sources += files('chains.c', 'conntrack.c', 'counting.c', 'family.c', 'headers.c', 'iptables.c',
  'matches.c', 'nat.c', 'rule.c', 'sets.c', 'targets.c', 'words.c')
