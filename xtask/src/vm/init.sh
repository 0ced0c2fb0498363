#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first and only job: run the tests, say how they ended, and power off.

/bin/busybox mkdir -p /busybox /dev /etc/ppp /proc /run /sys /tmp /var/run
/bin/busybox --install -s /busybox
export PATH=/bin:/busybox
chmod 1777 /tmp
mount -t devtmpfs dev /dev
mkdir /dev/pts
mount -t devpts pts /dev/pts
mount -t proc proc /proc
mount -t sysfs sys /sys
# freqmon has no use for the kernel's BTF, but aya would parse it at each start, which takes seconds here.
mount -t tmpfs none /sys/kernel/btf
printf '%s\n' root:x:0:0::/:/ nobody:x:65534:65534::/:/ tcpdump:x:100:65534::/:/ >/etc/passwd
printf '%s\n' root:x:0: users:x:100: nogroup:x:65534: >/etc/group
touch /etc/ppp/options
ln -s /busybox/sh /bin/sh

# Otherwise the tunnel modules put an interface of their own into every namespace.
echo 2 >/proc/sys/net/core/fb_tunnels_only_for_init_net
for module in /modules/*.ko; do
    # Some are for hardware that is not here.
    insmod "$module" 2>/dev/null
done
# Debian's busybox cannot load modules later, and the kernel would try at length.
echo >/proc/sys/kernel/modprobe
chmod 666 /dev/net/tun

echo "$(uname -r -v), $(nproc) CPUs"
# shellcheck disable=SC2046 # one argument a word
run() { FREQMON_VM=true e2e --color never "$@" $(cat /harness-args) 2>&1 </dev/null; }
# The ignored tests change the whole machine, so they run alone.
run --test-threads 2 && run --test-threads 1 --ignored
echo "@VERDICT@$?"
poweroff -f
