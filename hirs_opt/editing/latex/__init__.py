"""Set a model in LaTeX. It is read from the native expressions, so every edit shows."""

from typing import Any

from hirs_opt.editing.latex.page import Page
from hirs_opt.legible import Message


def to_latex(route: Any) -> str:
    page = Page(route)
    if route.form.is_numbered:
        from hirs_opt.editing.latex import from_cvxpy

        from_cvxpy.fill(page, route.form, route.aim)
    else:
        from hirs_opt.editing.latex import from_pyomo

        from_pyomo.fill(page, route.form)
    return Message(page.typeset())
