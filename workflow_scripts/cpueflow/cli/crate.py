"""`cpueflow crate`: exports a run as an RO-Crate that follows the Process Run Crate profile."""

from pathlib import Path
from typing import Any

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from cpueflow.core.errors import UserError, listing
from cpueflow.core.folders import PROVENANCE, RESULTS
from cpueflow.provenance.archive import Archive
from cpueflow.provenance.verify import verify

CRATE_VERSION = "1.1"
"""The version of RO-Crate on which the profile is defined."""
PROFILE = "https://w3id.org/ro/wfrun/process/0.5"
TERMS = "https://w3id.org/ro/terms/workflow-run/context"


def crate(results: Path, output: Path, with_data: bool = False) -> None:
    """Inputs are described by name and digest. They are copied only on request."""
    archive = Archive.open(results)
    if problems := verify(archive).problems:
        raise UserError(f"{results} fails its audit ({listing(problems, 3)}). `cpueflow audit` lists what to restore.")
    if output.exists() or output.resolve().is_relative_to(archive.results.resolve()):
        raise UserError(f"{output} exists or lies among the results. Name a new folder or .zip file elsewhere.")

    provenance = archive.provenance
    packet = ROCrate(version=CRATE_VERSION)
    packet.metadata.extra_contexts.append(TERMS)
    packet.name = provenance["settings"]["report"]["title"]
    packet.description = f"Standardised CPUE indices for {', '.join(provenance['fleets'])}, with their provenance."
    packet.license = "No licence is granted by this export. Ask the owners of the data."

    def entity(key: str, kind: str, /, **properties: Any) -> ContextEntity:
        return packet.add(ContextEntity(packet, key, {"@type": kind, **properties}))

    packet.root_dataset["conformsTo"] = entity(PROFILE, "CreativeWork", name="Process Run Crate", version="0.5")
    authors = provenance["settings"]["report"]["authors"]
    if authors:
        packet.root_dataset["author"] = [entity(f"#author-{n}", "Person", name=it) for n, it in enumerate(authors, 1)]
    libraries = [
        entity(f"#{name}", "SoftwareApplication", name=name, softwareVersion=version)
        for name, version in provenance["packages"].items()
    ]
    software = provenance["cpueflow"]
    program = entity(
        "#cpueflow",
        "SoftwareApplication",
        name="cpueflow",
        softwareVersion=software["version"],
        identifier=f"sha256:{software['code']}",
        softwareRequirements=libraries,
    )

    inputs = []
    for number, (name, digest) in enumerate(provenance["inputs"].items(), 1):
        if not with_data:
            inputs.append(entity(f"#input-{number}", "Dataset", name=name, sha256=digest, description="Not included."))
        elif path := archive.find(name):
            place = path.relative_to(archive.root) if path.is_relative_to(archive.root) else name
            inputs.append(packet.add_file(path, place, properties={"name": name, "sha256": digest}))
        else:
            raise UserError(f"The input {name} is not here. Export where it is, or leave out --with-data.")
    outputs = [
        packet.add_file(archive.results / name, RESULTS / name, properties={"name": name, "sha256": result["sha256"]})
        for name, result in provenance["results"].items()
    ]
    outputs.append(packet.add_file(archive.results / PROVENANCE, RESULTS / PROVENANCE, properties={"name": PROVENANCE}))
    run = entity("#run", "CreateAction", name="cpueflow run", instrument=program, object=inputs, result=outputs)
    packet.root_dataset["mentions"] = run

    if output.suffix.lower() == ".zip":
        packet.write_zip(output)
    else:
        packet.write(output)
    print(f"Wrote {output}")
