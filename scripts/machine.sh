#!/bin/bash
# ./dev machine [ARGS]: the tests of test/machine, in an emulated machine with two sockets.
source scripts/common.sh
need python3-pytest qemu-system-x86 busybox-static cpio
build app/weir

# Debian's kernel is only unpacked, so the host's boot files stay as they are.
export WEIR_KERNEL=$PWD/build/kernel
if [ ! -d "$WEIR_KERNEL" ]; then
	as_root apt-get update -qq >&2
	package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')
	(cd build && apt-get download "$package" >&2)
	dpkg-deb --extract build/"$package"_*.deb "$WEIR_KERNEL.new"
	mv "$WEIR_KERNEL.new" "$WEIR_KERNEL"
	rm build/"$package"_*.deb
fi
exec "$PYTHON" -B -m pytest test/machine/two_sockets.py "$@"
