app_tests += {
  'policy_chains': files('test_chains.c', 'random_rules.c'),
  'policy_cliffs': files('test_cliffs.c', 'random_rules.c'),
  'policy_overlay': files('test_overlay.c', 'random_rules.c'),
}
