"""How results look in a notebook."""

from html import escape
from importlib import import_module

import numpy as np

_LEFT = 'style="text-align:left"'


def notebook_html(result: object) -> str:
    """For `_repr_html_`: its summary, any picture, and a table of the arrays that it holds."""
    head, _, rest = repr(result).partition("\n")
    parts = result._asdict() if isinstance(result, tuple) else vars(result)  # type: ignore[attr-defined]
    if head.startswith(f"{type(result).__name__}("):  # it has no summary of its own
        head = type(result).__name__
        rest = "\n".join(f"  {name}: {_summary(value)}" for name, value in parts.items())
    rows = "".join(
        f"<tr><td {_LEFT}><code>.{escape(name)}</code></td><td>{values.shape}</td>"
        f"<td {_LEFT}>{_extent(values)}</td></tr>"
        for name, values in parts.items()
        if isinstance(values, np.ndarray) and values.size and not name.startswith("_")
    )
    table = f"<details><summary>arrays</summary><table>{rows}</table></details>" if rows else ""
    body = f'<pre style="margin:0.3em 0">{escape(rest)}</pre>' if rest else ""
    # Results know nothing of pictures, so those are looked up by name, and only in a notebook.
    picture = import_module("manifoldfp._plotting.previews").preview_html(result)
    return f"<div><strong>{escape(head)}</strong>{body}{picture}{table}</div>"


def _summary(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    shape = getattr(value, "shape", None)
    return repr(value).partition("\n")[0] if shape is None else f"an array of shape {shape}"


def _extent(values: np.ndarray) -> str:
    if values.dtype == bool:
        return f"{np.count_nonzero(values):,} true"
    finite = values[np.isfinite(values)] if values.dtype.kind in "iuf" else np.empty(0)
    return f"{finite.min():.4g} to {finite.max():.4g}" if len(finite) else ""
