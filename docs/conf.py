"""Build the manual into a site. From the project's root: sphinx-build -W -c docs . build/site

The pages are plain Markdown, which a repository viewer shows as well. Whatever only Sphinx
understands, the contents and the API reference, is added to them here.
"""

import dataclasses
import re
import shutil
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[1]

project = html_title = "hirs-opt"
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.viewcode"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "formulations/*.md"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "literal"  # Docstrings put code in single backticks, as Markdown does.
add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
html_theme = "furo"
html_show_copyright = False

API = """
.. automodule:: hirs_opt
   :members:
   :undoc-members:
   :inherited-members: BaseModel, BaseException, object, Generic
   :exclude-members: model_config, closed_form, extensions, plots
"""
RETURNED = (
    "editing.model.Model",
    "editing.explanation.Explanation",
    "editing.explanation.ConstraintReport",
    "verification.counterexamples.Search",
)
MODULES = ("closed_form", "extensions", "plots")


def contents(page, folder, caption):
    """The pages of `folder`, in the order in which `page` lists them, and then any others."""
    table = "".join(re.findall(r"^\|.*", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE))
    pages = sorted(path.stem for path in (ROOT / folder).glob("*.md"))
    listed = [name for name in re.findall(r"(\w+)\.md\)", table) if name in pages]
    first = [name for name in ("README", "tutorial") if name in pages]
    entries = "\n".join(f"{folder}/{name}" for name in dict.fromkeys([*first, *listed, *pages]))
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def reference(title, directives):
    return f"\n## {title}\n\n```{{eval-rst}}\n{directives}\n```\n"


def complete(app, name, source):
    def unlink_folder(link):
        return link[1] if ((ROOT / name).parent / link[2]).is_dir() else link[0]

    source[0] = re.sub(r"\[([^]]*)\]\(([\w./]+)\)", unlink_folder, source[0])
    if name == root_doc:
        source[0] += contents("README.md", "docs", "Manual")
        source[0] += contents("formulations/README.md", "formulations", "Formulations")
    if name == "docs/api":
        source[0] += reference("hirs_opt", API)
        classes = (
            f".. autoclass:: hirs_opt.{c}\n   :members:\n   :undoc-members:" for c in RETURNED
        )
        source[0] += reference("What those functions return", "\n\n".join(classes))
        for module in MODULES:
            directives = f".. automodule:: hirs_opt.{module}\n   :members:"
            source[0] += reference(f"hirs_opt.{module}", directives)


def hide_constructor(app, kind, name, documented, *_):
    """Users receive results and never construct them."""
    is_record = dataclasses.is_dataclass(documented) and name != "hirs_opt.Claim"
    return ("", None) if is_record else None


def add_front_page(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", complete)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("build-finished", add_front_page)
