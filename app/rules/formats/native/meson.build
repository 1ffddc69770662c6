app_sources += files('match.c', 'native.c', 'packet_text.c', 'rule.c', 'token.c')
