app_tests += {'trie': files('trie.c')}
