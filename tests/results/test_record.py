import json

import numpy as np

from gpucompat.history.model import History
from gpucompat.history.stored import history_from_json, history_to_json
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import standard_tables
from gpucompat.results.record import finding_fields, to_line
from gpucompat.verdict.finding import Finding, Origin, Region

RNG = np.random.default_rng(0)
HISTORY = History(
    (
        Compression(RNG.integers(1, 99, (3, 8, 8)), "4:2:0", "ifast", "float", "libjpeg9", "plain"),
        Compression(standard_tables(95)),
    ),
    decoded=True,
    grid=(np.int64(3), 5),
    unit_grid=(11, 5),
    exact=False,
    undetermined=RNG.random((3, 8, 8)) < np.reshape([0, 0.5, 1], (3, 1, 1)),
    given=("qf2",),
    estimated=("grid",),
    notes=("Twice.", "Once."),
)


def test_a_history_survives_json():
    fields = json.loads(json.dumps(history_to_json(HISTORY)))
    assert (fields["qf1"], fields["qf2"], fields["case"]) == (None, 95, "F")
    copy = history_from_json(fields)
    np.testing.assert_equal(
        [vars(each) for each in copy.compressions], [vars(each) for each in HISTORY.compressions]
    )
    ignored = {"compressions": None, "notes": None}
    np.testing.assert_equal(vars(copy) | ignored, vars(HISTORY) | ignored)


def test_numpy_numbers_become_json():
    region = Region(*np.arange(6), Origin("grid", "Shifted.", np.int32(80), (np.int64(1), 2)))
    finding = Finding(
        "tampered", "", "", 8, 8, HISTORY, regions=(region,), power=np.float32(0.5), notes=("Twice.",)
    )
    fields = json.loads(to_line(finding_fields(finding)))
    assert fields["regions"][0]["origin"] == {
        "mismatch": "grid",
        "message": "Shifted.",
        "quality": 80,
        "grid": [1, 2],
    }
    assert (fields["flagged"], fields["power"]) == ({"proved": 4, "suspected": 5}, 0.5)
    assert fields["notes"] == ["Twice.", "Once."]
