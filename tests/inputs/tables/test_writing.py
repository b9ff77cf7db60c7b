"""What write_table saves comes back, and what it cannot save harms nothing."""

import os
import stat
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hierbayes as hb

TABLE = pd.DataFrame({"y": [1.5, 2.5]}, pd.Index(["a", "b"], name="site"))
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture(params=["csv", "xlsx"])
def path(request, tmp_path):
    return tmp_path / f"out.{request.param}"


def test_a_refused_table_leaves_the_old_file_whole(path):
    hb.write_table(TABLE, path)
    before = path.read_bytes()
    with pytest.raises(ValueError):
        hb.write_table(TABLE.set_axis(pd.Index(["a", "\ud800"], dtype=object)), path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_file_whole(path, monkeypatch):
    hb.write_table(TABLE, path)
    before, write = path.read_bytes(), Path.write_bytes

    def fill_up(self, content):
        write(self, content[:5])
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(OSError, match="No space"):
        hb.write_table(2 * TABLE, path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@posix
def test_permissions_and_links_are_kept(path):
    hb.write_table(TABLE, path)
    (ordinary := path.with_stem("ordinary")).touch()
    assert path.stat().st_mode == ordinary.stat().st_mode
    path.chmod(0o640)
    (link := path.with_stem("link")).symlink_to(path)
    hb.write_table(2 * TABLE, link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o640
    assert hb.read_table(path).y.tolist() == [3, 5]


def test_times_with_a_zone_come_back_as_the_same_instants(path):
    times = pd.to_datetime(["2024-01-05 23:30", "2024-07-05 00:00", None])
    times = times.tz_localize("Europe/Berlin")
    hb.write_table(pd.DataFrame({"when": times, "y": 1}), path)
    read = hb.read_table(path).when
    assert read[:2].tolist() == times[:2].tolist() and pd.isna(read[2])


@pytest.mark.parametrize("sign", [1, -1])
def test_long_whole_numbers_keep_every_digit(path, sign):
    labels = [sign * (10**17 + 1), sign * (10**17 + 2)]
    hb.write_table(TABLE.set_axis(labels), path)
    assert list(map(int, hb.read_table(path).row)) == labels


def test_labels_come_back_or_the_writer_says_how_to_read_them(path):
    rng = np.random.default_rng(0)
    pool = [
        "1E5",
        "NA",
        "7",
        "007",
        "1.10",
        "2.5",
        "12%",
        "true",
        "Leeds",
        "None",
        "inf",
    ]
    told = 0
    for _ in range(40):
        labels = rng.choice(pool, 2, replace=False).tolist()
        with warnings.catch_warnings(record=True, action="always") as caught:
            hb.write_table(TABLE.set_axis(pd.Index(labels, name="site")), path)
        assert hb.read_table(path, text=["site"]).site.tolist() == labels
        try:
            survived = list(map(str, hb.read_table(path).site)) == labels
        except ValueError as error:
            assert "'site'" in str(error)
            continue
        assert survived != any("text=['site']" in str(w.message) for w in caught)
        told += not survived
    assert 5 < told < 35


def test_a_workbook_does_not_cut_a_long_text_short(tmp_path):
    with pytest.raises(ValueError, match="cannot hold 'aaa"):
        hb.write_table(TABLE.assign(note="a" * 40_000), tmp_path / "out.xlsx")


def test_no_name_order_or_scale_changes_a_round_trip(path):
    rng = np.random.default_rng(1)
    names = ["row", "level_0", "level_1", "index", "Total", "NA", "notes"]
    for scale in 10.0 ** np.array([-300, -12, 0, 3, 12, 300]):
        values = scale * rng.normal(size=(5, len(names)))
        table = pd.DataFrame(values, rng.permutation(5), rng.permutation(names))
        hb.write_table(table, path)
        read = hb.read_table(path).set_index("row (model)").rename_axis(None)
        assert_frame_equal(read, table, rtol=1e-15, atol=0)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_files_that_release_0_2_wrote_read_as_they_did(kind):
    read = hb.read_table(Path(__file__).parent / "released" / f"units.{kind}")
    expected = {
        "row": ["Århus", "NA", 'a, "b"'],
        "ward": [1, 2, 3],
        "estimate": [0.1, -1 / 3, np.nan],
        "n": [3, 10**14, 5],
        "day": pd.to_datetime(["2024-01-31", "2024-02-01", "2024-02-02"]),
        "code": ["007", "010", "011"],
        "sure": [True, False, True],
    }
    assert_frame_equal(read, pd.DataFrame(expected), rtol=1e-15)
