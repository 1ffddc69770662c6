app_sources += files('classify.c', 'dimensions.c', 'levels.c', 'lookup.c', 'matcher.c',
  'partition.c', 'patch.c', 'plan.c', 'rows.c', 'ruleset.c', 'settle.c', 'slots.c', 'verify.c',
  'walk.c')
