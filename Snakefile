"""cpueflow: from longline records to standardised CPUE indices. With no --configfile, this runs the demo.

The files under rules/ give the method in its order. Their first, common.smk, explains how to read a rule.
"""


include: "rules/common.smk"
include: "rules/job_kinds.smk"
include: "rules/data.smk"
include: "rules/select.smk"
include: "rules/index.smk"
include: "rules/diagnose.smk"
include: "rules/sizes.smk"
include: "rules/report.smk"
include: "rules/publish.smk"


rule all:
    input:
        wiring.each_index,
        rules.publish_assessment.output,
        rules.publish_report.output,
        rules.publish_provenance.output,
    default_target: True


onstart:
    start()


onsuccess:
    finish(succeeded=True)


onerror:
    finish(succeeded=False)
