datadir = get_option('datadir')

# A prefix of /usr puts sysconfdir at /etc. The unit needs that path in full.
paths = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'confdir': get_option('prefix') / get_option('sysconfdir') / 'weir',
}
configure_file(input: 'weir.service.in', output: 'weir.service', configuration: paths,
  install_dir: 'lib/systemd/system')
configure_file(input: 'weir-feed@.service.in', output: 'weir-feed@.service', configuration: paths,
  install_dir: datadir / 'weir')
install_data('weir.bash', rename: 'weir', install_dir: datadir / 'bash-completion/completions')

# Nothing goes to confdir, where a second install would overwrite the rules in use.
install_data('weir.conf', 'example.rules', 'flood.rules', 'alerts.yml', 'dashboard.json', 'weir-feed@.timer',
  install_dir: datadir / 'weir')
install_data('keepalived.conf', 'weir-ready', install_dir: datadir / 'weir')
install_data('gateway.rules', install_dir: datadir / 'weir')
install_subdir('pktgen', install_dir: datadir / 'weir')
