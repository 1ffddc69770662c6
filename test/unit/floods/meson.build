app_tests += {
  'cookie': files('cookie.c'),
  'dynamic_set': files('dynamic_set.c'),
}
