"""The three ways in which a job is started. The rules of the method take these over, and they never run by themselves."""


rule cpu_job:
    """A job that never uses a GPU."""
    log:
        "logs/job.log",
    conda:
        CPU
    shell:
        RUN


use rule cpu_job as fitting_job with:
    """A job that uses a GPU, if there is one."""
    priority: 1
    conda:
        FOR_FITS


use rule cpu_job as data_job with:
    """A job that readies the data. These go first, so that bad data are soon known."""
    resources:
        **needs.tables,
    priority: 2
