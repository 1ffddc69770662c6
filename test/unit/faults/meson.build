# These programs need linker flags of their own, so they are built apart from the other unit tests.
wrapped = []
foreach name : ['malloc', 'calloc', 'realloc', 'reallocarray', 'aligned_alloc', 'strdup', 'strndup',
                'rte_zmalloc', 'rte_zmalloc_socket', 'mmap']
  wrapped += '-Wl,--wrap=' + name
endforeach
# Meson asks for large files, so the C library's headers rename mmap().
wrapped += ['-Wl,--wrap=mmap64', '-Wl,--defsym=__wrap_mmap64=__wrap_mmap']
failing_memory = declare_dependency(sources: files('failing_memory.c'), link_args: wrapped,
  include_directories: test_includes, dependencies: app)

executable('policy_allocations', 'policy_allocations.c', '../policy/random_rules.c',
  dependencies: [failing_memory, cmocka])
executable('engine_allocations', 'engine_allocations.c', engine_check, ipv6_boxes,
  dependencies: [failing_memory, cmocka])
executable('faulty_weir', 'faulty_weir.c', objects: weir.extract_all_objects(recursive: false),
  dependencies: failing_memory,
  link_args: ['-Wl,--wrap=datapath_grace_passed', '-Wl,--wrap=rte_pktmbuf_pool_create',
              '-Wl,--wrap=rte_eal_remote_launch', '-Wl,--wrap=datapath_run',
              '-Wl,--wrap=rte_eal_mp_wait_lcore', '-Wl,--wrap=rte_eth_dev_callback_register'])
