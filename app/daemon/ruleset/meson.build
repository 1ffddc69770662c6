app_sources += files('base.c', 'builder.c', 'edition.c', 'journal.c', 'journal_compact.c',
  'journal_edits.c', 'journal_json.c', 'rebuilds.c', 'rulebook.c', 'state_file.c')
