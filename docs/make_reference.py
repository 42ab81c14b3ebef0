"""Write docs/reference.md from the docstrings."""

import inspect
import re
from pathlib import Path

import manifoldfp as mfp

HEAD = """# Reference

Made from the docstrings by `docs/make_reference.py`. Fields and regions are described in
[Processes](processes.md). The examples assume `import manifoldfp as mfp`, `import numpy as np` and
`from pathlib import Path`.
"""


def public_objects():
    for prefix, module in (("", mfp), ("md.", mfp.md), ("shapes.", mfp.shapes)):
        for name in sorted(module.__all__, key=str.lower):
            if not inspect.ismodule(item := getattr(module, name)):
                yield prefix + name, item


def signature(name, item):
    """Results and exceptions are not for users to construct, so they get none."""
    if inspect.isclass(item) and "Parameters\n" not in item.__doc__:
        return name
    found = inspect.signature(item)
    plain = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return name + str(found.replace(parameters=plain, return_annotation=found.empty))


def markdown(item):
    text, *sections = re.split(r"\n(\w+)\n-{4,}\n", inspect.cleandoc(item.__doc__))
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            text += f"\n```pycon\n{body.strip()}\n```\n"
            continue
        text += f"\n**{title}**\n\n"
        for entry in re.split(r"\n(?=\S)", body.strip()):
            head, _, rest = entry.partition("\n")
            name, _, kind = head.partition(" : ")
            line = f"- `{name}`" + f" ({kind})" * bool(kind) + ": " * bool(rest)
            text += line + " ".join(rest.split()) + "\n"
    return text.strip()


def page():
    names = [name for name, _ in public_objects()]
    parts = [HEAD, " · ".join(f"[{x}](#{x.lower().replace('.', '')})" for x in names) + "\n"]
    for name, item in public_objects():
        parts.append(f"## {name}\n\n`{signature(name, item)}`\n\n{markdown(item)}\n")
        for member, method in vars(item).items() if inspect.isclass(item) else ():
            if member.startswith("_") or (not (isinstance(method, property) or callable(method))):
                continue
            if method.__doc__ and not member.startswith("set_"):  # scikit-learn adds those
                title = signature(member, method) if callable(method) else member
                parts.append(f"### {name}.{member}\n\n`{title}`\n\n{markdown(method)}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
