"""The JSON Schema of recipe files, and the description of a step's parameters."""

import json
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from ..primitive import Primitive
from ..registry import ENABLED, Registry
from .keys import RecipeKeys

BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}


def recipe_schema(registry: Registry) -> dict[str, Any]:
    models: list[type[BaseModel]] = [RecipeKeys, *(entry.item for entry in registry.primitives.values())]
    references, document = models_json_schema([(model, "validation") for model in models])
    definitions = document["$defs"]
    keys = {model: references[model, "validation"]["$ref"].rpartition("/")[2] for model in models}
    forms: list[dict[str, Any]] = [{"enum": list(registry.primitives)}]
    for name, entry in registry.primitives.items():
        parameters = definitions[keys[entry.item]]
        parameters["properties"][ENABLED] = {"type": "boolean", "default": True, "description": "Whether the step runs"}
        if required := parameters.pop("required", None):
            disabled = {"properties": {ENABLED: {"const": False}}, "required": [ENABLED]}
            parameters["anyOf"] = [{"required": required}, disabled]
        value = {"anyOf": [references[entry.item, "validation"], {"type": "null"}]}
        forms.append({"type": "object", "properties": {name: value}, "required": [name], "additionalProperties": False})
    root = definitions.pop(keys[RecipeKeys])
    root["properties"]["steps"]["items"] = {"anyOf": forms}
    select = definitions["Select"]["properties"]
    lists = [root["properties"][key] for key in ("inputs", "write")]
    for one_or_more in (*lists, select["frame"], select["frame_type"], select["modes"]):
        one_or_more["anyOf"].append(one_or_more["anyOf"][0]["items"])
    return {"$schema": GenerateJsonSchema.schema_dialect, **root, "$defs": definitions}


@dataclass(frozen=True)
class Parameter:
    """As help shows it."""

    name: str
    values: str
    default: str
    description: str


def describe_parameters(primitive: type[Primitive]) -> list[Parameter]:
    schema = primitive.model_json_schema()
    return [
        Parameter(
            name,
            _values(field, schema.get("$defs", {})),
            "required" if name in schema.get("required", ()) else _spelt(field.get("default", [])),
            field.get("description", ""),
        )
        for name, field in schema["properties"].items()
    ]


def _spelt(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _values(field: dict[str, Any], definitions: dict[str, Any]) -> str:
    if "$ref" in field:
        field = definitions[field["$ref"].rpartition("/")[2]]
    if "anyOf" in field:
        return " or ".join(_values(member, definitions) for member in field["anyOf"])
    if "enum" in field or "const" in field:
        return " or ".join(map(_spelt, field.get("enum") or [field["const"]]))
    if "prefixItems" in field:
        return f"[{', '.join(_values(member, definitions) for member in field['prefixItems'])}]"
    if field.get("items"):
        return f"list of {_values(field['items'], definitions)}"
    bounds = " and ".join(f"{sign} {field[key]:g}" for key, sign in BOUNDS.items() if key in field)
    return f"{field.get('format') or field.get('type', 'anything')} {bounds}".strip()
