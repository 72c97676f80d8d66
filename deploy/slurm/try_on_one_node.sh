#!/usr/bin/env bash
# Tries build_on_slurm.py on a throw-away SLURM of one node. Run it as root, with Debian's
# slurm-wlm and iproute2 installed. PYTHON names an interpreter that has fpdask[slurm].
# Usage: try_on_one_node.sh [options of build_on_slurm.py] [-- SPEC [options of fpdask build]]
#
# The daemons run in namespaces of their own: they see no network but a private loopback, leave
# the machine's SLURM and munge alone, and end with this script.
set -euo pipefail

if [ $$ -ne 1 ]; then
    exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi
here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3}
[[ " $* " == *" -- "* ]] || set -- "$@" -- paper-homogeneous

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, SLURM's look-ups find no address

work=$(mktemp -d)
trap 'kill -KILL $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT
trap 'tail -n 20 "$work"/*.log "$work"/slurm-logs/* >&2' ERR
cd "$work"
mkdir state spool

export SLURM_CONF=$work/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=fpdask
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

mungekey --create --keyfile munge.key
munged --force --socket "$work/munge.socket" --key-file "$work/munge.key" \
    --pid-file "$work/munged.pid" --log-file "$work/munged.log" --seed-file "$work/munged.seed"
slurmctld -D >slurmctld.log 2>&1 &
slurmd -D >slurmd.log 2>&1 &
timeout 60 bash -c 'until [ "$(sinfo --noheader --format=%T)" = idle ]; do sleep 0.5; done'

"$python" "$here/build_on_slurm.py" --interface lo --wait 120 "$@" -o database/
"$python" -m fpdask info database/ --verify
scontrol --oneliner show jobs | grep -Eo 'JobId=[0-9]+|JobState=\w+|NumCPUs=[0-9]+' | paste - - -
