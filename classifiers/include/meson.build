# The installed header on its own, so that the program cannot include any other.
configure_file(input: '../weir.h', output: 'weir.h', command: ['cp', '@INPUT@', '@OUTPUT@'])
public_includes = include_directories('.')
