app_sources += files('alignment.c', 'cell_index.c', 'cells.c', 'difference_text.c', 'compare.c',
  'convert.c', 'dead_rules.c', 'describe.c', 'explain.c', 'findings.c', 'skips.c', 'spell_operation.c', 'pool.c', 'search.c', 'space.c',
  'spans.c', 'spell.c')
