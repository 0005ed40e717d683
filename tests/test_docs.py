"""The manual's examples, run page by page as a reader would.

A block that begins `# file: NAME` is saved under that name. A block after `<!-- not run: why -->` is left out.
"""

import re
import runpy
import shlex
import subprocess
import sys

import pytest
import yaml
from helpers import ROOT

import rsqp_bench as rb
from rsqp_bench.study.plan import plan_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .+? -->\n)?```(\w+)\n((?s:.*?))```")

pytestmark = pytest.mark.slow


def examples(page):
    return [
        (language, code) for skipped, language, code in BLOCK.findall(page.read_text(encoding="utf-8")) if not skipped
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(project, page):
    script = []

    def run_script():
        if script:
            subprocess.run([sys.executable, project.write("page.py", *script)], cwd=project.folder, check=True)
            script.clear()

    for language, code in examples(page):
        if named := re.match(r"# file: (\S+)", code):
            path = project.write(named[1], code)
            assert language != "yaml" or "\nsolvers:" not in code or plan_study(path).tasks
        elif language == "yaml":
            assert yaml.safe_load(code)
        elif language == "python":
            script.append(code)
        elif language == "sh":
            run_script()
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert program == "rsqp-bench"
                project.cli(*arguments)
    run_script()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.+)$", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-").lower() for each in headings], file


def test_the_reference_is_current_and_explains_every_name():
    page = runpy.run_path(ROOT / "docs/make_reference.py")["reference"]()
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == page, "run python docs/make_reference.py"
    assert re.findall(r"^## (\w+)\n\n`.+`\n\n\S", page, re.MULTILINE) == rb.__all__
    assert re.findall(r"^- `\w+\(.*`$", page, re.MULTILINE) == []
    options = re.findall(r"^- `\w+` \(.*?\): ?(.*)$", page.partition("# Components and their options")[2], re.MULTILINE)
    assert (len(options) > 80, all(options)) == (True, True)
    assert all(f"`{name}`" in rb.Merit.__doc__ for name in ("origin", "start", "slope"))


def test_the_readmes_figures_are_those_of_the_published_results():
    page = runpy.run_path(ROOT / "docs/make_headlines.py")["readme"]()
    assert (ROOT / "README.md").read_text(encoding="utf-8") == page, "run python docs/make_headlines.py"
    assert "that no tuning saw" in page
