"""Set a model in LaTeX. It is read from the native expressions, so every edit shows."""

from collections.abc import Mapping
from typing import Any

from hirs_opt.legible import Message


def to_latex(route: Any, meanings: Mapping[str, str]) -> str:
    from hirs_opt.editing.latex import layout, page

    sheet = page.Page(route, meanings)
    if route.form.is_numbered:
        from hirs_opt.editing.latex import from_cvxpy

        from_cvxpy.fill(sheet, route.form, route.aim)
    else:
        from hirs_opt.editing.latex import from_pyomo

        from_pyomo.fill(sheet, route.form)
    return Message(layout.typeset(sheet))
