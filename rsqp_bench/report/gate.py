"""The regression gate's findings, for a pull request and for a CI system."""

from collections.abc import Iterator
from xml.etree import ElementTree

from rsqp_bench.analysis.regression import Finding, GateReport, Verdict
from rsqp_bench.files.text import markdown_paragraph, markdown_text, printable
from rsqp_bench.report.formats import Table, as_markdown

_MOST_ROWS = 100
_MOST_LOGS = 5
_CELL = 100
_MOST_BYTES = 60_000
"""GitHub refuses a comment of more than 65,536 characters."""
_SECTIONS = {
    Verdict.REGRESSION: "Regressions",
    Verdict.IMPROVEMENT: "Improvements",
    Verdict.INCOMPARABLE: "Incomparable, not gated",
    Verdict.UNSTABLE: "Partly exempt",
    Verdict.SKIPPED: "Skipped on both sides, not gated",
    Verdict.NEW: "New, not gated",
}
_NOTHING = "No run could be compared, and an empty comparison never passes."


def gate_markdown(report: GateReport) -> str:
    """A comment for a pull request."""
    verdict_line = f"# Regression gate: {'passed' if report.passed else 'failed'}"
    if left_out := len(report.having(Verdict.INCOMPARABLE)):
        verdict_line += f", with {left_out} {'run' if left_out == 1 else 'runs'} not compared"
    parts = [
        f"{verdict_line}\n",
        f"{report.compared} runs compared.\n" if report.compared else f"{_NOTHING}\n",
    ]
    if left_out:
        parts.append("The problem or the test of those runs has changed. `--gate-changed` gates them too.\n")
    parts += [f"{markdown_paragraph(note)}\n" for note in report.notes]
    for verdict, title in _SECTIONS.items():
        if findings := report.having(verdict):
            rows = [[f.solver[:_CELL], f.subject[:_CELL], f.reason[: 3 * _CELL]] for f in findings[:_MOST_ROWS]]
            room = _MOST_BYTES - len("\n".join(parts).encode())
            while len((table := as_markdown(Table("", "", ("solver", "run", "why"), rows))).encode()) > room and rows:
                rows = rows[: len(rows) * 3 // 4]
            parts += [f"## {title} ({len(findings)})\n", table]
            parts += [f"And {len(findings) - len(rows)} more.\n"] if len(findings) > len(rows) else []
            parts += _logs(findings, _MOST_BYTES - len("\n".join(parts).encode()))
    return "\n".join(parts)


def _logs(findings: list[Finding], room: int) -> Iterator[str]:
    """The first few. They are indented, which no content can break out of."""
    for finding in [finding for finding in findings if finding.log][:_MOST_LOGS]:
        lines = "".join(f"    {printable(line)[: 2 * _CELL]}\n" for line in finding.log.splitlines())
        names = markdown_text(f"{finding.solver[:_CELL]} on {finding.subject[:_CELL]}")
        part = f"The log of {names} ends:\n\n{lines}"
        room -= len(part.encode())
        if room > 0:
            yield part


def gate_junit(report: GateReport) -> bytes:
    """A test case for each finding: regressions fail, and what is not gated is skipped."""
    suite = ElementTree.Element("testsuite", name="rsqp-bench", errors="0")
    for finding in report.findings:
        case = ElementTree.SubElement(
            suite, "testcase", classname=printable(finding.solver), name=printable(finding.subject)
        )
        if finding.verdict not in (Verdict.UNCHANGED, Verdict.IMPROVEMENT):
            kind = "failure" if finding.verdict is Verdict.REGRESSION else "skipped"
            outcome = ElementTree.SubElement(case, kind, message=printable(f"{finding.verdict}: {finding.reason}"))
            outcome.text = "\n".join(map(printable, finding.log.splitlines())) or None
    for note in report.notes:
        case = ElementTree.SubElement(suite, "testcase", classname="gate", name="everything is gated")
        ElementTree.SubElement(case, "skipped", message=printable(note))
    if not report.compared:
        case = ElementTree.SubElement(suite, "testcase", classname="gate", name="something is compared")
        ElementTree.SubElement(case, "failure", message=_NOTHING)
    for attribute, path in (("tests", "testcase"), ("failures", "*/failure"), ("skipped", "*/skipped")):
        suite.set(attribute, str(len(suite.findall(path))))
    root = ElementTree.Element("testsuites")
    root.append(suite)
    content: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return content
