app_sources += files('classes.c', 'classify.c', 'matcher.c', 'membership.c', 'patch.c', 'plan.c',
  'rows.c', 'ruleset.c', 'settle.c', 'verify.c')
