#!/usr/bin/busybox sh
# The whole of the virtual machine's start-up: Yama as Ubuntu sets it, and a Docker engine.
export PATH=/usr/sbin:/usr/bin:/busybox DOCKER_RAMDISK=1
/usr/bin/busybox mkdir -p /busybox /proc /sys /dev /run /tmp
/usr/bin/busybox --install -s /busybox
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
mount -t cgroup2 cgroup /sys/fs/cgroup
mkdir -p /var/lib/docker
mount -t tmpfs -o size=2g data /var/lib/docker
depmod
for module in virtio_pci virtio_net overlay; do modprobe $module; done
ip link set lo up
ip link set eth0 up
ip address add 10.0.2.15/24 dev eth0
echo 1 >/proc/sys/kernel/yama/ptrace_scope
dockerd --host=tcp://0.0.0.0:2375 --tls=false --bridge=none --iptables=false --ip6tables=false
poweroff -f
