app_sources += files('args.c')
cli_sources = files(
  'address_options.c',
  'bench.c', 'check.c', 'classify.c', 'convert.c', 'ctl.c', 'ctl_changes.c', 'ctl_commands.c',
  'ctl_flows.c', 'ctl_link.c',
  'ctl_print.c', 'ctl_seeing.c', 'ctl_top.c', 'diff.c', 'doctor.c', 'explain.c', 'gen.c', 'non_ip_options.c',
  'rule_options.c', 'run.c', 'run_config.c', 'run_options.c')
