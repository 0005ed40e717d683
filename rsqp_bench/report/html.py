"""What the pages have in common. Each is one file that needs no network."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#AA3377", "#997700", "#332288", "#666666")
"""Of the solvers, in the figures too."""


def rendered(template: str, **variables: Any) -> str:
    """A template also gets Plotly's code, as `library`."""
    environment = Environment(loader=PackageLoader("rsqp_bench.report"), autoescape=True, undefined=StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render(library=get_plotlyjs(), **variables)
