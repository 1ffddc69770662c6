app_sources += files('describe.c', 'json_parse.c', 'list_rules.c', 'listener.c',
  'protocol.c', 'requests.c', 'server.c')
dpdk_sources += files('report.c')
app_sources += files('dynamic_entries.c', 'dynamic_sets.c')
app_sources += files('errand.c', 'inquiries.c', 'list_set.c', 'rule_commands.c')
