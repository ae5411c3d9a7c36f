"""Advice is spelled as a flag in a shell, and as a keyword in Python."""

import re

import pytest

import opfpy
from opfpy.cli import main
from opfpy.cli.advice import in_flags


@pytest.mark.parametrize(
    ("flags", "options", "in_a_shell"),
    [
        ("--tap-step 0.01", {"tap_step": 0.01}, "--tap-step needs --taps, such as --taps 0.9 1.1"),
        ("--max-actions 2", {"max_actions": 2}, "--max-actions needs --taps, --shifters or --shunts: it"),
        ("--load-scale -1", {"load_scale": -1}, "--load-scale must be"),
        (
            "--uniform",
            {"uniform": True},
            "--uniform has no meaning here: it needs --objective shedding or --shed-price",
        ),
        ("--max-move tap=1", {"max_move": {"tap": 1}}, "--max-move tap needs --taps: without"),
        (
            "--corrective 1 --ramp-minutes 5",
            {"corrective": 1, "ramp_minutes": 5},
            "--corrective or --ramp-minutes,",
        ),
        ("--contingencies gen:9", {"contingencies": [("gen", 9)]}, "--contingencies: ieee14 has no gen 9"),
    ],
)
def test_a_refusal(flags, options, in_a_shell, capsys):
    assert main(["solve", "ieee14", *flags.split()]) == 2
    assert in_a_shell in capsys.readouterr().err
    with pytest.raises(opfpy.CaseError) as refusal:
        opfpy.solve("ieee14", **options)
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "runs/max_iter/load_scale.m: no such file",
        "load_scale.csv: line 3 is empty",
        "unknown option 'max_itre'. Did you mean 'max_iter'?",
        "the voltage of a storage unit needs taps that work",
        "--max-iter needs a number",
    ],
)
def test_what_is_no_advice_stays(text):
    assert in_flags(text) == text


def test_a_diagnosis_on_the_screen_in_json_and_in_the_report(capsys, tmp_path):
    command = ["solve", "ieee30", "-q", "--objective", "losses", "--load-scale", "1.05"]
    page, saved = tmp_path / "page.html", tmp_path / "saved.json"
    main(command)
    screen = capsys.readouterr().out
    main([*command, "--json", "--report", str(page), "-o", str(saved)])
    for text in screen, capsys.readouterr().out, page.read_text("utf-8"):
        assert "--redispatch" in text and "redispatch=" not in text
    assert "redispatch=True" in opfpy.load_result(saved).diagnosis.summary


def test_the_advice_of_an_insecure_case_can_be_typed_as_it_stands(capsys):
    command = ["solve", "ieee30", "-q", "--contingencies", "branch:1:2"]
    assert main(command) == 1
    advice = re.search(r"--soft( \w+=\d+)+", " ".join(capsys.readouterr().out.split()))
    assert main([*command, *advice[0].split()]) == 0
    assert "cost of security" in capsys.readouterr().out
