from pathlib import Path

import pytest

from firmware_host.cli import main
from firmware_host.commands.report_path import check_report_path
from hrma_lite import InputError


def test_check_report_path_rejects_other_formats_only():
    for name in ("report.html", "REPORT.HTM", "report"):
        check_report_path(Path(name))
    with pytest.raises(InputError, match=r"--report x\.pdf would hold HTML; name it x\.html"):
        check_report_path(Path("x.pdf"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["analyse", "hit.wav"],
        ["compare", "reference.wav", "hit.wav"],
        ["material", "hit.wav", "--size", "150x15x15", "--mass-g", "265"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_main_rejects_report_named_as_pdf(arguments, tmp_path, capsys):
    assert main([*arguments, "--report", str(tmp_path / "report.pdf")]) == 2
    assert "would hold HTML" in capsys.readouterr().err
