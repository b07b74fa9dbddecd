"""What is measured on a model is kept on disk, and the state of that cache changes no cell."""

import numpy as np

import lithogen
from lithogen.conditioning import learned
from lithogen.conditioning.search import widths
from lithogen.runtime.cache import remembered


def test_a_missing_full_damaged_or_unwritable_cache_gives_the_same_cells(cache_folder, monkeypatch):
    folder, measured, measure = cache_folder.with_name("measurements"), [], widths._measured
    monkeypatch.setattr(widths, "_measured", lambda *given: measured.append(1) or measure(*given))
    wells = lithogen.Wells([(5.5, 5.5, z + 0.5) for z in range(4)], [0, 2, 2, 1])

    def as_a_new_process():
        learned._measurements_of.cache_clear()
        return lithogen.load("fluvial3d").condition(wells, (24, 20, 4), 1, proportion=0.7).facies

    first = as_a_new_process()
    files = sorted(folder.iterdir())
    assert len(files) == 3  # The response, the usual depths and the units of the bytes.
    np.testing.assert_array_equal(as_a_new_process(), first)
    assert len(measured) == 1

    whole = [file.read_bytes() for file in files]
    files[0].write_bytes(whole[0][:-1] + bytes([whole[0][-1] ^ 1]))
    files[1].write_bytes(whole[1][:200])
    files[2].write_bytes(b"")
    np.testing.assert_array_equal(as_a_new_process(), first)
    assert [file.read_bytes() for file in files] == whole

    folder.rename(folder.with_name("elsewhere"))
    folder.write_text("A file in the folder's place stops root too.")
    np.testing.assert_array_equal(as_a_new_process(), first)
    assert len(measured) == 3


def test_each_description_has_its_own_arrays():
    arrays = [np.arange(6.0).reshape(2, 3), np.ones(2, np.float32)]
    for name, given, expected in (
        ("a", arrays, arrays),
        ("b", arrays[1:], arrays[1:]),
        ("a", [], arrays),
    ):
        found = remembered({"name": name}, lambda given=given: given)
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=True)
