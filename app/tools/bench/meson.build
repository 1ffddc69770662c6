app_sources += files('answers.c', 'contest.c', 'report.c', 'timing.c')
