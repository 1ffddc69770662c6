app_sources += files('base.c', 'builder.c', 'edition.c', 'journal.c', 'journal_compact.c',
  'journal_edits.c', 'journal_json.c', 'loading.c', 'origin.c', 'publish.c', 'rebuilds.c',
  'rulebook.c', 'shelf.c', 'state_file.c', 'transactions.c', 'trials.c')
