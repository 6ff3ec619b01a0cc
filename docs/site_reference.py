"""Writes the site's reference from the docstrings, with a page for each class.

Classes are inspected as Python sees them, since many of their methods are functions of other
modules, and some are wrapped in descriptors.
"""

import inspect
import re
import textwrap

import meboost_sm
from meboost_sm import datasets, estimators, exceptions, study

MODULES = (meboost_sm, estimators, datasets, study)
LINE_LENGTH = 88
ALIASES = ("meboost", "from_formula")
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
LISTS_OF_NAMES = ("Parameters", "Attributes", "Returns", "Raises", "Warns")
# numpydoc puts a name in single backticks, and other code in double ones.
NAME = re.compile(r"(?<![`\[])`(?:meboost_sm\.)?([\w.]+)`(?!`)")


def public(modules, is_kind):
    members = {name: getattr(module, name) for module in modules for name in module.__all__}
    return {
        name: member for name, member in members.items() if is_kind(member) and name not in ALIASES
    }


def own_members(cls, is_kind):
    """Return the public members of a class, less those that another library gave it."""
    names = {
        name
        for base in cls.__mro__
        if base.__module__.startswith("meboost_sm")
        for name in vars(base)
        if not name.startswith("_") and not re.fullmatch(r"set_\w+_request", name)
    }
    members = {name: getattr(cls, name) for name in sorted(names)}
    return {name: member for name, member in members.items() if is_kind(member)}


def methods_of(cls):
    return own_members(cls, lambda member: inspect.isfunction(member) or inspect.ismethod(member))


def properties_of(cls):
    return own_members(cls, lambda member: hasattr(member, "__get__") and not callable(member))


CLASSES = public(MODULES, inspect.isclass)
FUNCTIONS = public(MODULES, inspect.isfunction)


def signature(name, function, *, is_method=False):
    """Return a call as a user writes it: without annotations, or a method's first argument."""
    parameters = list(inspect.signature(function).parameters.values())
    if is_method and inspect.isfunction(function):
        parameters = parameters[1:]
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    call = name + str(inspect.Signature(bare)).replace("'", '"')
    lines = textwrap.fill(call, LINE_LENGTH, subsequent_indent="    ")
    return f"```{{.python .signature}}\n{lines}\n```"


def entries(text):
    """Turn numpydoc's ``name : type`` lines and their descriptions into a definition list."""
    blocks = []
    for entry in re.split(r"\n(?=\S)", text):
        header, _, description = entry.partition("\n")
        name, _, kind = header.partition(" : ")
        term = f"`{name}`" + (f" <span class='kind'>{kind}</span>" if kind else "")
        description = textwrap.indent(textwrap.dedent(description), "    ").strip()
        blocks.append(f"{term}\n:   {description}")
    return "\n\n".join(blocks)


def describe(documented):
    """Return a numpydoc docstring as Markdown."""
    introduction, *sections = SECTION.split(inspect.getdoc(documented) or "")
    blocks = [introduction.strip()]
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        text = text.strip()
        if title in LISTS_OF_NAMES:
            text = entries(text)
        text = re.sub(r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.MULTILINE)
        blocks += [f"{title}\n{{: .rubric }}", text]
    return "\n\n".join(blocks)


def summary_of(documented):
    return " ".join((inspect.getdoc(documented) or "").partition("\n\n")[0].split())


def class_page(name, cls):
    blocks = [f"# {name}"]
    # Users get results from a fit, and call only a model's or an estimator's constructor.
    if "\nParameters\n" in inspect.getdoc(cls):
        package = "meboost_sm.estimators" if name in estimators.__all__ else "meboost_sm"
        blocks.append(signature(f"{package}.{name}", cls))
    blocks.append(describe(cls))
    if properties := properties_of(cls):
        blocks.append("## Properties")
    for key, member in properties.items():
        description = textwrap.indent(describe(member), "    ").strip()
        blocks.append(f"`{key}`{{: #{key} }}\n:   {description}")
    if methods := methods_of(cls):
        rows = [f"| [`{key}`](#{key}) | {summary_of(method)} |" for key, method in methods.items()]
        blocks += ["## Methods", "\n".join(["| Method | Purpose |", "|---|---|", *rows])]
    for key, method in methods.items():
        call = signature(f"{name}.{key}", method, is_method=True)
        blocks += [f"### {key}", call, describe(method)]
    return "\n\n".join(blocks)


def functions_page():
    blocks = ["# Functions", "`meboost_sm.from_formula` is `MEBoost.from_formula`."]
    for module in MODULES:
        for name, function in public([module], inspect.isfunction).items():
            call = signature(f"{module.__name__}.{name}", function)
            blocks += [f"## {name}", call, describe(function)]
    return "\n\n".join(blocks)


def exceptions_page():
    rows = [
        f"| `{name}` | `{cls.__base__.__name__}` | {summary_of(cls)} |"
        for name, cls in public([exceptions], inspect.isclass).items()
    ]
    table = "\n".join(["| Class | A kind of | Meaning |", "|---|---|---|", *rows])
    return f"# Warnings and errors\n\nThese are in `meboost_sm.exceptions`.\n\n{table}"


def with_links(page, text):
    """Link each mention of a public name, or of one of this page's methods, to its place."""
    places = {name: f"functions.md#{name}" for name in FUNCTIONS}
    for name, cls in CLASSES.items():
        places[name] = f"{name}.md"
        for member in [*methods_of(cls), *properties_of(cls)]:
            places[f"{name}.{member}"] = f"{name}.md#{member}"
    if page in CLASSES:
        places |= {method: f"#{method}" for method in methods_of(CLASSES[page])}

    def link(match):
        is_defined_here = text.startswith(("{", " <span"), match.end())
        if match[1] not in places or is_defined_here:
            return match[0]
        return f"[{match[0]}]({places[match[1]]})"

    linked = NAME.sub(link, text)
    return re.sub(r"\bmethod/(\w+)\.md", r"[the method](../method/\1.md)", linked)


def pages():
    """Return the Markdown of every page, by its path."""
    texts = {name: class_page(name, cls) for name, cls in CLASSES.items()}
    texts |= {"functions": functions_page(), "exceptions": exceptions_page()}
    return {f"reference/{name}.md": with_links(name, text) + "\n" for name, text in texts.items()}
