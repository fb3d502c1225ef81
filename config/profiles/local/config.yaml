# This machine, all of its cores. Add `--resources mem_mb=16000` to keep the jobs that run together within a memory limit.
executor: local
cores: all
