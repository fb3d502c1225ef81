# Snakemake reads this profile by itself. The executors' profiles are in config/profiles.

# One fleet's failure does not stop the others.
keep-going: true
show-failed-logs: true

# A killed run resumes with no further step. The workflow holds a lock of its own, which dies with the process.
rerun-incomplete: true
nolock: true

# The default solves a linear program before each job.
scheduler: greedy
