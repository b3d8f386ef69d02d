import npe2
import numpy as np


def test_the_reader_gives_calibrated_channels(save, tmp_path):
    stack = np.arange(5 * 2 * 9 * 8, dtype=np.uint16).reshape(5, 2, 9, 8)
    npe2.PluginManager.instance().discover()
    layers = npe2.read([str(save(tmp_path / "m.tif", stack, 0.125, 2))], stack=False, plugin_name="herdimg")
    assert [options["name"] for _, options, _ in layers] == ["m, channel 0", "m, channel 1"]
    data, options, _ = layers[1]
    assert (options["scale"], options["units"]) == ((2, 0.125, 0.125), ("s", "um", "um"))
    assert np.array_equal(data[1:3, :, 2], stack[1:3, 1, :, 2])
    assert np.array_equal(data[4], stack[4, 1])


def test_the_sample_is_labelled_synthetic():
    manager = npe2.PluginManager.instance()
    manager.discover()
    (entry,) = dict(manager.iter_sample_data())["herdimg"]
    assert [options["name"] for _, options, _ in entry.open()] == [
        f"shrinkage_96nM_1, channel {n} (synthetic)" for n in (0, 1)
    ]
