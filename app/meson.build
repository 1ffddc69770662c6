# Each folder adds its files to app_sources, or to dpdk_sources if they include DPDK headers.
# The first group is compiled without DPDK's include path, which keeps it free of DPDK.
app_sources = []
dpdk_sources = []
app_deps = [libweir_public, dependency('libbsd'), dependency('jansson'),
            dependency('libmicrohttpd'), dependency('libpcap'), dependency('libsystemd'),
            dependency('libsodium')]
dpdk = dependency('libdpdk', version: '>= 22.11', include_type: 'system')
app_includes = include_directories('.')

foreach folder : [
  'base',
  'packet',
  'rules/model',
  'rules/formats',
  'rules/formats/native',
  'rules/formats/iptables',
  'rules/formats/nftables',
  'rules/formats/cisco',
  'rules/formats/classbench',
  'rules/formats/lists',
  'rules/compile',
  'rules/match',
  'rules/changes',
  'rules/analysis',
  'dataplane',
  'dataplane/flow',
  'dataplane/fragment',
  'dataplane/meter',
  'dataplane/nat',
  'dataplane/reply',
  'dataplane/route',
  'dataplane/shaper',
  'daemon',
  'daemon/ports',
  'daemon/state',
  'daemon/host',
  'daemon/ruleset',
  'daemon/api',
  'daemon/flows',
  'daemon/monitor',
  'daemon/sync',
  'tools/acl',
  'tools/bench',
  'tools/gen',
  'tools/doctor',
  'tools/capture',
  'cli',
]
  subdir(folder)
endforeach

dpdk_objects = static_library('app_dpdk', dpdk_sources, include_directories: app_includes,
  dependencies: [app_deps, dpdk]).extract_all_objects(recursive: false)
app_library = static_library('app', app_sources, objects: dpdk_objects,
  include_directories: app_includes, dependencies: app_deps)
app = declare_dependency(link_with: app_library, include_directories: app_includes,
  dependencies: [app_deps, dpdk])

weir = executable('weir', 'cli/main.c', cli_sources, dependencies: app, install: true)
