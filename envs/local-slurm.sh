#!/usr/bin/env bash
# Runs a command against a throwaway Slurm of three nodes, to try the slurm profile without a cluster:
#
#     apt-get install slurmctld slurmd slurm-client munge
#     envs/local-slurm.sh cpueflow run config.yaml --profile slurm --slurm-status-command squeue
#
# It needs root. The daemons listen on loopback only, keep their state in a temporary folder and stop with the command.
# Each node has one core and processes of its own. To cut its power, `kill -9` the process that NODE.machine names,
# in the folder of $SLURM_CONF.
set -euo pipefail

# The daemons bind to the address of the machine's name.
if [[ $(getent ahostsv4 "$(hostname)" | awk 'NR == 1 {print $1}') != 127.0.0.1 ]]; then
  echo "$(hostname) is not 127.0.0.1 here, so Slurm would not be on loopback. As root, give it another name:" >&2
  echo "    unshare --uts sh -c 'hostname localhost; exec \"\$@\"' - $0 COMMAND" >&2
  exit 1
fi

state=$(mktemp -d)
chmod 755 "$state"
nodes=(node1 node2 node3)
port=${SLURM_PORT:-16817}
daemons=()
machines=()
stop() {
  scancel --user "$(id -un)" 2>/dev/null || true
  kill -9 "${machines[@]}" 2>/dev/null || true
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$state"
}
export SLURM_CONF=$state/slurm.conf
export LOCAL_SLURM=$SLURM_CONF # Tells the tests that this Slurm is theirs to use.
trap stop EXIT

mkdir "$state/bin" "$state/controller"
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/%n
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
SlurmdTimeout=20
JobRequeue=0
NodeName=DEFAULT CPUs=1 RealMemory=$(awk '/MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
$(for node in "${nodes[@]}"; do echo "NodeName=$node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 Port=$((++port))"; done)
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF

# Snakemake's plugin takes SLURM_CONF from srun, which would then ask DNS for a controller.
printf '#!/bin/sh\nSLURM_CONF=%q exec %q "$@"\n' "$SLURM_CONF" "$(command -v srun)" >"$state/bin/srun"
chmod +x "$state/bin/srun"
export PATH=$state/bin:$PATH

mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
  --pid-file "$state/munged.pid" --seed-file "$state/munged.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in {1..50}; do [[ -S $state/munge.socket ]] && break || sleep 0.1; done
slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
for node in "${nodes[@]}"; do
  mkdir "$state/$node"
  unshare --pid --fork --kill-child --mount-proc bash -c "slurmd -D -N $node & wait" >"$state/$node.log" 2>&1 &
  machines+=($!)
  echo $! >"$state/$node.machine"
  disown
done

deadline=$((SECONDS + 60))
until [[ $(sinfo --noheader --format %T 2>/dev/null) == idle ]]; do
  if ((SECONDS > deadline)); then
    tail "$state"/*.log >&2
    echo "Slurm did not start." >&2
    exit 1
  fi
  sleep 0.5
done

"$@"
