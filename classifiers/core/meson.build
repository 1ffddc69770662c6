library_sources += files('budget.c', 'build.c', 'custom.c', 'engines.c', 'intervals.c',
  'lanes_avx2.c', 'leaf.c', 'lines.c', 'machine.c', 'pages.c', 'parallel.c', 'sort.c', 'table.c')
