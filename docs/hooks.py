"""What MkDocs adds to the pages: the README, the references, linked files and equations."""

import html
import inspect
import re
from pathlib import Path
from typing import Any

import typer.main
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import radarflow as rf
from radarflow.cli._app import app

ROOT = Path(__file__).parents[1]
LINKED = ("deployments", "examples", "schemas")


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    commands = "# Command reference\n" + _command(typer.main.get_command(app), "radarflow")
    for name, content in (("index.md", readme), ("api.md", _api()), ("commands.md", commands)):
        files.append(File.generated(config, name, content=content))
    for path in (path for folder in LINKED for path in (ROOT / folder).rglob("*.*")):
        if "__pycache__" not in path.parts:
            files.append(
                File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
            )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(rf"\]\(\.\./(?={'|'.join(LINKED)})", "](", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """A picture gets its text as a caption. MathML needs no script, so the manual reads offline."""

    def mathml(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    figure = r"<figure>\1<figcaption>\2</figcaption></figure>"
    content = re.sub(r'<p>(<img alt="([^"]+)"[^>]*>)</p>', figure, content)
    return re.sub(
        r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', mathml, content, flags=re.DOTALL
    )


def _api() -> str:
    top = {name: getattr(rf, name) for name in rf.__all__}
    packages = {name: item for name, item in top.items() if inspect.ismodule(item)}
    sections = {"rf": {name: item for name, item in top.items() if name not in packages}}
    for name, package in packages.items():
        sections[f"rf.{name}"] = {
            key: getattr(package, key) for key in package.__all__ if key not in top
        }
    lines = ["# API reference\n\nAfter `import radarflow as rf`."]
    for prefix, members in sections.items():
        shown = {name: item for name, item in members.items() if callable(item)}
        lines += [f"## {prefix}"] * bool(shown)
        for name, item in sorted(shown.items(), key=lambda pair: pair[0].lower()):
            lines += [
                f"::: {item.__module__}.{name}\n    options: "
                f"{{heading: {prefix}.{name}, toc_label: {name}}}"
            ]
    return "\n\n".join(lines)


def _command(command: Any, name: str) -> str:
    if children := getattr(command, "commands", None):
        return "".join(_command(child, f"{name} {key}") for key, child in children.items())
    usage = command.get_help(command.context_class(command, info_name=name, terminal_width=96))
    return f"\n## {name}\n\n```text\n{usage}\n```\n"
