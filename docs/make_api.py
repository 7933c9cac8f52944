"""Write api.md from the package's public names. A test holds the two equal."""

import dataclasses
import inspect
from pathlib import Path

import jaxgrowth as jg

HEAD = """# API reference

These are all the public names, and each is kept for good. Anything else in the package may change.
`help()` on a name says more, and the other pages give the results' columns.
"""
CONSTANTS = {
    "CRAPPIE": "The values behind `simulate_crappie`.",
    "LAKE_ERIE": "The values behind `simulate_lake_erie`.",
}


def call(name: str, function: object) -> str:
    words, starred = [], False
    for entry in inspect.signature(function).parameters.values():
        if entry.kind == entry.KEYWORD_ONLY and not starred:
            words.append("*")
        starred |= entry.kind in (entry.KEYWORD_ONLY, entry.VAR_POSITIONAL)
        if entry.name != "self":
            words.append(str(entry.replace(annotation=entry.empty)))
    return f"{name}({', '.join(words)})"


def members(kind: type) -> list[str]:
    if issubclass(kind, BaseException):
        return []
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [n for base in kind.__mro__ if base.__module__.startswith("jaxgrowth") for n in vars(base)]
    names = [name for name in dict.fromkeys([*fields, *getattr(kind, "__members__", own)]) if name[0] != "_"]
    return [
        call(n, found) if inspect.isfunction(found := getattr(kind, n, None)) and n not in fields else n
        for n in names
    ]


def entry(name: str, value: object) -> str:
    summary = CONSTANTS.get(name) or inspect.getdoc(value).partition("\n")[0]
    made_by_users = name in ("Model", "Scenario")
    head = call(name, value) if inspect.isfunction(value) or made_by_users else name
    listed = members(value) if inspect.isclass(value) else []
    return f"- `{head}`  \n  {summary}" + f"  \n  {', '.join(f'`{member}`' for member in listed)}" * bool(
        listed
    )


def section(title: str, module: object) -> str:
    named = {name: getattr(module, name) for name in module.__all__}
    entries = [entry(name, value) for name, value in named.items() if not inspect.ismodule(value)]
    below = [section(f"jg.{name}", value) for name, value in named.items() if inspect.ismodule(value)]
    return "\n".join([f"\n## `{title}`\n", *entries, *below])


def page() -> str:
    return f"{HEAD}{section('jg', jg)}\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
