"""The JSON Schema of case files."""

from typing import Any

from .schema import Case


def json_schema() -> dict[str, Any]:
    draft = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": draft, **Case.model_json_schema(), "title": "chavs case"}
