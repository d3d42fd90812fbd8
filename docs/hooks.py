"""MkDocs hooks: the README as the first page, the files that pages link to, and the reference."""

import inspect
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

import lgtorch
import lgtorch_training

ROOT = Path(__file__).parent.parent
FROM_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")
MODULES = [lgtorch, *filter(inspect.ismodule, (getattr(lgtorch, n) for n in lgtorch.__all__))]
MODULES.append(lgtorch_training)


def on_config(config):
    pages = [{module.__name__: f"reference/{module.__name__}.md"} for module in MODULES]
    config.nav[-1]["Reference"] = ["api.md", *pages]


def on_files(files, config):
    def add(name, text, **options):
        files.append(File.generated(config, name, content=text, **options))

    for source, name in FROM_ROOT.items():
        add(name, (ROOT / source).read_text("utf-8"))
    for module in MODULES:
        names = [n for n in module.__all__ if not inspect.ismodule(getattr(module, n))]
        entries = [f"::: {module.__name__}.{name}" for name in names]
        add(
            f"reference/{module.__name__}.md",
            "\n\n".join([f"# {module.__name__}", module.__doc__, *entries]),
        )
    linked = {
        _target(page, link)
        for page in files.documentation_pages()
        for link in LINK.findall(page.content_string)
    }
    for path in sorted(linked):
        if _page(path).startswith("source/") and (ROOT / path).is_file():
            text = (
                f"# {path}\n\n```{Path(path).suffix[1:]}\n{(ROOT / path).read_text('utf-8')}```\n"
            )
            add(_page(path), text, inclusion=InclusionLevel.NOT_IN_NAV)


def on_page_markdown(markdown, page, **_):
    """Links are written to work in the repository, and are turned into the site's here."""
    folder = posixpath.dirname(page.file.src_uri) or "."
    return LINK.sub(
        lambda link: "](" + posixpath.relpath(_page(_target(page.file, link[1])), folder), markdown
    )


def _target(file, link):
    """A link's path from the root of the repository."""
    folder = "" if file.src_uri in FROM_ROOT.values() else posixpath.dirname(f"docs/{file.src_uri}")
    return posixpath.normpath(posixpath.join(folder, link))


def _page(path):
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return FROM_ROOT.get(path, f"source/{path}.md")
