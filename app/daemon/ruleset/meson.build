app_sources += files('base.c', 'builder.c', 'edition.c', 'publish.c', 'rebuilds.c', 'rulebook.c',
  'transactions.c', 'trials.c')
