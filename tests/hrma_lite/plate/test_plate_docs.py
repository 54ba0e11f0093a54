import re
from pathlib import Path

import pytest

from hrma_lite.plate import MATERIALS

DOCS_DIRECTORY = Path(__file__).parents[3] / "docs"
PAGE_TEXT = (DOCS_DIRECTORY / "plate-theory.md").read_text(encoding="utf-8")


def test_plate_theory_examples_recover_modulus():
    namespace = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE_TEXT, re.DOTALL)), namespace)
    assert namespace["fit"].mode_count >= 10
    assert namespace["fit"].young_pa == pytest.approx(MATERIALS["aluminium"].young_pa, rel=0.002)


def test_material_example_recovers_modulus():
    page_text, namespace = (DOCS_DIRECTORY / "material.md").read_text(encoding="utf-8"), {}
    exec(re.findall(r"```python\n(.*?)```", page_text, re.DOTALL)[0], namespace)
    assert namespace["young"].value == pytest.approx(MATERIALS["aluminium"].young_pa, rel=0.01)


def test_plate_theory_page_lists_every_material():
    assert [name for name in MATERIALS if f"`{name}`" not in PAGE_TEXT] == []
