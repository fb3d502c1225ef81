"""cpueflow: from longline records to standardised CPUE indices. With no --configfile, this runs the demo."""


include: "rules/common.smk"
include: "rules/data.smk"
include: "rules/select.smk"
include: "rules/validate.smk"
include: "rules/uncertainty.smk"
include: "rules/report.smk"
include: "rules/publish.smk"


rule all:
    input:
        everything,
    default_target: True


onstart:
    begin()


onsuccess:
    end()


onerror:
    end()
