app_sources += files('answers.c', 'contest.c', 'packets.c', 'report.c', 'timing.c', 'trial.c')
