"""Times cpueflow beside its peers, and prints Markdown tables: python benchmarks/speed.py [SECTION ...]

R's packages are used where `Rscript` finds them. Otherwise the times that the reference cases record stand in.
"""

import argparse
import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

import cases
from measure import HERE, SHARED, Usage, python, row, run, table

PEER_LIMIT = 640
"""CPU seconds after which a peer is stopped."""


@cache
def r_has(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def check(name: str, ours: dict, theirs: dict, links: float = 0) -> None:
    """With the tolerances of the reference cases. A time is worth nothing if the answers differ."""
    tolerances = {"loglik": (0, 0.01), "index": (0.002, 0), "corrected": (0.005, 0)}
    for key in tolerances.keys() & theirs.keys():
        if not np.allclose(ours[key], theirs[key], *tolerances[key]):
            sys.exit(f"{name}: the {key} differs from the peer's:\n{ours[key]}\n{theirs[key]}")
    if "links" in theirs and (apart := np.sqrt(np.mean(np.subtract(ours["links"], theirs["links"]) ** 2))) > links:
        sys.exit(f"{name}: the linear predictor differs from the peer's by {apart:.2g} in root mean square")


def note_shortfall(name: str, ours: dict, theirs: dict) -> None:
    for key in {"index", "corrected"} & theirs.keys():
        apart, short = np.abs(np.divide(theirs[key], ours[key]) - 1).max(), ours["loglik"] - theirs["loglik"]
        print(f"{name}: sdmTMB stopped {short:.2g} short, and its index differs by {apart:.2%}.", file=sys.stderr)


def _no_lower(package: str, ours: Usage, theirs: Usage) -> dict:
    """Where sdmTMB has no recorded fit, only a higher log-likelihood is a disagreement."""
    is_short = package == "sdmTMB" and theirs.answer and theirs.answer["loglik"] < ours.answer["loglik"]
    return {"loglik": ours.answer["loglik"]} if is_short else {}


@dataclass
class Bench:
    folder: Path
    recorded: bool
    kept: Path
    """Where the peers' runs are kept, by the name of the case."""

    def empty_cache(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))

    def file(self, case: dict) -> Path:
        (path := self.folder / "case.json").write_text(json.dumps(case))
        return path

    def ours(self, case: dict, repeats: int = 1) -> tuple[Usage, Usage]:
        """A cold run, and the median of the warm ones after it."""
        command, compiled = python("fit.py", self.file(case)), self.empty_cache()
        cold, *warm = (run(command, compiled) for _ in range(1 + repeats))
        if not cold.answer["converged"]:
            sys.exit(f"{case['formula']} did not converge on {case['data']}")
        return cold, sorted(warm, key=lambda usage: usage.cpu)[repeats // 2] if warm else cold

    def peer(self, name: str, case: dict, ours: Usage) -> tuple[str, Usage | None]:
        package = "sdmTMB" if "mesh" in case else "mgcv" if "links_every" in case else "glmmTMB"
        script = HERE / ("bam.R" if package == "mgcv" else "fit.R")
        if not self.recorded and r_has(package):
            if not (path := self.kept / (re.sub(r"\W+", "_", name) + ".json")).exists():
                usage = run(["Rscript", script, self.file(case)], self.folder, PEER_LIMIT)
                path.write_text(json.dumps(asdict(usage)))
            usage = Usage(**json.loads(path.read_text()))
            if package == "sdmTMB" and "expected" in case:
                # With β profiled, sdmTMB stops short of the maximum. The recorded fit, by its defaults, does not.
                check(name, ours.answer, cases.recorded(case["expected"])[0])
                note_shortfall(name, ours.answer, usage.answer)
            else:
                check(name, ours.answer, usage.answer | _no_lower(package, ours, usage), case.get("links_within", 0))
            return package if usage.output else f"{package}, stopped", usage
        if "expected" not in case:
            return "none", None
        answer, usage = cases.recorded(case["expected"])
        check(name, ours.answer, answer)
        return f"{package}, recorded", usage

    def compare(self, models: dict[str, dict], repeats: int) -> dict[str, float]:
        table(*["model", "cold", "warm", "wall", "GiB", "peer", "CPU s", "wall", "GiB", "× cold", "× warm"])
        ratios = {}
        for name, case in models.items():
            cold, warm = self.ours(case, repeats)
            label, peer = self.peer(name, case, warm)
            theirs = [peer.cpu, peer.wall, peer.gib, peer.cpu / cold.cpu, peer.cpu / warm.cpu] if peer else [None] * 5
            row(name, cold.cpu, warm.cpu, warm.wall, warm.gib, label, *theirs)
            ratios[name] = theirs[-1]
        return ratios

    def fits(self) -> None:
        models = cases.references()
        ratios = self.compare(models, repeats=3)
        others = [ratios[name] for name, case in models.items() if "mesh" in case and name != cases.IATTC]
        print(f"\nThe median of the spatial cases other than IATTC's: {statistics.median(others):.1f} times, warm.")

    def general(self) -> None:
        ratios = self.compare(cases.general(), repeats=1).values()
        print(f"\nWarm, the median is {statistics.median(ratios):.1f} times, and the least {min(ratios):.1f}.")

    def smooths(self) -> None:
        self.compare(cases.smooths(self.folder), repeats=1)

    def relatives(self) -> None:
        self.compare(cases.relatives(), repeats=3)

    def logbook(self) -> None:
        self.compare({"simulated_logbook": cases.logbook()}, repeats=1)
        sketch = run(python(SHARED / "engine_sketch.py", SHARED), self.empty_cache()).output
        case = cases.logbook()
        del case["grid"]
        cold = self.ours(case, repeats=0)[0]
        check("the sketch", cold.answer, {"loglik": float(re.search(r"loglik (\S+)", sketch)[1])})
        seconds = float(re.search(r"cpu (\S+)s", sketch)[1])
        print(f"\nThe fit alone, cold: {cold.cpu:.1f} CPU s, against {seconds:.1f} for engine_sketch.py.")

    def glm(self) -> None:
        table("bootstrap", "CPU s a replicate", "failed", "against", "CPU s", "ratio")
        compiled = self.empty_cache()
        glm = run(python("bootstrap.py", "glm", self.folder), compiled).answer
        theirs = [None] * 3
        if not self.recorded and r_has("jsonlite"):
            peer = run(["Rscript", HERE / "bootstrap.R", self.folder / "glm_rows.csv", glm["formula"]], compiled).answer
            check("taiwan_glm", glm, peer)
            theirs = ["R's glm", peer["replicate"], peer["replicate"] / glm["replicate"]]
        row(f"taiwan_glm, {glm['size']}", glm["replicate"], f"{glm['failed']} of 1,000", *theirs)

    def refits(self) -> None:
        table("bootstrap", "CPU s a replicate", "failed", "against", "CPU s", "ratio")
        compiled = self.empty_cache()
        run(python("fit.py", self.file(cases.reference(cases.IATTC))), compiled)
        iattc = run(python("bootstrap.py", "iattc", self.folder), compiled).answer
        first = iattc.pop("first")
        for kind, found in iattc.items():
            each = found["replicate"]
            row(f"IATTC, {kind}", each, f"{found['failed']} of 200", "the first fit", first, first / each)

    def growth(self) -> None:
        table("model", "cold CPU s", "warm", "GiB")
        sizes = {"the logbook": (1, False), "twice the years": (2, True), "ten times the rows and vessels": (10, False)}
        models = {name: cases.copies(self.folder, *size) for name, size in sizes.items()}
        models |= {f"an ocean, {quarters} quarters": cases.ocean(self.folder, quarters) for quarters in (55, 110)}
        for name, case in models.items():
            cold, warm = self.ours(case)
            row(name, cold.cpu, warm.cpu, warm.gib)

    def knots(self) -> None:
        sizes = product(("iid", "ar1"), (100, 800, 2000))
        self.compare({f"{fields}, {knots}": cases.with_knots(self.folder, knots, fields) for fields, knots in sizes}, 1)

    def run_workflow(self, configuration: dict, *options: object) -> tuple[Usage, Path]:
        """Cold, in a new folder."""
        directory = Path(tempfile.mkdtemp(dir=self.folder))
        (config := directory / "config.yaml").write_text(json.dumps(configuration))
        command = [sys.executable, "-m", "cpueflow.cli", "run", config, *options, "--directory", directory]
        return run(list(map(str, command)), self.empty_cache()), directory

    def ocean(self) -> None:
        table("from CSV to index, cold", "CPU s", "wall", "largest job, GiB", "sd log(index / truth)")
        configuration, truth = cases.whole_ocean(self.folder)
        usage, directory = self.run_workflow(configuration, "results/ocean/index.csv", "--cores", 2)
        index = pl.read_csv(directory / "results/ocean/indices.csv")["index"].to_numpy()
        row("10 million sets", usage.cpu, usage.wall, usage.gib, np.log(index / truth).std())


SECTIONS = ["fits", "general", "smooths", "relatives", "logbook", "glm", "refits", "growth", "knots", "ocean"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; by default all")
    parser.add_argument("--recorded", action="store_true", help="run no peer, even if it is installed")
    parser.add_argument(
        "--keep", type=Path, help="a folder for the peers' runs, so that a repeat need not wait for them"
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as name:
        (kept := options.keep or Path(name)).mkdir(parents=True, exist_ok=True)
        for section in options.sections or SECTIONS:
            getattr(Bench(Path(name), options.recorded, kept), section)()
