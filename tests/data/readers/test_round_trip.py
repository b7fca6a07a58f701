import pytest
from random_exports import random_export

from casadi_ddkpc.data.readers import read_log


@pytest.mark.filterwarnings("ignore::casadi_ddkpc.DDKPCWarning")
@pytest.mark.parametrize("seed", range(80))
def test_a_random_log_in_a_random_form_reads_back(write, seed):
    export = random_export(seed)
    log = read_log([write(content, name) for name, content in export.files.items()], "valve", ["temp", "flow"])
    assert (log.values.tolist(), log.breaks, log.dt) == (export.values, export.breaks, export.dt)
