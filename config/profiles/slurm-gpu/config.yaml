# As the slurm profile, with a GPU for each job that fits models. Set `device: gpu` to refuse a fall-back to the CPU.
# Name your account or partition with: --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
local-cores: 2
retries: 2
latency-wait: 60
slurm-init-seconds-before-status-checks: 10

# Short jobs share an allocation. On one core they run in turn; otherwise it would ask for a core for each.
cores: 1
groups:
  - ingest=read
  - index=finish
  - intervals=finish
  - tables=describe
  - influence=describe
  - draw=drawing
group-components:
  - read=8
  - describe=2
  - drawing=5

# This line has the rules that fit models ask for a card each, whatever --set-resources adds.
set-resource-scopes: {gpu: local}
