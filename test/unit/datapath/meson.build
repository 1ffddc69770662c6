memory_port = files('memory_port.c')
app_tests += {
  'parse': files('parse.c'),
  'flow_table': files('flow_table.c'),
  'worker': [files('worker.c', 'rig.c'), memory_port],
  'ports': [files('ports.c', 'rig.c'), memory_port],
}
app_tests += {'count': files('count.c')}
