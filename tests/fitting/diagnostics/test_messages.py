"""Every finding has words, and they keep the severity that was decided."""

from dataclasses import fields

import numpy as np
import pytest
from support import ROOT

from casadi_ddkpc.data.concerns import SEVERITIES
from casadi_ddkpc.fitting.diagnostics import findings, messages


def leaves(kind):
    return [leaf for each in kind.__subclasses__() for leaf in leaves(each)] or [kind]


@pytest.mark.parametrize("kind", leaves(findings.Finding))
def test_each_finding_becomes_a_documented_concern_of_its_own_severity(kind):
    details = {field.name: np.array([3]) if field.name == "rows" else 3 for field in fields(kind)[1:]}
    concerns = messages.worded(kind(severity, **details) for severity in SEVERITIES)
    assert tuple(each.severity for each in concerns) == SEVERITIES
    assert f"`{concerns[0].code}`" in (ROOT / "docs/verdict.md").read_text(encoding="utf-8")


def test_a_failed_rehearsal_says_where_it_failed_and_what_to_do():
    direct = messages.unsettled_in_rehearsal("unusable", on_itself=True, direct=True)
    assert (direct.code, direct.severity) == ("failed_rehearsal", "unusable")
    assert "the predictor itself" in direct.text
    assert "Leave form to fit" in direct.text
    chained = messages.unsettled_in_rehearsal("caution", on_itself=False, direct=False)
    assert "differs a little" in chained.text
    assert "form" not in chained.text
    assert "cost 2.3 times" in messages.poor_direct_form(2.345).text
