"""Vectors from files. NumPy and SciPy write the binary ones, so the reader is checked by others."""

import numpy as np
import pytest
from scipy.io import savemat

from hirs_opt import InputError
from hirs_opt.io.arrays import read_vector

GAINS = np.array([0.1, 0.01, 10.0])


@pytest.mark.parametrize(
    ("text", "pick"),
    [
        ("0.1\n0.01\n10\n", ""),
        ("0.1,1e-2,10,\r\n", ""),
        ("# from savetxt\n 0.1  0.01 10\n", ""),
        ("0,1;0,01;10\n", ""),
        ("gain\n0,1\n0,01\n10\n", ""),
        ('"Gain (dB)"\n-10\n-20\n10\n', ""),
        ("gain\n0.1,0.01,10\n", ""),
        ("sep=,\nTrial 3\n\ngain,Notes\n0.1,weak\n0.01\n10,\n", ""),
        ("-10 dB\n−20dB\n10 dB\n", ""),
        (",gain\n0,0.1\n1,0.01\n2,10\n", ""),
        ("bs,user_db\n1,-10\n1,-20\n1,10\n", ":user"),
        ('bs,"user; far"\n1,0.1\n1,0.01\n1,10\n', ":user; far"),
        ("bs,1,1,1\nuser,0.1,0.01,10\n", ":user"),
    ],
)
def test_text_is_read_as_a_row_or_a_column(tmp_path, text, pick):
    (tmp_path / "g.csv").write_text(text, encoding="utf-8-sig", newline="")
    assert read_vector(f"{tmp_path / 'g.csv'}{pick}") == pytest.approx(GAINS, rel=1e-15)


@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
@pytest.mark.parametrize("values", [GAINS, GAINS.astype(">f4"), np.arange(3, dtype="u1")])
def test_binary_files_are_read_exactly(tmp_path, shape, values):
    np.save(tmp_path / "g.npy", values.reshape(shape))
    workspace = {"g": values.reshape(shape), "n": 3, "note": "é", "s": {"a": [1, 2]}}
    savemat(tmp_path / "g.mat", workspace, do_compression=shape == (3,))
    for name in ("g.npy", "g.mat", "g.mat:g"):
        assert read_vector(tmp_path / name).tolist() == values.tolist()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.csv", "1,2\n3,4\n", "one row or one column"),
        ("g.csv", "0,1\n0,2\n", "decimal points"),
        ("g.csv", "1,,3\n", "value 2"),
        ("g.csv", "NA\n1\n", "value 1"),
        ("g.csv", "#DIV/0!\n1\n", "value 1"),
        ("g.csv", "gain\n0.5\n1,200\n", "commas and points"),
        ("g.csv", "1\nnan\n", "value 2 is nan"),
        ("g.csv", "a,b\n1,2\n3,4\n", "Pick one, as in g.csv:a"),
        ("g.csv", "gain (dBm)\n1\n2\n", "unit"),
        ("g.csv", "g_db\nabout -3\n1\n2\n", "value 1"),
        ("g.csv", "g_db\ninf\n1\n", "value 1 is inf"),
        ("g.csv", "", "no numbers"),
        ("g.npy", np.ones((2, 2)), r"shape is \(2, 2\)"),
        ("g.npy", np.ones(2) * 1j, "complex"),
        ("g.npy", np.array([{}]), "Object arrays"),
        ("g.mat", {"a": [1, 2], "b": [3, 4]}, "Pick one"),
        ("g.mat:gian", {"gain": [1, 2]}, "Did you mean 'gain'"),
        ("g.mat", "# Created by Octave\n", "-v7"),
        ("g.xlsx", "", "Give a .csv"),
    ],
)
def test_what_is_not_one_vector_is_refused_by_name(tmp_path, name, content, message):
    path = tmp_path / name.partition(":")[0]
    if isinstance(content, str):
        path.write_text(content)
    else:
        (savemat if isinstance(content, dict) else np.save)(path, content)
    with pytest.raises(InputError, match=f"{path.name}.*{message}"):
        read_vector(tmp_path / name)


@pytest.mark.parametrize("name", ["g_db", "gain_dBi", "gainDb", "dB_gain", "g_db_user"])
@pytest.mark.parametrize("suffix", ["csv", "mat"])
def test_a_name_in_decibels_means_the_same_in_each_format(tmp_path, name, suffix):
    def read(heading):
        (tmp_path / "g.csv").write_text(f"{heading}\n-10\n-20\n10\n")
        savemat(tmp_path / "g.mat", {heading: [-10, -20, 10]})
        return read_vector(tmp_path / f"g.{suffix}")

    assert read(name) == pytest.approx(GAINS, rel=1e-15)
    assert read("feedback").tolist() == [-10, -20, 10]
    for level in ("gain_dbm", "gain_dBW"):
        with pytest.raises(InputError, match=f"the unit of '{level}'"):
            read(level)
