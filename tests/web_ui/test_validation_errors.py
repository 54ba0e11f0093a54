"""The wording of errors in a request's fields."""

import pytest

from hrma_lite import InputError
from web_ui.api.forms import parse_json
from web_ui.api.microphone import AudioStreamForm
from web_ui.api.uploads import DraftForm


@pytest.mark.parametrize(
    ("form_type", "text", "expected"),
    [
        (AudioStreamForm, "{}", "rate_hz is missing"),
        (AudioStreamForm, '{"rate_hz": 1}', "rate_hz must be at least 8000"),
        (DraftForm, '{"name": 1}', "name must be text, not a whole number"),
        (DraftForm, '{"options": {"x": 1}}', "it has the unknown field `options.x`"),
        (DraftForm, '{"options": {"data": "a"}}', "'a' is not a valid choice for options.data"),
        (
            DraftForm,
            f'{{"options": {{"responses": {["a"] * 257}}}}}'.replace("'", '"'),
            "options.responses must have at most 256 items",
        ),
    ],
    ids=["missing", "range", "type", "unknown", "choice", "length"],
)
def test_parse_json_names_field_in_plain_words(form_type, text, expected):
    with pytest.raises(InputError) as raised:
        parse_json(text, form_type)
    assert str(raised.value) == f"Cannot use the request: {expected}."
