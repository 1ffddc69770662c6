app_sources += files('family.c', 'iptables.c', 'options.c', 'rule.c')
