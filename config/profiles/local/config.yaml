# This machine, with all its cores and all its memory. Add `--resources mem_mb=16000` to use less memory.
executor: local
cores: all
