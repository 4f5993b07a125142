import io
import os
import zipfile

import attrs
import numpy as np
import pytest
from samples import lcp, uniform

import monotone as mt

GAME = mt.MatrixGame(uniform(4))
EMPTY = mt.QuadraticProgram(None, [0], [[1], [1]], [-np.inf, 1], [0, np.inf])
CONVEX = lcp(skew=0)[0]
BALLS = mt.Feasibility([mt.Ball(2.0), mt.L1Ball(1.0)])


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "proof"
    mt.solve(GAME).certificate.save(path)
    return path


@pytest.mark.parametrize(
    ("problem", "solve"),
    [
        (GAME, mt.solve),
        (EMPTY, mt.solve),
        (GAME, lambda p: mt.InertialHPE(mt.Extragradient()).solve(p, max_iter=5)),
        (CONVEX, mt.InertialHPE(mt.ForwardBackward()).solve),
        (BALLS, lambda p: mt.InertialHPE(mt.Accelerated()).solve(p, np.ones((2, 3)))),
        (mt.Subdifferential(mt.L1Norm()), lambda p: mt.solve(p, 3.0)),
    ],
)
def test_a_saved_certificate_comes_back_whole(tmp_path, problem, solve):
    certificate = solve(problem).certificate
    certificate.save(tmp_path / "proof")
    loaded = mt.Certificate.load(tmp_path / "proof")
    np.testing.assert_equal(attrs.asdict(loaded), attrs.asdict(certificate))
    assert loaded.verify(problem)
    assert os.listdir(tmp_path) == ["proof"]


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = {**archive, **changes}
    with open(path, "wb") as file:
        np.savez(file, **{name: value for name, value in arrays.items() if value is not None})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tol": 1.0}, "changed"),
        ({"triple_v": np.zeros(8)}, "changed"),
        ({"cut_y": None}, "changed"),
        ({"extra": 1.0}, "changed"),
        ({"sha256": None}, "damaged"),
        ({"version": 3}, "newer.*Upgrade"),
        ({"format": None}, "not a monotone certificate"),
        ({"x0": np.array([print], dtype=object)}, "not a plain array"),
    ],
)
def test_a_changed_foreign_or_newer_file_is_refused(saved, changes, words):
    rewrite(saved, **changes)
    with pytest.raises(mt.CertificateFileError, match=words):
        mt.Certificate.load(saved)


def test_no_cut_or_flipped_byte_gives_a_different_certificate(saved):
    whole, original = saved.read_bytes(), attrs.asdict(mt.Certificate.load(saved))
    for length in range(0, len(whole), 97):
        saved.write_bytes(whole[:length])
        with pytest.raises(mt.CertificateFileError, match="cut off"):
            mt.Certificate.load(saved)
    for at in range(0, len(whole), 13):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            loaded = mt.Certificate.load(saved)
        except mt.CertificateFileError:
            continue
        np.testing.assert_equal(attrs.asdict(loaded), original)  # the byte was a time stamp or so


def test_size_is_judged_before_unpacking(saved, monkeypatch):
    with zipfile.ZipFile(saved, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.npy", bytes(10**7))
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(mt.CertificateFileError, match=r"past the limit.*max_bytes"):
        mt.Certificate.load(saved, max_bytes=10**6)


def test_a_header_that_promises_terabytes_allocates_nothing(saved):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    )
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("huge.npy", header.getvalue())
    with pytest.raises(mt.CertificateFileError, match="stated size"):
        mt.Certificate.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="proof"):
        mt.solve(EMPTY).certificate.save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == ["proof"]
