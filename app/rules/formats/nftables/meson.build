app_sources += files('chains.c', 'elements.c', 'emit.c', 'groups.c', 'key_table.c', 'keys.c',
  'lookups.c', 'matches.c', 'meters.c', 'names.c', 'nat.c', 'nftables.c', 'rule.c', 'sets.c',
  'statements.c', 'terms.c', 'types.c', 'script/blocks.c', 'script/commands.c',
  'script/include.c', 'script/lexer.c', 'script/objects.c')
