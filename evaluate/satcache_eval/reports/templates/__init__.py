"""The HTML pages, as Jinja templates."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def render_page(template: str, /, **values: Any) -> str:
    """Every value is escaped, so that users' names stay text."""
    templates = Environment(loader=PackageLoader("satcache_eval.reports"), autoescape=True, undefined=StrictUndefined)
    return templates.get_template(template).render(**values)
