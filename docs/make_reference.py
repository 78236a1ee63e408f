"""Write api.md, options.md and flags.md from the code: python docs/make_reference.py"""

import argparse
import importlib
import inspect
import re
import textwrap
from pathlib import Path

from fdrmodels.cli import _parser
from fdrmodels.methods.catalogue import METHODS
from fdrmodels.methods.options import COMMON, PATH

MODULES = ["", ".datasets", ".spss", ".ordered", ".sklearn", ".studies"]
FIRST = ("fdr_ols", "FDROLS")
OPENING = (
    "These are the public names, as `help()` shows them. The other model classes have the methods "
    "of `FDROLS`. [Results](results.md) lists the attributes that depend on the model."
)
MANY_REPEATS = 10  # parameters described before, which are then not described again
WRITTEN_BY = "<!-- Written by docs/make_reference.py. Change the code, and run that. -->"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def page(title, *parts):
    return "\n\n".join([f"# {title}", WRITTEN_BY, *filter(None, parts)]) + "\n"


def entries(text):
    """A docstring's list of names, each with its indented description, as bullets."""
    for entry in re.split(r"\n(?=\S)", text):
        head, _, description = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        line = f"- `{name}`" + (f" ({kind})" if kind else "")
        words, *bullets = (" ".join(part.split()) for part in re.split(r"\n +- ", description))
        yield f"{line}: {words}" if words else line
        yield from (f"    - {bullet}" for bullet in bullets)


def without_repeats(text, owner, first_described):
    """A list of parameters, in which a run of those that an earlier name has shown is one entry.

    `first_described` maps each entry's text to the name that showed it first.
    """
    listed = re.split(r"\n(?=\S)", text)
    repeated = [entry for entry in listed if entry in first_described]
    for entry in listed:
        first_described.setdefault(entry, owner)
    if len(repeated) < MANY_REPEATS:
        return text
    names_by_owner = {}
    for entry in repeated:
        names_by_owner.setdefault(first_described[entry], []).append(re.match(r"[*\w]+", entry)[0])
    pointers = [
        f"{'`, `'.join(names)}\n    As in `{earlier}`." for earlier, names in names_by_owner.items()
    ]
    return "\n".join([*(entry for entry in listed if entry not in repeated), *pointers])


def markdown(docstring, owner, first_described):
    """The NumPy docstring of `owner` as Markdown, without the parameters that others have shown."""
    opening, *sections = re.split(r"\n\n([A-Z][\w ]+)\n-{3,}\n", docstring.replace("``", "`"))
    yield opening
    for title, text in zip(sections[::2], sections[1::2]):
        yield f"**{title}**"
        if title == "Examples":
            yield f"```pycon\n{text.strip()}\n\n```"
        elif title == "Parameters":
            yield "\n".join(entries(without_repeats(text.strip(), owner, first_described)))
        elif title in ("Returns", "Raises", "Attributes", "Other Parameters"):
            yield "\n".join(entries(text.strip()))
        else:
            yield text.strip()


def signature(name, thing):
    found = inspect.signature(thing)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    text = f"{name}{found.replace(parameters=bare, return_annotation=found.empty)}"
    return "```\n" + textwrap.fill(text, 96, subsequent_indent="    ") + "\n```"


def members(cls, described):
    """A class's own public members, but for those that an earlier class has shown."""
    for name in dir(cls):
        value = inspect.getattr_static(cls, name)
        function = getattr(value, "fget", None) or getattr(value, "__func__", value)
        ours = str(getattr(function, "__module__", "")).startswith("fdrmodels")
        if name[0] != "_" and ours and function not in described:
            described.add(function)
            yield name, getattr(cls, name)


def describe(name, thing, level, first_described):
    yield f"{level} {name}"
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield signature(name, thing)
    yield from markdown(inspect.getdoc(thing), name, first_described)


def api():
    parts, described, first_described = [OPENING], set(), {}
    for module in (importlib.import_module(f"fdrmodels{name}") for name in MODULES):
        parts.append(f"## {module.__name__}")
        things = {name: getattr(module, name) for name in module.__all__}
        for name in sorted(
            things, key=lambda name: (inspect.isclass(things[name]), name not in FIRST)
        ):
            parts += describe(name, things[name], "###", first_described)
            own = dict(members(things[name], described)) if inspect.isclass(things[name]) else {}
            attributes = [
                [f"`{member}`", inspect.getdoc(value).replace("``", "`")]
                for member, value in own.items()
                if isinstance(value, property)
            ]
            parts.append(table(["Attribute", "Meaning"], attributes) if attributes else "")
            for member, value in own.items():
                if not isinstance(value, property):
                    parts += describe(f"{name}.{member}", value, "####", first_described)
    return page("API", *parts)


def usual(method):
    """The options of a search along a path, if a method has them all."""
    path = {option.name for option in PATH}
    return path if path <= {option.name for option in method.options} else set()


def options():
    methods = [
        [
            f"`{name}`" + ("†" if usual(method) else ""),
            method.title,
            method.reference.citation,
            "yes" if method.likelihood else "no",
            "yes" if method.robust else "no",
            code(option.name for option in method.options if option.name not in usual(method)),
        ]
        for name, method in METHODS.items()
    ]
    return page(
        "Methods and options of fit",
        "[Methods](methods.md) has each rule's formula and the defaults that depend on it, and the "
        "[API page](api.md#fdrolsfit) what each option means. "
        f"Every method also takes {code(option.name for option in COMMON)}, and those "
        f"marked † take {code(option.name for option in PATH)}.",
        table(
            [
                "`method`",
                "Name",
                "Source",
                "[GLM, Cox](glm.md#the-search)",
                "Robust test",
                "Options",
            ],
            methods,
        ),
    )


def flag_lines(actions):
    """Some flags as `--help` lists them, but the same in every version of Python."""
    lines = []
    for action in actions:
        value = action.metavar or ",".join(action.choices or ())
        lines.append(" ".join(filter(None, [", ".join(action.option_strings), value])))
        lines += ["    " + line for line in textwrap.wrap(action.help or "", 92)]
    return "\n".join(["```text", *lines, "```"])


def flags():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    parts = [
        "[The command line](cli.md) explains the commands. `--help` lists the same flags, and "
        "below them the [methods](options.md) or the [studies](studies.md)."
    ]
    reading = {}
    for name, command in commands.choices.items():
        actions = []
        for group in command._action_groups:
            own = [action for action in group._group_actions if action.dest != "help"]
            if group.title.startswith("reading"):
                reading[name] = own
            else:
                actions += own
        parts += [f"## {name}", flag_lines(actions)] if actions else []
    return page(
        "Flags",
        *parts,
        "## Reading a file",
        f"For {code(reading)}. See [Data files](files.md).",
        flag_lines(reading["fit"]),
    )


PAGES = {"api.md": api, "options.md": options, "flags.md": flags}

if __name__ == "__main__":
    for name, write in PAGES.items():
        Path(__file__).with_name(name).write_text(write(), encoding="utf-8")
