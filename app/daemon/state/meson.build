app_sources += files('journal.c', 'journal_compact.c', 'journal_json.c', 'journal_replay.c',
  'loading.c', 'origin.c', 'shelf.c', 'state_file.c')
