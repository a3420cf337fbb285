import subprocess
import sys

import numpy as np
import pytest
import scipy.special

from extcli.numerics import special
from extcli.numerics.elementwise import extremes, has_nan
from tests.books import trades


@pytest.mark.parametrize("compiled", [special._MODULE, None])
def test_each_function_is_scipys_own_with_or_without_the_compiled_module(compiled, monkeypatch):
    monkeypatch.setattr(special, "_MODULE", compiled)
    names = [name for name in vars(special) if isinstance(getattr(scipy.special, name, None), np.ufunc)]
    assert "ndtr" in names
    for name in names:
        theirs = getattr(scipy.special, name)
        arguments = [np.array([0.1, 0.7])] * theirs.nin
        assert np.array_equal(special._function(name)(*arguments), theirs(*arguments))
        assert np.array_equal(getattr(special, name)(*arguments), theirs(*arguments))


@pytest.mark.skipif(not isinstance(special.ndtr, np.ufunc), reason="this SciPy keeps ndtr elsewhere")
def test_a_closed_form_trade_imports_nothing_slow(tmp_path):
    trades().write_csv(tmp_path / "one.csv")
    command = [sys.executable, "-X", "importtime", "-m", "extcli", "price", tmp_path / "one.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    slow = ("scipy.special", "scipy.linalg", "scipy.optimize", "numba", "pyarrow", "matplotlib")
    assert "numpy" in imported and not [name for name in imported if name.startswith(slow)]


def test_an_empty_cell_shows_in_the_extremes():
    assert extremes(np.array([2.0, -np.inf, 3.0])) == (-np.inf, 3.0) and not has_nan(np.array([np.inf, 1.0]))
    for place in (0, 40, 99):
        values = np.insert(np.linspace(-1, 1, 99), place, np.nan)
        assert np.isnan(extremes(values)).all() and has_nan(values)
