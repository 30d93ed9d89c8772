"""The parts of a self-contained HTML page. Every text that goes in is escaped."""

import base64
import html
from collections.abc import Iterable, Sequence

from ..errors import printable
from .charts import Chart

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #2b2f36; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2.2rem; border-bottom: 1px solid #e6e9ed }
table { border-collapse: collapse; display: block; overflow-x: auto }
td, th { text-align: left; vertical-align: top; padding: .2rem 1.4rem .2rem 0 }
td, li, p, h1, h3 { overflow-wrap: anywhere } tr + tr { border-top: 1px solid #e6e9ed }
img { max-width: 100%; display: block } figure { margin: 1.5rem 0 } figcaption, .quiet { color: #66707a }
h3 { font-size: 1rem; margin: 0 } summary { cursor: pointer; color: #1f6fc4 }
"""


def escaped(value: object) -> str:
    return html.escape(printable(str(value)))


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [
        "".join(f"<th>{escaped(name)}</th>" for name in header),
        *("".join(f"<td>{escaped(cell)}</td>" for cell in row) for row in rows),
    ]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def html_image(chart: Chart, description: str) -> str:
    """Return a chart, with a second picture for narrow screens. Its title is left to the page's heading."""
    if len(chart.axes) > 1:
        chart.suptitle("")
    else:
        chart.axes[0].set_title("", loc="left")
    wide = _address_of(chart)
    chart.narrow()
    source = f'<source media="(max-width: 40rem)" srcset="{_address_of(chart)}">'
    return f'<picture>{source}<img alt="{escaped(description)}" src="{wide}"></picture>'


def _address_of(chart: Chart) -> str:
    return f"data:image/png;base64,{base64.b64encode(chart.picture('png')).decode()}"


def html_page(title: str, body: Iterable[str]) -> str:
    """Return a page of these HTML parts, which may load nothing and run nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += '<meta name="viewport" content="width=device-width">'
    head += f"<title>{escaped(title)}</title><style>{_STYLE}</style>"
    return f'<!doctype html><html lang="en"><head>{head}</head><body>{"".join(body)}</body></html>'
