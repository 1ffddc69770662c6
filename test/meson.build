if not get_option('tests')
  subdir_done()
endif

cmocka = dependency('cmocka')
test_includes = include_directories('unit')
app = declare_dependency(dependencies: app,
  include_directories: include_directories('../classifiers'))

# Each folder adds {name: sources} to library_tests, which link libweir alone, or to app_tests.
library_tests = {}
app_tests = {}
foreach folder : ['classifiers', 'gfilter', 'rbrp', 'papers', 'ipv6', 'policy', 'analysis',
                  'datapath', 'route', 'control', 'bench', 'faults', 'floods']
  subdir('unit' / folder)
endforeach

foreach group : [[library_tests, libweir_internal], [app_tests, app]]
  foreach name, sources : group[0]
    executable('test_' + name, sources,
      include_directories: test_includes, dependencies: [group[1], cmocka])
  endforeach
endforeach

foreach folder : ['perf', 'fuzz']
  subdir(folder)
endforeach
