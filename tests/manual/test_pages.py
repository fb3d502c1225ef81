"""The manual's links, and the spelling of its configurations and commands. test_examples.py runs them."""

import re

import pytest
import yaml
from snakemake.cli import get_argument_parser

from cpueflow.cli.__main__ import _parser, main
from cpueflow.config.layers import Layer, validate
from cpueflow.config.root import Configuration, Fleet
from cpueflow.core.errors import UserError
from cpueflow.workflow.project import KEEP_MODEL, Stack, load
from manual.pages import FENCED, PAGES, blocks, commands, text_of
from workflow.harness import ROOT


def check_configuration(text, folder):
    """A whole configuration is loaded as a run would load it. A part of one is laid over a recipe."""
    written = yaml.safe_load(text)
    if not written.keys() & Configuration.model_fields.keys():
        written = {"fleets": {"part": written}}
    fleets = written.setdefault("fleets", {"any": {}})
    if all("recipe" in keys and keys.keys() & {"data", "simulate"} for keys in fleets.values()):
        (folder / "config.yaml").write_text(text, encoding="utf-8")
        if not any(keys["recipe"].endswith(".yaml") for keys in fleets.values()):
            load(folder / "config.yaml")
            return
    validate(Configuration, [Layer(written | {"fleets": {"any": {}}})])
    for keys in fleets.values():
        own = {key: value for key, value in keys.items() if key not in ("recommended", "recipe")}
        for layers in ([own], [own, keys.get("recommended", {})]):
            stack = Stack((Layer({"recipe": "japan_logbook"}), *map(Layer, layers)), folder)
            validate(Fleet, stack.with_recipe())
            for overrides in stack.sensitivities().values():
                validate(Fleet, stack.over(*(layer.without(KEEP_MODEL) for layer in overrides)).with_recipe())


def check_command(words):
    options, rest = _parser().parse_known_args(["2" if word == "N" else word for word in words])
    assert options.command == "run" or not rest, words
    if rest:
        get_argument_parser().parse_args(rest)


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_configurations_and_commands_are_valid(page, tmp_path):
    for text in blocks(page, "yaml"):
        check_configuration(text, tmp_path)
    for words in commands(page):
        check_command(words)


def test_the_search_finds_examples_and_the_checks_refuse_wrong_ones(tmp_path):
    assert sum(len(blocks(page, "yaml")) for page in PAGES) > 30 and sum(len(commands(page)) for page in PAGES) > 25
    for wrong in ("mesh: {knot: 3}", "report: {titel: a}", "sensitivities: {a: {model: {family: nb3}}}"):
        with pytest.raises(UserError):
            check_configuration(wrong, tmp_path)
    for wrong in ("audit", "run config.yaml --dryest-run", "verify results"):
        with pytest.raises(SystemExit):
            check_command(wrong.split())


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", FENCED.sub("", path.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_in_the_contents():
    for page, path in PAGES.items():
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", FENCED.sub("", text_of(page))):
            target = path.parent / name if name else path
            assert target.exists() and (not anchor or anchor in anchors(target)), f"{page}: {name}#{anchor}"
    listed = re.findall(r"\]\(([^)]+)\)", text_of("docs/README.md"))
    assert {path.name for path in ROOT.glob("docs/*.md")} - {"README.md"} <= set(listed)


def run(words):
    with pytest.raises(SystemExit) as ended:
        main(words)
    assert ended.value.code == 0, words


def test_the_first_session_starts_as_written(tmp_path, monkeypatch):
    init, check, *_ = commands("docs/commands.md")
    monkeypatch.chdir(tmp_path)
    run(init)
    monkeypatch.chdir(init[-1])
    run(check)


def test_the_tutorial_keeps_the_rows_that_it_says(shared, tmp_path, monkeypatch, capsys):
    (configuration,) = blocks("docs/iattc.md", "yaml")
    (tmp_path / "config.yaml").write_text(configuration, encoding="utf-8")
    for name in yaml.safe_load(configuration)["fleets"]["eastern_pacific"]["data"]:
        (tmp_path / name).write_bytes(next(shared.glob(f"data/**/{name}")).read_bytes())
    monkeypatch.chdir(tmp_path)
    run(commands("docs/iattc.md")[0])
    printed = re.findall(r"(?m)^(\d{4}) +\S+ +\S+ +(\S+)", capsys.readouterr().out)
    tabled = re.findall(r"(?m)^\| (\d{4}) \|.* (\S+) \|$", text_of("docs/iattc.md"))
    assert len(tabled) == 17 and [row for row in printed if row[1] != "0"] == tabled
