library_sources = files('weir.c')
# Compiled once for each variant below. See core/isa.h.
lookup_sources = []

foreach folder : ['core', 'map', 'ipv6', 'cache', 'auto', 'forest', 'gfilter', 'rbrp', 'hdcuts',
                  'flcbv', 'dimcut', 'linear']
  subdir(folder)
endforeach

variants = {'scalar': [], 'counting': ['-DWEIR_COUNTING']}
if host_machine.cpu_family() == 'x86_64'
  avx2 = ['-mavx2', '-mbmi', '-mbmi2', '-mpopcnt']
  variants += {
    'avx2': avx2 + ['-DWEIR_AVX2'],
    'avx512': avx2 + ['-mavx512f', '-mavx512bw', '-mavx512dq', '-mavx512vl', '-mavx512cd',
                      '-DWEIR_AVX512'],
  }
endif

library_deps = [threads, math, numa, xxhash]
lookup_objects = []
foreach name, flags : variants
  lookup_objects += static_library('lookup_' + name, lookup_sources,
    c_args: flags + ['-DWEIR_VARIANT=' + name], gnu_symbol_visibility: 'hidden',
    dependencies: library_deps).extract_all_objects(recursive: false)
endforeach

# The program and the tests link this one, and the tests also use the private headers. It is linked
# whole, so that a name defined on both sides is an error and not a silent substitution.
libweir_static = static_library('weir_internal', library_sources, objects: lookup_objects,
  gnu_symbol_visibility: 'hidden', dependencies: library_deps)
libweir_internal = declare_dependency(link_whole: libweir_static,
  include_directories: include_directories('.'), dependencies: library_deps)
subdir('include')
libweir_public = declare_dependency(link_whole: libweir_static,
  include_directories: public_includes, dependencies: library_deps)

libweir = shared_library('weir', link_whole: libweir_static, dependencies: library_deps,
  version: meson.project_version(), install: true)
install_headers('weir.h')
import('pkgconfig').generate(name: 'libweir', filebase: 'libweir', libraries: ['-L${libdir}', '-lweir'],
  description: 'First-match packet classification')
