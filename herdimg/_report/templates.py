"""The templates, with every value escaped, so that a file's name stays text."""

import base64

import jinja2

ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("herdimg._report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def data_uri(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
