"""Rewording of msgspec's errors, whose Python types and JSON paths mean nothing to a user."""

import re

TYPE_DESCRIPTIONS = {
    "str": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
    "null": "null",
}
BOUND_DESCRIPTIONS = {"<=": "at most", ">=": "at least", "<": "less than", ">": "more than"}


def describe_validation_error(error: Exception) -> str:
    """Return a clause such as "notes must have at most 10000 characters", without a full stop."""
    message, _, location = " ".join(str(error).split()).partition(" - at `")
    path = re.sub(r"^.*?\$\.?", "", location.removesuffix("`"))
    subject, prefix = path or "it", f"{path}." if path else ""
    if match := re.fullmatch(r"Expected `(\w+)`( of length)? ([<>]=?) (\S+)(?:, got \d+)?", message):
        type_name, has_length, operator, limit = match.groups()
        bound = f"{BOUND_DESCRIPTIONS[operator]} {limit.removesuffix('.0')}"
        if has_length:
            return f"{subject} must have {bound} {'characters' if type_name == 'str' else 'items'}"
        return f"{subject} must be {bound}"
    if match := re.fullmatch(r"Expected `([\w| ]+)`, got `(\w+)`", message):
        return f"{subject} must be {_describe_types(match[1])}, not {_describe_types(match[2])}"
    if match := re.fullmatch(r"Expected `array` of length (\d+)(?:, got \d+)?", message):
        return f"{subject} must have {match[1]} items"
    if match := re.fullmatch(r"Object missing required field `(.*)`", message):
        return f"{prefix}{match[1]} is missing"
    if match := re.fullmatch(r"Object contains unknown field `(.*)`", message):
        return f"it has the unknown field `{prefix}{match[1]}`"
    if match := re.fullmatch(r"Invalid (?:enum )?value (.*)", message):
        return f"{match[1]} is not a valid choice for {subject}"
    message = message.replace("`", "").removesuffix(".")
    return f"{path}: {message}" if path else message


def _describe_types(type_names: str) -> str:
    return " or ".join(TYPE_DESCRIPTIONS.get(name, name) for name in type_names.split(" | "))
