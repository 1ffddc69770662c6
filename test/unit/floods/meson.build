app_tests += {'cookie': files('cookie.c')}
