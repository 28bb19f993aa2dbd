"""A tiny training, from photographs to weights that a scan can use."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.histories import observed, photo, round_trip

torch = pytest.importorskip("torch", reason='PyTorch is not installed: pip install ".[train]"')

from gpucompat.backends.native import NativeBackend  # noqa: E402
from gpucompat.errors import UsageError  # noqa: E402
from gpucompat.history.block_fit import Column  # noqa: E402
from gpucompat.lab.simulation.pictures import Scenario  # noqa: E402
from gpucompat.lab.training.calibration import platt_scaling, threshold  # noqa: E402
from gpucompat.lab.training.contrast import Plane, contrast_of  # noqa: E402
from gpucompat.lab.training.examples import (  # noqa: E402
    Case,
    Example,
    Request,
    seeds_of,
    simulate,
    split_photos,
    worker_pool,
)
from gpucompat.lab.training.export import read_network, write_model  # noqa: E402
from gpucompat.lab.training.fitting import revive  # noqa: E402
from gpucompat.lab.training.mining import RARE_KINDS, rare_kinds, variants  # noqa: E402
from gpucompat.lab.training.run import Plan, smaller_part_as_the_edit, train  # noqa: E402
from gpucompat.lab.training.soap import Soap  # noqa: E402
from gpucompat.lab.training.tensors import Network, batch_of  # noqa: E402
from gpucompat.neighbourhood import dilate  # noqa: E402
from gpucompat.options import Options  # noqa: E402
from gpucompat.verdict.confirmation import block_tests  # noqa: E402
from gpucompat.verdict.features import as_arrays, features_of  # noqa: E402
from gpucompat.verdict.inference import WEIGHTS, Model, stored_layers  # noqa: E402

PLAN = Plan(seed=1, pictures=24, calibration=18, epochs=18, jobs=1, rounds=2)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The photographs, the work folder, and the examples of the training."""
    folder = tmp_path_factory.mktemp("training")
    photos = [folder / f"{name}.png" for name in ("coffee", "chelsea", "astronaut")]
    for path in photos:
        Image.fromarray(photo(path.stem)).save(path)
    train(photos, PLAN, folder / "work", folder / "model.npz")
    requests = [Request(seeds_of("training", PLAN.seed, number), "random") for number in range(12)]
    with worker_pool(1) as pool:
        cases = list(simulate(pool, split_photos(photos)[0], requests, folder / "examples"))
    return photos, folder, [example for case in cases for example in case.examples]


def test_the_trained_weights_rank_edited_blocks_above_the_others(run):
    _, folder, examples = run
    model = Model.load(folder / "model.npz")
    gaps = [
        (mask := model.run(NativeBackend(), each.features).mask)[each.truth].mean() - mask[~each.truth].mean()
        for each in examples
        if each.truth.any() and each.precedes_the_edit
    ]
    assert np.mean(gaps) > 0.5 and model.finding_threshold >= model.review_threshold


def test_a_run_that_is_started_again_makes_nothing_anew_and_gives_the_same_weights(run):
    photos, folder, _ = run
    made = {path: path.stat().st_mtime_ns for path in (folder / "work").iterdir() if path.suffix != ".npz"}
    train(photos, PLAN, folder / "work", folder / "again.npz")
    assert made == {path: path.stat().st_mtime_ns for path in made}
    first, again = (np.load(folder / name) for name in ("model.npz", "again.npz"))
    assert all(np.array_equal(first[name], again[name]) for name in first)


def test_whole_numbers_give_what_pytorch_gives(run, tmp_path):
    example = next(each for each in run[2] if len(each.truth) <= each.truth.shape[1])
    torch.manual_seed(0)
    network = Network(run[2])
    with torch.no_grad():
        for weights in network.parameters():
            weights *= 1.5
        expected = network(batch_of([example], network.traits))
    write_model(network, (1, 0, 0, 0), tmp_path / "model.npz")
    outputs = Model.load(tmp_path / "model.npz").run(NativeBackend(), example.features)
    rows, columns = example.truth.shape
    assert outputs.draft.std() > 0.2
    for name in ("draft", "mask", "finding"):
        assert (
            np.median(np.abs(getattr(outputs, name) - getattr(expected, name)[0, 0, :rows, :columns].numpy()))
            < 0.05
        )


def test_training_can_start_from_the_very_weights_that_are_shipped(run, tmp_path):
    write_model(read_network(WEIGHTS, run[2]), (1, 0, 0, 0), tmp_path / "model.npz")
    shipped, again = np.load(WEIGHTS), np.load(tmp_path / "model.npz")
    assert all(
        np.array_equal(shipped[name], again[name]) for name in ("names", "weights", "biases", "traits")
    )


def test_a_new_history_starts_with_no_effect_and_other_features_are_refused(run):
    example = run[2][0]
    new = example._replace(
        features=example.features._replace(picture={**example.features.picture, "new": 32})
    )
    before, after = read_network(WEIGHTS, [example]), read_network(WEIGHTS, [new])
    assert after.traits == [*before.traits, "new"]
    masks = [each(batch_of([new], each.traits)).mask for each in (before, after)]
    assert torch.allclose(*masks, atol=1e-4) and masks[0].std() > 0
    fewer = example._replace(features=example.features._replace(blocks=example.features.blocks[:-1]))
    with pytest.raises(UsageError, match="other features"):
        read_network(WEIGHTS, [fewer])


def test_a_run_refuses_to_overwrite_the_weights_that_it_starts_from(run):
    photos, folder, _ = run
    with pytest.raises(UsageError, match="must not overwrite"):
        train(photos, replace(PLAN, start=folder / "model.npz"), folder / "work", folder / "model.npz")


def test_a_round_on_earlier_pictures_simulates_nothing_and_moves_the_weights(run, tmp_path):
    photos, folder, _ = run
    plan = replace(PLAN, start=folder / "model.npz", earlier=(folder / "work",), rounds=1, epochs=2)
    train(photos, plan, tmp_path, tmp_path / "refitted.npz")
    before, after = (
        stored_layers(np.load(each))["down 0"][0].ravel() for each in (plan.start, tmp_path / "refitted.npz")
    )
    assert not list(tmp_path.glob("*.shard")) and 0.7 < np.corrcoef(before, after)[0, 1] < 1
    with pytest.raises(UsageError, match="a run with seed 2"):
        train(photos, replace(plan, seed=2), tmp_path, tmp_path / "other.npz")


def test_weights_are_interpolated(run):
    trained, other = read_network(WEIGHTS, run[2]), read_network(WEIGHTS, run[2])
    before = trained.layers["head"].bias.detach().clone()
    other.layers["head"].bias.data += 4
    trained.move_towards(other, 0.25)
    assert torch.allclose(trained.layers["head"].bias, before + 1, atol=1e-5)


def test_only_dormant_units_get_new_weights(run):
    network = read_network(WEIGHTS, run[2])
    layer = network.layers["down 0"]
    layer.bias.data[[0, 1]] = torch.tensor([-1000.0, 1000.0])
    before = layer.weight.detach().clone()
    revive(network, run[2])
    assert layer.bias[0] > 0 and not layer.weight[0].equal(before[0]) and layer.weight[1].equal(before[1])


def test_soap_solves_a_regression_on_correlated_inputs_that_adam_does_not():
    torch.manual_seed(0)
    inputs = (torch.randn(256, 12) * torch.logspace(0, -2, 12)) @ torch.linalg.qr(torch.randn(12, 12))[0] + 1
    targets, errors = inputs @ torch.randn(12, 4), []
    for name in ("soap", "adam"):
        layer = torch.nn.Linear(12, 4)
        soap, adam = Soap([layer]), torch.optim.Adam(layer.parameters(), 0.02)
        for step in range(400):
            layer.zero_grad()
            (error := (layer(inputs) - targets).square().mean()).backward()
            adam.param_groups[0]["lr"] = rate = 0.04 * (1 - step / 400)
            soap.step(rate) if name == "soap" else adam.step()
        errors.append(error.item())
    assert errors[0] < errors[1] / 3


@pytest.mark.parametrize(
    ("moved", "large", "is_inverted"), [(32, True, True), (32, False, False), (0, True, False)]
)
def test_off_the_files_grid_the_smaller_part_is_the_edit(run, moved, large, is_inverted):
    example = max(run[2], key=lambda each: (each.features.blocks[0] > 0).mean())
    tested, square = example.features.blocks[0] > 0, np.zeros_like(example.truth)
    square[10:16, 10:16] = True
    features = example.features._replace(picture={**example.features.picture, "grid moved": moved})
    truth = smaller_part_as_the_edit(
        example._replace(features=features, truth=tested & (square ^ large))
    ).truth
    assert np.array_equal(truth, tested & (dilate(square) if is_inverted else square ^ large))


def test_variants_keep_the_steps_of_false_alarms_and_near_misses_and_are_new():
    cases = [Case(seeds_of("training", 0, n), "none" if n < 50 else "random", {}, []) for n in range(100)]
    strengths = np.repeat([-20.0, 25.0], 50)
    strengths[[7, 70]] = 2
    requests = variants(cases, strengths, np.ones(100), 200, np.random.default_rng(0))
    assert {request.seeds.steps for request in requests} == {cases[7].seeds.steps, cases[70].seeds.steps}
    assert len({request.seeds for request in requests} - {case.seeds for case in cases}) == 200
    assert {request.editing for request in requests if request.seeds.steps == cases[70].seeds.steps} == {
        "random"
    }


def test_each_rare_kind_is_made_in_its_share():
    scenarios = [Scenario([], each.seeds) for each in rare_kinds(100, np.random.default_rng(0))]
    assert len(scenarios) == 100 and len(rare_kinds(3, np.random.default_rng(0))) == 3
    for kind in RARE_KINDS.values():
        assert sum(map(kind.suits, scenarios)) >= round(100 * kind.weight) > 0


def test_an_edit_has_contrast_only_where_it_is_and_only_while_its_blocks_fail():
    host = round_trip(photo(), 80)
    edited, examples = host.copy(), []
    edited[64:192, 128:256] = np.roll(host, (3, 5), (0, 1))[64:192, 128:256]
    for pixels, place in (
        (edited, np.s_[8:24, 16:32]),
        (edited, np.s_[8:24, 40:56]),
        (host, np.s_[8:24, 16:32]),
    ):
        test = next(block_tests(NativeBackend(), observed(pixels), Options(), lambda test: test.tested))
        features = as_arrays(features_of(NativeBackend(), test))
        planes, truth = features.blocks, np.zeros_like(test.tested)
        assert np.array_equal(planes[Plane.REFUTED] > 0, test.refuted)
        assert np.array_equal(planes[Plane.CLIPPING] == 0, test.unclipped)
        for plane in (Plane.UNDISTURBED, Plane.MUCH_DISTURBED):
            assert (np.sign(planes[plane]) * np.sign(test.sums(Column[plane.name])) >= 0).all()
        truth[place] = True
        examples.append(Example(features, truth, truth, False, True))
    there, elsewhere, untouched = contrast_of(batch_of(examples, [])).tolist()
    assert there > 300 and elsewhere < there / 10 and untouched < 5


def test_weights_of_narrower_layers_are_widened_and_compute_the_same(run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("gpucompat.verdict.network._TABLE", 8)
        patch.setattr("gpucompat.verdict.network._HEAD", 8)
        write_model(Network(run[2]), (1, 0, 0, 0), tmp_path / "narrow.npz")
        narrow = Model.load(tmp_path / "narrow.npz").run(NativeBackend(), run[2][0].features)
    write_model(read_network(tmp_path / "narrow.npz", run[2]), (1, 0, 0, 0), tmp_path / "wide.npz")
    wide = Model.load(tmp_path / "wide.npz")
    assert (
        all(map(np.array_equal, narrow, wide.run(NativeBackend(), run[2][0].features))) and narrow.mask.std()
    )
    assert len(stored_layers(np.load(tmp_path / "wide.npz"))["head"][0]) > 8


def test_weights_are_refused_once_a_feature_is_inserted(run, tmp_path):
    write_model(Network(run[2]), (1, 0, 0, 0), tmp_path / "old.npz")
    example = run[2][0]
    features = example.features._replace(blocks=np.insert(example.features.blocks, 5, 0, axis=0))
    with pytest.raises(UsageError, match="other features"):
        read_network(tmp_path / "old.npz", [example._replace(features=features)])


def test_calibration_recovers_known_log_odds():
    rng = np.random.default_rng(0)
    # The log likelihood ratio of these two normal variables is 2x - 2.
    assert platt_scaling(rng.normal(0, 1, 40_000), rng.normal(2, 1, 10_000)) == pytest.approx(
        (2, -2), abs=0.1
    )


@pytest.mark.parametrize("distribution", ["normal", "logistic", "uniform"])
def test_new_values_pass_a_threshold_at_about_its_rate(distribution):
    draw = getattr(np.random.default_rng(0), distribution)
    limits, new = [threshold(draw(size=20_000), 2e-4) for _ in range(30)], draw(size=2_000_000)
    assert np.mean([(new > each).mean() for each in limits]) == pytest.approx(2e-4, rel=0.3)
