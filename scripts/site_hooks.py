"""MkDocs hooks that let one set of Markdown files read well both in the repository and as a site."""

import html
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from settings_tables import settings_table

ROOT = Path(__file__).parents[1]
OUTSIDE = ("*.md", "LICENSE", "NOTICE", "CITATION.cff", "checkpoints/README.md", "examples/*.*")
OUTSIDE_FILES = {path.relative_to(ROOT).as_posix() for pattern in OUTSIDE for path in ROOT.glob(pattern)}


def page_of(path: str) -> str:
    """Where a file of the repository lies in the site."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return "index.md" if path == "README.md" else f"repository/{path.removesuffix('.md')}.md"


def on_files(files: Any, config: Any) -> Any:
    """The files outside docs/ to which pages link become pages too."""
    for path in sorted(OUTSIDE_FILES):
        text = (ROOT / path).read_text(encoding="utf-8")
        language = {".py": "python", ".toml": "toml"}.get(Path(path).suffix, "text")
        content = text if path.endswith(".md") else f"# {path}\n\n```{language}\n{text}```\n"
        files.append(File.generated(config, page_of(path), content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    markdown = re.sub(r"<!-- settings (\w+) -->", lambda found: settings_table(found[1]), markdown)
    here = page.file.src_uri
    source = next((path for path in OUTSIDE_FILES if page_of(path) == here), f"docs/{here}")

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[1]))
        return "](" + posixpath.relpath(page_of(target), posixpath.dirname(here) or ".")

    return re.sub(r"\]\((?!https?:)([\w./-]+)(?=[)#])", moved, markdown) if source.endswith(".md") else markdown


def on_page_content(content: str, **_: Any) -> str:
    """Formulas become MathML, so that the site needs no script from elsewhere."""

    def typeset(found: re.Match[str]) -> str:
        formula = convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")
        return f'<{found[1]} class="arithmatex">{formula}</{found[1]}>'

    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', typeset, content)
