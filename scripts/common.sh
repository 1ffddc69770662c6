# shellcheck shell=bash
# Sourced by every ./dev command, which runs in the project's root.
set -euo pipefail

# Debian's Python packages belong to this interpreter, which may not be the one on PATH.
export PYTHON=/usr/bin/python3
export PATH=$PATH:/usr/sbin:/sbin

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# need PACKAGE...: installs those that are missing.
need() {
	local package missing=()
	for package in "$@"; do
		[[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) = installed ]] ||
			missing+=("$package")
	done
	[ ${#missing[@]} = 0 ] && return
	echo "Installing ${missing[*]}" >&2
	as_root apt-get update -qq >&2
	as_root env DEBIAN_FRONTEND=noninteractive \
		apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

configure() {
	need gcc libc6-dev meson ninja-build pkgconf scdoc libdpdk-dev libnuma-dev libbsd-dev \
		libpcap-dev libjansson-dev libbpf-dev libxdp-dev libmicrohttpd-dev libxxhash-dev libsystemd-dev \
		libmnl-dev libcmocka-dev libsodium-dev
	[ -f build/build.ninja ] || meson setup build >&2
}

# build [TARGET...]
build() {
	configure
	ninja -C build "$@" >&2
}
