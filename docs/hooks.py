"""MkDocs hooks that make a site of the pages as they stand in the repository."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
LINK_UPWARDS = re.compile(r"(?<=\]\()\.\./[^)#]+")


def on_config(config):
    """Give each folder a section, in the order of the README. Pages that it omits come last."""
    contents = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    listed = re.findall(r"\]\(docs/(\w+/[^)#]+\.md)", contents)
    found = sorted(page.relative_to(DOCS).as_posix() for page in DOCS.glob("*/**/*.md"))
    sections = {}
    for page in dict.fromkeys(listed + found):
        sections.setdefault(page.split("/")[0].capitalize(), []).append(page)
    config.nav = [{"Home": "index.md"}, *({name: pages} for name, pages in sections.items())]


def on_files(files, config):
    """Copy into the site each file outside docs/ that a page links to, such as a C header."""
    for page in files.documentation_pages():
        for link in LINK_UPWARDS.findall(page.content_string):
            source, copy = _source_and_copy(page, link)
            if copy and not files.get_file_from_path(copy):
                files.append(File.generated(config, copy, abs_src_path=str(source)))


def on_page_markdown(markdown, page, **_):
    """Point those links at the copies."""

    def redirect(link):
        _, copy = _source_and_copy(page.file, link[0])
        return posixpath.relpath(copy, posixpath.dirname(page.file.src_uri)) if copy else link[0]

    return LINK_UPWARDS.sub(redirect, markdown)


def _source_and_copy(page, link):
    """The file that a link names, and the place of its copy in the site if it needs one."""
    source = (DOCS / page.src_uri).parent.joinpath(link).resolve()
    if source.is_relative_to(DOCS) or not source.is_file():
        return source, None
    shown_as_text = "" if source.suffix == ".ipynb" else ".txt"
    return source, f"files/{source.relative_to(ROOT).as_posix()}{shown_as_text}"
