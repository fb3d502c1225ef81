"""Which jobs a configuration calls for. The Snakemake rules only carry the plan out."""
