"""MkDocs hooks that bring the pages and examples from outside docs/ into the site.

Links are written to work in the repository, and are redirected here.
"""

from __future__ import annotations

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
# The page of the site for each such file of the repository.
PAGES = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "experiments/README.md": "experiments.md",
    **{f"examples/{it.name}": f"examples/{it.stem}.md" for it in ROOT.glob("examples/*.py")},
}
ORIGINS = {page: origin for origin, page in PAGES.items()}
LINK = re.compile(r"\[([^\]]*)\]\((?!https?:|#)([^)#\s]+)(#[^)\s]*)?\)")


def on_files(files: Files, config: Any) -> Files:
    for origin, page in PAGES.items():
        files.append(File.generated(config, page, content=_content(ROOT / origin)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    here = page.file.src_uri
    folder = posixpath.dirname(ORIGINS.get(here, f"docs/{here}"))

    def redirected(link: re.Match[str]) -> str:
        text, target, anchor = link.groups("")
        path = posixpath.normpath(posixpath.join(folder, target))
        if path not in PAGES and not path.startswith("docs/"):
            # Source code is not in the site. MkDocs reports a link to a file that does not exist.
            return text if (ROOT / path).exists() else link[0]
        there = PAGES.get(path, path.removeprefix("docs/"))
        return f"[{text}]({posixpath.relpath(there, posixpath.dirname(here) or '.')}{anchor})"

    return LINK.sub(redirected, markdown)


def _content(path: Path) -> str:
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text
    picture = f"docs/images/{path.stem}.png"
    shown = f"![What the script draws](../{picture})\n\n" if (ROOT / picture).exists() else ""
    return f"# examples/{path.name}\n\n{shown}```python\n{text}```\n"
